"""Finding frames: their timing, carrier offset and level. One clock here is one sample.

It looks only at each sample's phase, to a sixteenth of a turn. So no threshold depends on the
level, and it needs no multiplier.
"""

import cmath
import math
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib.wiring import Component, In, Out

from hil_gateware import _tables as tables
from hil_gateware._parts import (
    ANGLE_BITS,
    ANGLE_CLOCKS,
    Pair,
    angle,
    delay_line,
    held,
    magnitude,
    moving_sum,
    narrowed,
    rom,
    saturated,
    table,
    wire,
)

LEVEL, GAIN_SHIFT = 512, 12  # the RMS that `gain` brings a frame to
_DC_SHIFT = 10
_WINDOW, _UNIT = 96, 7
_PLATEAU = _WINDOW * _UNIT // 3  # noise reaches it once in 40,000 windows
_AFTER_PLATEAU = (120, 270)  # the samples between which the long training field can end
_EACH_PEAK, _BOTH_PEAKS, _SURE = 14, 40, 60  # of 64 for each; noise gives 8
_PATIENCE = 72  # a lesser peak comes 64 samples before the true one
_PEAK_LATENCY = 10


class Detector(Component):
    i: In(signed(16))
    q: In(signed(16))
    centred: Out(32)  # the last sample, less the DC
    position: Out(16)  # its number
    found: Out(1)
    sure: Out(1)  # enough to give up a frame for
    start: Out(16)  # of the first whole long training symbol
    step: Out(signed(16))  # the carrier's, in 2^-18 of a turn a sample
    gain: Out(17)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        sample = held(m, Pair(self.i, self.q).each(lambda part: _without_dc(m, part)))
        m.d.comb += self.centred.eq(sample.word)
        m.d.sync += self.position.eq(self.position + 1)
        sector, size = _polar(m, sample)
        tick = Signal(range(ANGLE_CLOCKS))
        m.d.sync += tick.eq(Mux(tick == ANGLE_CLOCKS - 1, 0, tick + 1))

        # The short training field: the mark sinks, so that the end of a plateau is what is kept.
        short, mark, since = _lagged(m, sector, 16), Signal(11), Signal(9, init=511)
        height, at_plateau = magnitude(m, short), Signal(len(short.word))
        with m.If((height >= mark) & (height > _PLATEAU)):
            m.d.sync += [mark.eq(height), at_plateau.eq(held(m, short, 2).word), since.eq(0)]
        with m.Else():
            m.d.sync += [mark.eq(mark - mark.any()), since.eq(since + ~since.all())]
        coarse = _angle_of(m, at_plateau, tick == 0)

        late = magnitude(m, _matched(m, sector, coarse))
        early, long = delay_line(m, late, 64), held(m, _lagged(m, sector, 64), 4)
        expected = (since > _AFTER_PLATEAU[0]) & (since < _AFTER_PLATEAU[1])
        score = held(m, Mux(expected & (late > _EACH_PEAK) & (early > _EACH_PEAK), late + early, 0))
        best, waited = Signal.like(score, init=_BOTH_PEAKS), Signal(range(_PATIENCE + 1))
        at_peak, rough, level = Signal(len(long.word)), Signal.like(coarse), Signal(24)
        total = moving_sum(m, size, 128)
        m.d.sync += [waited.eq(waited + waited.any()), self.found.eq(0)]
        with m.If(score > best):
            m.d.sync += [
                best.eq(score),
                waited.eq(1),
                at_peak.eq(long.word),
                rough.eq(coarse),
                level.eq(total),
                self.start.eq(self.position - _PEAK_LATENCY - 127),
            ]
        with m.Elif(waited == _PATIENCE):
            m.d.sync += [self.found.eq(1), best.eq(_BOTH_PEAKS), waited.eq(0)]
            m.d.sync += [self.sure.eq(best > _SURE), since.eq(511)]
        # A lag of 64 is four times as exact, and a lag of 16 says which of its turns is meant.
        finer = narrowed(_angle_of(m, at_peak, tick == 0) - rough.shift_left(2), ANGLE_BITS)
        m.d.sync += [self.step.eq(rough.shift_left(2) + finer), self.gain.eq(_gain_for(m, level))]
        return m


def _without_dc(m: Module, value: Value) -> Value:
    total = Signal(signed(17 + _DC_SHIFT))
    rest = wire(m, value - total.shift_right(_DC_SHIFT))
    m.d.sync += total.eq(total + rest)
    return saturated(m, rest, 16)


def _polar(m: Module, sample: Pair) -> tuple[Value, Value]:
    """Its sixteenth of a turn, with a fifth bit that is set unless it is nothing; and |I| + |Q|."""
    i, q = held(m, sample.each(abs))
    steep, larger, smaller = (held(m, x) for x in (q > i, Mux(q > i, q, i), Mux(q > i, i, q)))
    left, below = (held(m, part[-1], 2) for part in sample)
    slanted = smaller > larger[1:] - larger[4:] - larger[5:]  # tan(22.5°) is 13/32
    mirrored = left ^ below
    sector = Cat(slanted ^ steep ^ mirrored, steep ^ mirrored, mirrored, below, larger[1:].any())
    return held(m, sector), held(m, i + q)


def _lagged(m: Module, sector: Value, lag: int) -> Pair:
    before = delay_line(m, sector, lag)
    turn = Cat((sector - before)[:4], sector[4] & before[4])
    units = [0j] * 16 + [cmath.rect(_UNIT, 2 * math.pi * n / 16) for n in range(16)]
    parts = ([round(unit.real) for unit in units], [round(unit.imag) for unit in units])
    return Pair(*(moving_sum(m, held(m, table(m, part, turn)), _WINDOW) for part in parts))


def _angle_of(m: Module, word: Value, start: Value) -> Signal:
    return angle(m, Pair.of(word).each(lambda part: part.shift_left(4)), start)


def _matched(m: Module, sector: Value, coarse: Value) -> Pair:
    """The signs of the last 64 samples, with the carrier taken out, against a long symbol's."""
    phase, left, below = Signal(16), Signal(64), Signal(64)
    quadrant = wire(m, (Cat(Const(1, 1), sector[:4]).shift_left(11) - phase)[14:16])
    m.d.sync += [
        phase.eq(phase + coarse),
        left.eq(Cat(left[1:], quadrant.xor())),
        below.eq(Cat(below[1:], quadrant[1])),
    ]
    wanted = [tables.in_time(tables.LONG, n) for n in range(64)]
    wanted_left = Const(sum((x.real < 0) << n for n, x in enumerate(wanted)), 64)
    wanted_below = Const(sum((x.imag < 0) << n for n, x in enumerate(wanted)), 64)
    misses = (
        Cat(left ^ wanted_left, below ^ wanted_below),
        Cat(below ^ wanted_left, left ^ ~wanted_below),
    )
    return Pair(*(held(m, narrowed(64 - _ones(m, wire(m, bits)), 8)) for bits in misses))


def _ones(m: Module, bits: Value) -> Value:
    """Two clocks later."""

    def total(parts: list[Value]) -> Value:
        half = len(parts) // 2
        return total(parts[:half]) + total(parts[half:]) if half else parts[0]

    return held(m, total([held(m, total(list(bits[n : n + 16]))) for n in range(0, 128, 16)]))


def _gain_for(m: Module, level: Value) -> Value:
    """From the sum of |I| + |Q| over 128 samples, by its leading four bits."""
    index = Signal(8)
    for top in range(3, len(level)):
        with m.If(level[top]):
            m.d.sync += index.eq(Cat(level[top - 3 : top], Const(top, 5)))
    rms = ((8.5 + n % 8) * 2 ** (n // 8 - 3) / 128 * math.sqrt(math.pi) / 2 for n in range(256))
    return rom(m, [min(round((LEVEL << GAIN_SHIFT) / x), (1 << 17) - 1) for x in rms], index)
