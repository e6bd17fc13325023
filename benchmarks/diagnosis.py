"""The confusion table of `diagnose`, over seeded cases of random strength.

python -m benchmarks.diagnosis [SEED]
"""

import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import signal

from benchmarks import faults
from benchmarks.faults import Array
from benchmarks.harness import Figure
from hil.measure.diagnosis import Clues, diagnose
from hil.phy import Finding
from hil.phy.dot11a import Dot11a

FROM_SAMPLES = (
    "no_signal",
    "low_snr",
    "spectrum_inverted",
    "clipping",
    "compression",
    "dc_offset",
    "iq_imbalance",
    "carrier_offset",
    "clock_offset",
    "phase_noise",
    "spur",
    "dropped_samples",
    "multipath",
    "wrong_sample_rate",
    "wrong_format",
)
STAGES = (
    "preamble",
    "header",
    "scrambler",
    "encoder",
    "puncturer",
    "interleaver",
    "mapper",
    "pilots",
    "ifft",
    "guard",
)
_CASES, _HEALTHY_CASES = 30, 300


def case(kind: str, seed: int) -> tuple[list[Finding], dict[str, Any]]:
    """The findings, and what was done. Every case has a working radio's small flaws as well."""
    rng = np.random.default_rng([seed, *kind.encode()])
    between, sign = rng.uniform, rng.choice([-1, 1])
    mbps = int(rng.choice([9, 18, 36, 48, 54] if kind == "puncturer" else list(faults.MODES)))
    truth: dict[str, Any] = {"mbps": mbps, "length": int(rng.integers(100, 1001))}
    sender = None
    if kind in STAGES:
        bugs = faults.planted_bugs(rng, mbps)[kind]
        truth["bug"] = int(rng.integers(len(bugs)))
        sender = bugs[truth["bug"]]
    psdus, iq, starts = faults.train(
        rng, mbps, length=truth["length"], frames=int(rng.integers(4, 13)), sender=sender
    )
    needed_db = faults.MODES[mbps][3]
    truth |= {
        "snr_db": between(30, 45) if kind != "healthy" else between(needed_db + 6, 45),
        "cfo_hz": between(-1e5, 1e5),
        "ppm": between(-20, 20),
        "linewidth_hz": between(0, 60),
        "image_db": between(-60, -38),
        "dc_db": between(-50, -25),
    }
    truth |= {
        "low_snr": {"snr_db": needed_db - between(1.5, 8)},
        "carrier_offset": {"cfo_hz": sign * 10 ** between(5.35, 6.4)},
        "clock_offset": {"ppm": sign * 10 ** between(1.85, 3)},
        "phase_noise": {"linewidth_hz": 10 ** between(3, 4.3)},
        "iq_imbalance": {"image_db": between(-27, -13)},
        "dc_offset": {"dc_db": between(-12, 10)},
    }.get(kind, {})
    image = 10 ** (truth["image_db"] / 20) * np.exp(2j * np.pi * rng.random())
    in_receiver = bool(rng.integers(2))
    iq = (
        iq + image * iq.conj() * (not in_receiver) + 10 ** (truth["dc_db"] / 20) * (not in_receiver)
    )
    if kind == "compression":
        knee, limit = rng.choice([1, 2, 3]), 10 ** (between(0, 4.5) / 20)
        iq = iq / (1 + np.abs(iq / limit) ** (2 * knee)) ** (0.5 / knee)
    limit = truth["limit"] = 10 ** (between(0, 5) / 20)
    if kind == "clipping" and not in_receiver:
        iq = iq * limit / np.maximum(np.abs(iq), limit)
    if kind == "multipath":
        echoes = np.zeros(40, complex)
        echoes[0], delay = 1, rng.integers(2, 31)
        echoes[delay] = 10 ** (-between(0, 7) / 20) * np.exp(2j * np.pi * rng.random())
        iq = signal.fftconvolve(iq, echoes / np.linalg.norm(echoes))
    iq = faults.turned(
        faults.retimed(faults.wandering(rng, iq, truth["linewidth_hz"]), truth["ppm"]),
        truth["cfo_hz"],
    )
    if kind == "spur":
        truth["spur_hz"] = sign * between(0.5e6, 8e6)
        iq = iq + faults.turned(np.full(iq.size, 10 ** (between(-26, 3) / 20)), truth["spur_hz"])
    iq = faults.noisy(rng, iq * (kind != "no_signal"), truth["snr_db"])
    iq = iq + (image * iq.conj() + 10 ** (truth["dc_db"] / 20)) * in_receiver
    stored, rate_hz = b"", 20e6
    if kind == "clipping" and in_receiver:
        iq = iq.real.clip(-0.7 * limit, 0.7 * limit) + 1j * iq.imag.clip(-0.7 * limit, 0.7 * limit)
    elif kind == "spectrum_inverted":
        iq = iq.conj() * (1j if in_receiver else 1)
    elif kind == "dropped_samples":
        at = truth["sample"] = starts[1] + int(
            between(420, 400 + 0.7 * 160 * truth["length"] / mbps)
        )
        iq = np.delete(iq, slice(at, at + int(10 ** between(0, 3))))
    elif kind == "wrong_sample_rate":
        up, down = [(5, 4), (3, 2), (192, 125), (2, 1), (128, 125), (4, 1), (24, 25), (1, 1)][
            rng.integers(8)
        ]
        iq, truth["sample_rate_hz"] = signal.resample_poly(iq, up, down), 20e6 * up / down
        rate_hz = 20e6 if up != down else float(rng.choice([10e6, 25e6, 40e6]))
    elif kind == "wrong_format":
        stored, iq = _misread(rng, iq / 5)
    clues = (
        Clues(stored=stored, psdus=psdus, rate_mbps=mbps)
        if sender or (kind == "healthy" and in_receiver)
        else Clues(stored=stored)
    )
    return diagnose(Dot11a(), iq.astype(np.complex64), sample_rate_hz=rate_hz, clues=clues), truth


def _misread(rng: np.random.Generator, iq: Array) -> tuple[bytes, Array]:
    types = {
        "<f4": (1, 0),
        "<i2": (32767, 0),
        "i1": (127, 0),
        "u1": (127, 127.5),
        "<f8": (1, 0),
        ">i2": (32767, 0),
        ">f4": (1, 0),
    }
    read_as = list(types)[rng.integers(4)]
    written = str(rng.choice([name for name in types if name != read_as]))
    numbers = iq.view(float).clip(-1, 1) * types[written][0] + types[written][1]
    stored = (numbers if "f" in written else np.rint(numbers)).astype(written).tobytes()
    with np.errstate(all="ignore"):
        misread = (
            np.frombuffer(stored[: len(stored) // 8 * 8], read_as).astype(np.float32)
            - types[read_as][1]
        )
    return stored, misread.view(np.complex64)


def first_name(findings: list[Finding]) -> str:
    return (findings[0].stage or findings[0].fault) if findings else "healthy"


def table(
    first_seed: int = 0, cases: int = _CASES, healthy_cases: int = _HEALTHY_CASES
) -> dict[str, Counter[str]]:
    rows: dict[str, Counter[str]] = defaultdict(Counter)
    for kind in (*FROM_SAMPLES, *STAGES, "healthy"):
        for seed in range(healthy_cases if kind == "healthy" else cases):
            rows[kind][first_name(case(kind, first_seed + seed)[0])] += 1
    return rows


def scores(rows: dict[str, Counter[str]]) -> Iterator[Figure]:
    faulty = {kind: row for kind, row in rows.items() if kind != "healthy"}
    right, total = (
        sum(row[kind] for kind, row in faulty.items()),
        sum(row.total() for row in faulty.values()),
    )
    yield Figure(
        "first findings that are right, %", 100 * right / total, f"{right} of {total}", at_least=95
    )
    alarms, total = rows["healthy"].total() - rows["healthy"]["healthy"], rows["healthy"].total()
    yield Figure(
        "healthy links with any finding, %", 100 * alarms / total, f"{alarms} of {total}", at_most=1
    )


def figures() -> Iterator[Figure]:
    return scores(table(_REPORTED_SEED))


_REPORTED_SEED = 100_000

if __name__ == "__main__":
    found = table(int(sys.argv[1]) if sys.argv[1:] else _REPORTED_SEED)
    print("| Planted | Cases | Named first | Named in its place |\n|---|---|---|---|")
    for planted, row in found.items():
        others = ", ".join(
            f"{count} `{name}`" for name, count in row.most_common() if name != planted
        )
        print(f"| `{planted}` | {row.total()} | {row[planted]} | {others} |")
    print(*scores(found), sep="\n")
