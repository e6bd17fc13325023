"""From FFT bins to soft bits: the channel estimate, pilot tracking and the demapper."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import Component, In, Out

from hil_gateware import _tables as tables
from hil_gateware._parts import (
    ANGLE_BITS,
    ANGLE_CLOCKS,
    Pair,
    angle,
    held,
    memory,
    narrowed,
    product,
    read,
    rounded,
    saturated,
    scrambler_step,
    table,
    turned_back,
    wire,
    write,
)

SOFT_BITS = 4
_TONES = [*tables.PILOTS, *tables.DATA_TONES]
_LATENCY = 9  # from a tone's turn to its equalised value
_SETTLING_SYMBOLS = 8


class Equaliser(Component):
    """After `start`, the first two blocks are the long training symbols."""

    start: In(1)
    modulation: In(2)
    bin_valid: In(1)
    bin: In(32)
    soft_valid: Out(1)  # for the 48 data tones in turn
    soft: Out(6 * SOFT_BITS)  # I's three bits, then Q's. Positive means 1

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        bins, written, page = memory(m, width=32, depth=256), Signal(9), Signal(3)
        write(m, bins, Cat(written[:6][::-1], written[6:8]), self.bin, self.bin_valid)
        m.d.sync += written.eq(written + self.bin_valid)
        waiting, turn, clock = wire(m, (written[6:] - page)[:3]), Signal(6), Signal(7)
        training, trained, on_pilots, on_data = Signal(), Signal(), Signal(), Signal()
        tone = held(m, Mux(training, narrowed(clock - 32, 6), table(m, _TONES, turn)))
        received = Pair.of(read(m, bins, Cat(tone[:6], page[:2])))
        second = Pair.of(read(m, bins, Cat(tone[:6], (page + 1)[:2])))
        channel = _estimate(m, held(m, training), tone, received, second)
        gain = held(m, Pair.of(read(m, channel, tone[:6])))

        phase, drift, slope = Signal(16), Signal(signed(16)), Signal(signed(18))
        weighted = product(m, held(m, received), gain, shift=12, bits=18)
        ramp = held(m, held(m, tone) * slope)
        point = turned_back(m, weighted, held(m, (phase + ramp.shift_right(4))[:16]), bits=18)
        power = held(m, (held(m, gain.i * gain.i) + held(m, gain.q * gain.q))[12:29], 5)
        m.d.comb += [
            self.soft.eq(_demap(m, point, power, self.modulation)),
            self.soft_valid.eq(held(m, on_data, _LATENCY + 4)),
        ]

        polarity, symbols = Signal(7), Signal(range(_SETTLING_SYMBOLS + 1))
        inverted, following = scrambler_step(polarity)
        sides = [Pair(Signal(signed(20)), Signal(signed(20))) for _ in range(2)]
        pilot = held(m, turn[:2], _LATENCY)
        with m.If(held(m, on_pilots, _LATENCY)):
            for high, side in enumerate(sides):
                with m.If(pilot[1] == high):
                    for total, part in zip(side, point, strict=True):
                        term = Mux(inverted ^ pilot.all(), -part, part)
                        m.d.sync += total.eq(Mux(pilot[0], total, 0) + term)
        begins = [_LATENCY + 5 + n * ANGLE_CLOCKS for n in range(4)]
        both = sides[0].each(lambda low, high: low + high, sides[1])
        chosen = both.each(
            lambda *parts: Mux(
                clock < begins[0], parts[1], Mux(clock < begins[1], parts[2], parts[0])
            ),
            *sides,
        )
        found = angle(m, held(m, chosen), held(m, clock.matches(*(n - 1 for n in begins[:3]))))
        low, tilt = Signal.like(found), Signal.like(found)

        m.d.sync += clock.eq(clock + 1)
        with m.FSM():
            with m.State("idle"):
                m.d.sync += [clock.eq(0), turn.eq(0)]
                with m.If(~trained & (waiting >= 2)):
                    m.next = "train"
                with m.If(trained & waiting.any()):
                    m.d.sync += phase.eq(phase + drift)
                    m.next = "pilots"
            with m.State("train"):
                m.d.comb += training.eq(1)
                with m.If(clock == 66):
                    m.d.sync += [page.eq(page + 2), trained.eq(1)]
                    m.next = "idle"
            with m.State("pilots"):
                m.d.comb += on_pilots.eq(clock < 4)
                m.d.sync += turn.eq(turn + on_pilots)
                with m.If(clock == begins[1]):
                    m.d.sync += low.eq(found)
                with m.If(clock == begins[2]):
                    m.d.sync += tilt.eq(found - low)
                with m.If(clock == begins[3]):
                    self._track(m, (phase, drift, slope), found, tilt, symbols != _SETTLING_SYMBOLS)
                    m.d.sync += polarity.eq(following)
                    m.d.sync += symbols.eq(symbols + (symbols != _SETTLING_SYMBOLS))
                    m.next = "data"
            with m.State("data"):
                m.d.comb += on_data.eq(turn < len(_TONES))
                m.d.sync += turn.eq(turn + 1)
                with m.If(turn == len(_TONES) + 3):
                    m.d.sync += page.eq(page + 1)
                    m.next = "idle"
        with m.If(self.start):
            m.d.sync += [x.eq(0) for x in (trained, phase, drift, slope, symbols)]
            m.d.sync += polarity.eq(0b1111111)
        return m

    def _track(
        self, m: Module, state: tuple[Signal, ...], error: Value, tilt: Value, settling: Value
    ) -> None:
        """Loops for the carrier and the sample clock. A dense constellation has less noise to
        average, and less room for lag.
        """
        phase, drift, slope = state
        error, dense = error.shift_left(16 - ANGLE_BITS), self.modulation[1]
        per_tone = tilt.shift_left(3)  # the two sides' pilots lie 28 tones apart
        m.d.sync += [
            phase.eq(phase + Mux(settling | dense, error.shift_right(1), error.shift_right(2))),
            drift.eq(drift + Mux(settling, error.shift_right(3), rounded(error, 5))),
            slope.eq(
                slope + table(m, [rounded(per_tone, n) for n in (4, 4, 3, 2)], self.modulation)
            ),
        ]


def _estimate(m: Module, valid: Value, tone: Value, first: Pair, second: Pair) -> Memory:
    """The two symbols' mean, smoothed over three tones, which takes 4 dB off its noise."""
    sign = held(m, table(m, [tables.LONG.get((n + 32) % 64 - 32, 0) for n in range(64)], tone[:6]))
    total = held(m, first.each(lambda a, b: a + b, second))
    above = held(m, total.each(lambda x: Mux(held(m, sign)[-1], -x, x)))
    own, used = held(m, above), held(m, sign.any(), 2)
    below, below_used = held(m, own), held(m, used, 2)
    smooth = own.each(
        lambda x, a, b: x.shift_left(1) + Mux(used, a, x) + Mux(below_used, b, x), above, below
    )
    channel, mean = memory(m, width=32, depth=64), held(m, smooth)
    word = mean.each(lambda x: narrowed(x.shift_right(3), 16)).word
    write(m, channel, held(m, tone[:6], 5), word, held(m, valid, 5))
    return channel


def _demap(m: Module, point: Pair, power: Value, modulation: Value) -> Value:
    """Max-log, four clocks later. `point` is weighted by `power`, so nothing is divided."""
    # The boundary lies at 2 / sqrt(10) in 16-QAM, and at 4 / sqrt(42) in 64-QAM.
    edge = held(m, power[1:] + power[3:] + Mux(modulation[0], -power[7:], power[7:]))
    soft = []
    for part in point:
        middle = held(m, edge - held(m, abs(part)))
        fine = held(m, held(m, edge).shift_right(1) - abs(middle))
        for value in (held(m, part, 3), held(m, middle), fine):
            halves = table(m, [value.shift_right(n) for n in (9, 9, 8, 7)], modulation)
            level = wire(m, rounded(halves, 1))
            soft.append(narrowed(Mux(level < -7, -7, saturated(m, level, SOFT_BITS)), SOFT_BITS))
    return held(m, Cat(soft))
