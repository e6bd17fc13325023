"""A radix-2² FFT of 64 points, with single-path delay feedback (He and Torkelson, 1996)."""

import cmath
import math

from amaranth import Cat, Module, Mux, Signal, Value, signed

from hil_gateware._parts import Pair, delay_line, held, packed, product, rom

_TWIDDLE_BITS = 16


def fft(m: Module, valid: Value, point: Pair) -> tuple[Value, Pair]:
    """Blocks are 64 clocks with no break. They leave six bits wider, in bit-reversed order.

    No input may be larger in magnitude than the most that one of its parts can hold.
    """
    for size in (64, 16, 4):
        valid, point = _butterfly(m, valid, point, size // 2)
        last_quarter = _place(m, valid, size)[-2:].all()
        minus_j = Pair(point.q, (-point.i)[: len(point.i)].as_signed())
        point = point.each(lambda plain, turned, on=last_quarter: Mux(on, turned, plain), minus_j)
        valid, point = _butterfly(m, held(m, valid), held(m, point), size // 4)
        if size > 4:
            twiddle = Pair.of(rom(m, _twiddles(size), _place(m, valid, size)))
            point = product(m, held(m, point), twiddle, shift=_TWIDDLE_BITS - 2, bits=len(point.i))
            valid = held(m, valid, 4)
    return valid, point


def ifft(m: Module, valid: Value, point: Pair) -> tuple[Value, Pair]:
    """Not divided by 64."""
    valid, out = fft(m, valid, Pair(point.q, point.i))
    return valid, Pair(out.q, out.i)


def _twiddles(size: int) -> list[int]:
    """Conjugated, as `product` takes them."""
    return [
        packed(cmath.rect(1 << _TWIDDLE_BITS - 2, 2 * math.pi * n * k / size), _TWIDDLE_BITS)
        for k in (0, 2, 1, 3)
        for n in range(size // 4)
    ]


def _place(m: Module, valid: Value, size: int) -> Signal:
    place = Signal(range(size))
    m.d.sync += place.eq(place + valid)
    return place


def _butterfly(m: Module, valid: Value, point: Pair, span: int) -> tuple[Value, Pair]:
    """The line never stops, so a block's differences drain whether or not another follows."""
    bits, second_half = len(point.i) + 1, _place(m, valid, 2 * span)[-1]
    fed = Pair(*(Signal(signed(bits), name="fed") for _ in "iq"))
    out = Pair(*(Signal(signed(bits), name="out", reset_less=True) for _ in "iq"))
    line = delay_line(m, Cat(valid, fed.word), span)
    for new, old, back, result in zip(point, Pair.of(line[1:]), fed, out, strict=True):
        m.d.comb += back.eq(Mux(second_half, old - new, new))
        m.d.sync += result.eq(Mux(second_half, old + new, old))
    return held(m, line[0]), out
