"""Made-up nightly runs, for testing and timing the history."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

from hil.core.arrays import Floats
from hil.measure.verdicts import Limit, Measurement, Verdict
from hil.store import PointRecord, Provenance, Results, Source

_LIMIT = Limit(max=-25)


def night(
    number: int,
    evms_db: Floats,
    *,
    image: str = "v1",
    error_db: float = 0.04,
    plan: str = "nightly",
) -> Results:
    when = (datetime(2026, 1, 1, 2, tzinfo=UTC) + timedelta(days=number)).isoformat(
        timespec="milliseconds"
    )
    points = []
    for n, value in enumerate(evms_db.tolist()):
        low, high = value - 1.96 * error_db, value + 1.96 * error_db
        verdict = _LIMIT.judge((low, high))
        evm = Measurement(
            value=value,
            low=low,
            high=high,
            standard_error=error_db,
            unit="dB",
            verdict=verdict,
            limit=_LIMIT,
        )
        points.append(
            PointRecord(
                id=n,
                test="evm",
                procedure="error_rate",
                phy="802.11a",
                params={"rate_mbps": 54, "length": 100 + n},
                verdict=verdict,
                reason="",
                finished_at=when,
                duration_s=1,
                measurements={"evm_db": evm},
            )
        )
    provenance = Provenance(
        plan=Source(name=plan, description="", file="", sha256="0" * 64),
        bench=Source(name="desk", description="", file="", sha256="1" * 64),
        images={image: {"sha256": image.encode().hex().ljust(64, "0")}},
        overrides=[],
        devices={},
        link={},
        seed=number,
        nonces=[0],
        decision="interval",
        confidence=0.95,
        planned_points=len(points),
        started_at=when,
        finished_at=when,
        host="",
        software={},
    )
    verdict = Verdict.PASS if all(p.verdict is Verdict.PASS for p in points) else Verdict.FAIL
    return Results(verdict=verdict, simulated=True, provenance=provenance, points=points)


def saved(reports: Path, name: str, results: Results) -> Path:
    (reports / name).mkdir(parents=True, exist_ok=True)
    (reports / name / "results.json").write_text(results.model_dump_json())
    return reports / name
