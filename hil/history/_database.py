"""The index of a folder of runs, in SQLite or PostgreSQL."""

import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.util import CommandError

from hil.core.errors import BenchError, InputError
from hil.history._keeping import PINNED, REVIEW, run_folders
from hil.history._points import circumstances, named_points
from hil.history._tables import RUNS, SERIES, VALUES
from hil.measure.verdicts import Verdict
from hil.report import wording
from hil.store import Results, is_held, read_results

INTERRUPTED, VERDICT = "interrupted", "verdict"
_WRITER = 0x68696C  # PostgreSQL's advisory lock


@dataclass(frozen=True, slots=True)
class RunRow:
    id: str
    stamp: str
    plan: str
    bench: str
    verdict: str
    simulated: bool
    pinned: bool
    started_at: str
    done: int
    planned: int
    summary: str
    circumstances: dict[str, Any]
    review: dict[str, Any] | None


def _text(text: str) -> str:
    """What both databases can hold."""
    return text.replace("\0", "\\0").encode(errors="backslashreplace").decode()


class History:
    def __init__(self, reports: Path, url: str | None = None) -> None:
        self.reports = reports
        try:
            address = (
                sa.make_url(url)
                if url
                else sa.URL.create("sqlite", database=str(reports / "history.db"))
            )
            if address.drivername in ("postgres", "postgresql"):
                address = address.set(drivername="postgresql+psycopg")
            self._sqlite = address.get_backend_name() == "sqlite"
            waits = {"timeout": 120} if self._sqlite else {"connect_timeout": 10}
            self._engine = sa.create_engine(
                address, connect_args=waits, pool_pre_ping=True, hide_parameters=True
            )
        except ImportError:
            raise InputError(
                "PostgreSQL needs psycopg. Run: pip install 'sdr-hil[postgres]'"
            ) from None
        except (sa.exc.ArgumentError, ValueError):
            raise InputError(
                "the history's URL cannot be read. Write it as postgresql://user@host/name."
            ) from None
        self._password = address.password
        config = Config()
        config.set_main_option(
            "script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%")
        )
        with self._connected(writes=True) as config.attributes["connection"]:
            try:
                command.upgrade(config, "head")
            except CommandError:
                raise InputError("a later sdr-hil wrote the history database. Upgrade.") from None

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def _connected(self, *, writes: bool = False) -> Iterator[sa.Connection]:
        """Writers take turns."""
        try:
            with self._engine.begin() as connection:
                if writes:
                    connection.exec_driver_sql(
                        "BEGIN IMMEDIATE"
                        if self._sqlite
                        else f"SELECT pg_advisory_xact_lock({_WRITER})"
                    )
                yield connection
        except sa.exc.DBAPIError as error:
            why = " ".join(str(error.orig).split())[:300]
            why = why.replace(self._password, "***") if self._password else why
            fix = (
                "delete history.db if it is damaged, and it is made again"
                if self._sqlite
                else "check its URL and its server"
            )
            raise BenchError(
                f"the history database failed: {why}. The runs are unharmed; {fix}"
            ) from None

    def sync(self, warn: Callable[[str], None] = lambda _: None, *, afresh: bool = False) -> int:
        """Reads folders that are new or have changed, and forgets those that have gone."""
        with self._connected(writes=afresh) as connection:
            for table in (VALUES, SERIES, RUNS) if afresh else ():
                connection.execute(table.delete())
            known = {
                row.id: (row.stamp, row.verdict)
                for row in connection.execute(sa.select(RUNS.c.id, RUNS.c.stamp, RUNS.c.verdict))
            }
        present = set()
        for folder in run_folders(self.reports):
            try:
                files = [
                    path.stat()
                    for name in ("results.json", PINNED, REVIEW)
                    if (path := folder / name).exists()
                ]
                stamp, (before, verdict) = (
                    repr([(f.st_mtime_ns, f.st_size) for f in files]),
                    known.get(_text(folder.name), ("", "")),
                )
                if stamp != before or (verdict == Verdict.RUNNING.value and not is_held(folder)):
                    self._read(folder, stamp)
                present.add(_text(folder.name))
            except (InputError, OSError) as error:
                warn(f"{error} It is left out of the history.")
        if gone := list(known.keys() - present):
            with self._connected(writes=True) as connection:
                for name in gone:
                    self._forget(connection, name)
        return len(present)

    def _read(self, folder: Path, stamp: str) -> None:
        held, results, review = is_held(folder), read_results(folder), None
        with suppress(OSError, ValueError):
            review = dict(json.loads((folder / REVIEW).read_text()))
        cut_short = results.verdict is Verdict.RUNNING and not held
        verdict = INTERRUPTED if cut_short else results.verdict.value
        self.add(
            folder.name,
            results,
            stamp=stamp,
            verdict=verdict,
            pinned=(folder / PINNED).exists(),
            review=review,
        )

    def add(self, name: str, results: Results, **known: Any) -> None:
        given, name, series, values = results.provenance, _text(name), {}, []
        run = {
            "id": name,
            "stamp": "",
            "plan": _text(given.plan.name),
            "bench": _text(given.bench.name),
            "verdict": results.verdict.value,
            "simulated": results.simulated,
            "pinned": False,
            "started_at": given.started_at,
            "done": len({p.id for p in results.points}),
            "planned": given.planned_points,
            "circumstances": circumstances(results),
            "summary": _text(". ".join([f"{wording.tally(results)}", *wording.caveats(results)])),
        } | known
        for point in named_points(results) if run["verdict"] != Verdict.RUNNING.value else ():
            found = {VERDICT: None} | point.record.measurements
            for measure, m in (
                (k, m) for k, m in found.items() if m is None or m.value is not None
            ):
                about = {"plan": run["plan"], "bench": _text(point.bench), "name": _text(measure)}
                key = hashlib.sha256(json.dumps([about, point.key]).encode()).hexdigest()[:20]
                series[key] = about | {
                    "id": key,
                    "point": _text(point.label),
                    "unit": m.unit if m else "",
                }
                numbers = {
                    k: getattr(m, k, None) for k in ("value", "low", "high", "standard_error")
                }
                limit = {
                    f"limit_{end}": getattr(m and m.limit, end, None) for end in ("min", "max")
                }
                verdict = m.verdict if m else point.record.standing
                values.append(
                    {"series": key, "run": name, "verdict": verdict.value} | numbers | limit
                )
        with self._connected(writes=True) as connection:
            self._forget(connection, name)
            connection.execute(RUNS.insert(), run)
            for old in connection.scalars(
                sa.select(SERIES.c.id).where(SERIES.c.plan == run["plan"])
            ):
                series.pop(old, None)
            for table, rows in ((SERIES, list(series.values())), (VALUES, values)):
                if rows:
                    connection.execute(table.insert(), rows)

    @staticmethod
    def _forget(connection: sa.Connection, name: str) -> None:
        connection.execute(VALUES.delete().where(VALUES.c.run == name))
        connection.execute(RUNS.delete().where(RUNS.c.id == name))

    @staticmethod
    def _chosen(since: str | None, until: str | None, equal: dict[str, Any]) -> list[Any]:
        tests = [
            RUNS.c[key] == (_text(v) if isinstance(v, str) else v)
            for key, v in equal.items()
            if v is not None
        ]
        return [*tests, RUNS.c.started_at.between(since or "0", until or "9")]

    def runs(
        self,
        *,
        since: str | None = None,
        until: str | None = None,
        last: int | None = None,
        **equal: Any,
    ) -> list[RunRow]:
        """Newest first. Further arguments name a column and what it must equal."""
        query = (
            RUNS.select()
            .where(*self._chosen(since, until, equal))
            .order_by(RUNS.c.started_at.desc(), RUNS.c.id.desc())
        )
        with self._connected() as connection:
            return [RunRow(**row._asdict()) for row in connection.execute(query.limit(last))]

    def latest(self) -> list[RunRow]:
        """Of each plan on each bench, the newest that is not still running."""
        place = sa.func.row_number().over(
            partition_by=[RUNS.c.plan, RUNS.c.bench], order_by=RUNS.c.started_at.desc()
        )
        ranked = (
            sa.select(RUNS.c.id, place.label("place"))
            .where(RUNS.c.verdict != Verdict.RUNNING.value)
            .subquery()
        )
        query = RUNS.select().where(
            RUNS.c.id.in_(sa.select(ranked.c.id).where(ranked.c.place == 1))
        )
        with self._connected() as connection:
            return [
                RunRow(**row._asdict())
                for row in connection.execute(query.order_by(RUNS.c.started_at.desc()))
            ]

    def measurements(self, runs: Sequence[str], name: str | None = None) -> list[sa.Row[Any]]:
        """With each one's series, run by run."""
        columns = (
            *VALUES.c,
            *(SERIES.c[key] for key in ("plan", "bench", "point", "name", "unit")),
        )
        query = (
            sa.select(*columns).join(SERIES).where(*[SERIES.c.name == _text(name)] if name else [])
        )
        with self._connected() as connection:
            return [
                row
                for run in runs
                for row in connection.execute(
                    query.where(VALUES.c.run == run).order_by(SERIES.c.point, SERIES.c.name)
                )
            ]

    def trend(self, series: str) -> tuple[sa.Row[Any] | None, list[sa.Row[Any]]]:
        """What it is, and its values from the oldest."""
        image = RUNS.c.circumstances["image"].as_string().label("image")
        query = sa.select(VALUES, RUNS.c.started_at, RUNS.c.pinned, RUNS.c.simulated, image).join(
            RUNS
        )
        with self._connected() as connection:
            about = connection.execute(SERIES.select().where(SERIES.c.id == _text(series))).first()
            return about, list(
                connection.execute(
                    query.where(VALUES.c.series == _text(series)).order_by(RUNS.c.started_at)
                )
            )
