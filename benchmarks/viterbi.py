"""The Viterbi decoder beside VOLK's kernel and libfec's decoder, on one core."""

from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.harness import Figure, one_core, seconds, side_by_side
from benchmarks.libfec import Libfec
from benchmarks.volk import Volk
from hil.core.arrays import Bits, Soft
from hil.dsp.convolutional import ConvolutionalCode
from hil.dsp.lfsr import unpack
from hil.dsp.viterbi import viterbi_decode

_CODE = ConvolutionalCode((0o133, 0o171))


def _frames(count: int, length: int) -> tuple[Bits, Soft]:
    rng = np.random.default_rng(0)
    bits = rng.integers(0, 2, (count, 8 * length + 24), np.uint8)
    bits[:, -6:] = 0
    soft = _CODE.encode(bits).swapaxes(1, 2).reshape(count, -1).astype(np.int8) * 40 - 20
    return bits, soft + rng.integers(-21, 22, soft.shape, np.int8)


def volk_meter() -> Callable[[], float]:
    """What measures VOLK's rate, in Mb/s, each time that it is called."""
    bits, soft = _frames(1, 1500)
    volk = Volk(soft[0])
    volk.add_compare_select()
    if (volk.trace_back() != bits[0]).any():
        raise SystemExit("VOLK gave the wrong bits")
    return lambda: 1024 * bits.size / 1e6 / seconds(lambda: volk.add_compare_select(1024))


def _our_meter(count: int, length: int, *, calls: int) -> Callable[[], float]:
    bits, soft = _frames(count, length)
    steps = np.full(count, bits.shape[1])

    def decode() -> Bits:
        for _ in range(calls):
            decoded = viterbi_decode(soft, _CODE, steps=steps, terminated=True)
        return decoded

    if (unpack(decode()) != bits).any():
        raise SystemExit("our decoder gave the wrong bits")
    return lambda: calls * bits.size / 1e6 / seconds(decode)


def figures() -> Iterator[Figure]:
    volk, many, (bits, soft) = volk_meter(), _our_meter(1024, 1500, calls=1), _frames(1, 1500)
    libfec = Libfec(soft[0])
    if (libfec.decode() != bits[0, :-6]).any():
        raise SystemExit("libfec gave the wrong bits")
    for what, meter, peer, target in (
        ("Viterbi with traceback / VOLK", many, volk, 2),
        ("Viterbi, one frame of 4095 bytes / VOLK", _our_meter(1, 4095, calls=200), volk, 1),
        ("Viterbi / libfec", many, lambda: bits.size / 1e6 / seconds(libfec.decode), 1),
    ):
        with one_core():
            ours, theirs = side_by_side(meter, peer, times=15)
        yield Figure(what, ours / theirs, f"{ours:.0f} and {theirs:.0f} Mb/s", at_least=target)
