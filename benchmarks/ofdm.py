"""Simulating uncoded 64-tone OFDM in white noise, beside plain numpy, on one core."""

import json
import math
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks import numpy_ofdm
from benchmarks.harness import Figure, one_core, run_hil, seconds
from hil import api
from hil.channel import add_noise
from hil.core.tuning import tune_process
from hil.dsp.qam import nearest
from hil.measure.modulation import differing_bits
from hil.phy.ofdm import Ofdm

_EBN0_DB, _LENGTH, _FRAMES = 6, 4000, 3000
_POINT = {"fft_size": numpy_ofdm.TONES, "ebn0_db": _EBN0_DB, "length": _LENGTH}
_SYMBOLS = 4 * _LENGTH // numpy_ofdm.TONES  # in a frame


def _procedure() -> float:
    point = api.measure("error_rate", phy="ofdm", frames=_FRAMES, **_POINT)  # type: ignore[arg-type]
    return point.measurements["ber"].value or 0


def _bare(rng: np.random.Generator) -> float:
    phy, errors, count = Ofdm(), 0, numpy_ofdm.BATCH_SYMBOLS
    noise_power = phy.layout.power * 10 ** (-phy.snr_db_for(_EBN0_DB, 0) / 10)
    for _ in range(_FRAMES * _SYMBOLS // count):
        labels = phy.labels([rng.bytes(_LENGTH) for _ in range(count // _SYMBOLS)])
        iq = add_noise(phy.modulate(phy.mapped(labels)).ravel(), noise_power=noise_power, rng=rng)
        decided, _ = nearest(phy.demodulate(iq, count), bits_per_point=2)
        errors += differing_bits(decided.reshape(labels.shape), labels)
    return errors / (8 * _LENGTH * _FRAMES)


def _mbps(link: Callable[[], float]) -> float:
    rates: list[float] = []
    took_s = seconds(lambda: rates.append(link()))
    if not 0.9 < rates[0] / (math.erfc(10 ** (_EBN0_DB / 20)) / 2) < 1.3:
        raise SystemExit(f"a link gave a BER of {rates[0]:.3g}, which is not theory's")
    return 8 * _LENGTH * _FRAMES / 1e6 / took_s


def figures() -> Iterator[Figure]:
    tune_process()
    rng = np.random.default_rng(0)
    links = (
        _procedure,
        lambda: numpy_ofdm.framed_link(_FRAMES, _SYMBOLS, _EBN0_DB, rng),
        lambda: _bare(rng),
        lambda: numpy_ofdm.bare_link(_FRAMES * _SYMBOLS, _EBN0_DB, rng),
    )
    with one_core():
        _procedure()  # compiles the kernels
        runs = [[_mbps(link) for link in links] for _ in range(3)]
    whole, framed, bare, plain = map(median, zip(*runs, strict=True))
    detail = f"{whole:.0f} and {framed:.0f} Mb/s; {whole / plain:.2f} of numpy's bare symbols"
    yield Figure("ofdm error_rate / numpy with frames", whole / framed, detail, at_least=3)
    yield Figure("ofdm bare symbols / numpy", bare / plain, f"{bare:.0f} and {plain:.0f} Mb/s", 3)

    with tempfile.TemporaryDirectory() as folder:
        few, many = (_peak_gb(Path(folder), frames) for frames in (_FRAMES, 10 * _FRAMES))
    detail = f"{many:.2f} and {few:.2f} GB"
    yield Figure("peak memory with 10 times the frames", many / few, detail, at_most=1.1)


def _peak_gb(folder: Path, frames: int) -> float:
    test = {"name": "only", "procedure": "error_rate", "phy": "ofdm"}
    plan = {"name": "memory", "tests": [test | {"with": _POINT | {"frames": frames}}]}
    (folder / "plan.yaml").write_text(json.dumps(plan))
    return run_hil(
        "run", folder / "plan.yaml", "--out", folder / str(frames), stdout=folder / "log"
    )[1]
