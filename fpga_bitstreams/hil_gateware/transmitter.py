"""The transmitter: a data bit a clock, so 216 of a symbol's 240 clocks at 54 Mb/s.

A symbol starts only when there is room for its samples. After that nothing waits for anything.
"""

import math
from typing import Any, NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib.wiring import Component, In, Out

from hil_gateware import _tables as tables
from hil_gateware._fft import ifft
from hil_gateware._parts import (
    Pair,
    held,
    memory,
    narrowed,
    packed,
    read,
    rom,
    rounded,
    saturated,
    scrambler_step,
    table,
    wire,
    write,
)

POINT_SCALE, SAMPLE_SCALE = 1 << 11, 1 << 15
_POINT_BITS = 13
_PAGES = 4
_LEAST_SYMBOL_CLOCKS = 70  # in which the interleaver's other page is read out
_PREAMBLE = 320
# Each tap has a `valid`, and these. The SIGNAL symbol passes all from the encoder on.
TAPS = {
    "preamble": ("i", "q"),
    "header": ("data",),
    "data": ("data",),
    "scrambler": ("data",),
    "encoder": ("data",),
    "puncturer": ("data", "count"),
    "interleaver": ("data", "count"),
    "mapper": ("i", "q"),
    "pilots": ("i", "q"),
    "ifft": ("i", "q"),
    "guard": ("i", "q"),
}
_WIDTHS = {"encoder": 2, "puncturer": 2, "interleaver": 6}


class _Bits(NamedTuple):
    valid: Value
    data: Value
    mode: Value


class _Slot(NamedTuple):
    """One of a symbol's 64 tones, from -32 up."""

    valid: Value
    is_data: Value
    pilot: Value  # 0, 1 or -1
    last: Value


class Transmitter(Component):
    """`rate` (as in SIGNAL), `length` and `seed` are taken as a frame's first octet is offered."""

    def __init__(self) -> None:
        ports = {
            "octets_valid": In(1), "octets_ready": Out(1), "octets_data": In(8),
            "rate": In(4), "length": In(12), "seed": In(7),
            "samples_valid": Out(1), "samples_ready": In(1), "samples_last": Out(1),
            "samples_i": Out(signed(16)), "samples_q": Out(signed(16)),
        }  # fmt: skip
        for stage, parts in TAPS.items():
            shapes = {"valid": 1, "data": _WIDTHS.get(stage, 1), "count": 3}
            for part in ("valid", *parts):
                ports[f"tap_{stage}_{part}"] = Out(shapes.get(part, signed(16)))
        super().__init__(ports)
        self._start, self._framing, self._drained = Signal(), Signal(), Signal()
        self._in_flight = Signal(range(_PAGES + 1))

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        coded = self._encode(m, self._frame(m))
        slot, label, modulation = self._interleave(m, *self._puncture(m, coded))
        valid, point = self._add_pilots(m, *self._map(m, slot, label, modulation))
        self._add_guard(m, *ifft(m, valid, point))
        return m

    def _tap(self, m: Module, stage: str, *values: Value) -> None:
        for part, value in zip(("valid", *TAPS[stage]), values, strict=True):
            m.d.comb += getattr(self, f"tap_{stage}_{part}").eq(value)

    def _frame(self, m: Module) -> _Bits:
        """SIGNAL, then the scrambled SERVICE, PSDU, tail and pad."""
        header, in_header, state = Signal(24), Signal(), Signal(7)
        rate, tail_octet, bit, place = Signal(3), Signal(13), Signal(16), Signal(8)
        rested = Signal(range(_LEAST_SYMBOL_CLOCKS + 1))
        mode, octet = wire(m, Mux(in_header, tables.HEADER_MODE, rate)), bit[3:]
        ends = wire(m, place == table(m, [each.data_bits - 1 for each in tables.MODES], mode))
        in_psdu = wire(m, (octet >= 2) & (octet < tail_octet))
        in_tail = (octet == tail_octet) & (bit[:3] < 6)
        may_go = wire(
            m,
            self._framing
            & (place.any() | (self._in_flight < _PAGES))
            & (~ends | (rested == _LEAST_SYMBOL_CLOCKS)),
        )
        go = wire(m, may_go & (~in_psdu | self.octets_valid))
        plain = wire(m, in_psdu & self.octets_data.bit_select(bit[:3], 1))
        noise, following = scrambler_step(state)
        scrambled = wire(m, (plain ^ noise) & ~in_tail)
        m.d.comb += [
            self._start.eq(self.octets_valid & ~self._framing & (self._in_flight == 0)),
            self.octets_ready.eq(may_go & in_psdu & bit[:3].all()),
        ]
        m.d.sync += [
            rested.eq(rested + (rested != _LEAST_SYMBOL_CLOCKS)),
            self._in_flight.eq(self._in_flight + (go & (place == 0)) - self._drained),
        ]
        with m.If(self._start):
            fields = Cat(self.rate, Const(0, 1), self.length)
            m.d.sync += [
                header.eq(Cat(fields, fields.xor())),
                in_header.eq(1),
                self._framing.eq(1),
                state.eq(self.seed),
                rate.eq(self.rate),
                tail_octet.eq(self.length + 2),
                bit.eq(0),
            ]
        with m.If(go):
            m.d.sync += [place.eq(Mux(ends, 0, place + 1)), header.eq(header[1:])]
            with m.If(~in_header):
                m.d.sync += [bit.eq(bit + 1), state.eq(following)]
            with m.If(ends):
                more = bit < Cat(Const(5, 3), tail_octet)
                m.d.sync += [in_header.eq(0), rested.eq(0), self._framing.eq(more)]
        self._tap(m, "header", go & in_header, header[0])
        self._tap(m, "data", go & ~in_header, plain)
        self._tap(m, "scrambler", go & ~in_header, scrambled)
        return _Bits(held(m, go), held(m, Mux(in_header, header[0], scrambled)), held(m, mode))

    def _encode(self, m: Module, bits: _Bits) -> _Bits:
        past = Signal(6)
        window = Cat(past, bits.data)
        with m.If(self._start):
            m.d.sync += past.eq(0)
        with m.Elif(bits.valid):
            m.d.sync += past.eq(window[1:])
        pair = Cat((window & generator).xor() for generator in tables.GENERATORS)
        out = _Bits(held(m, bits.valid), held(m, pair), held(m, bits.mode))
        self._tap(m, "encoder", out.valid, out.data)
        return out

    def _puncture(self, m: Module, coded: _Bits) -> tuple[_Bits, Value]:
        """One bit or two, and whether it is two."""
        step, patterns = Signal(2), [tables.KEPT[mode.coding] for mode in tables.MODES]
        kept = table(m, [p[n % len(p)] for p in patterns for n in range(4)], Cat(step, coded.mode))
        with m.If(coded.valid):
            wraps = step == table(m, [len(p) - 1 for p in patterns], coded.mode)
            m.d.sync += step.eq(Mux(wraps, 0, step + 1))
        data = Mux(kept[0], coded.data, coded.data[1])
        out = _Bits(held(m, coded.valid), held(m, data), held(m, coded.mode))
        both = held(m, kept.all())
        self._tap(m, "puncturer", out.valid, out.data, 1 + both)
        return out, both

    def _interleave(self, m: Module, bits: _Bits, both: Value) -> tuple[_Slot, Value, Value]:
        """Even and odd bits go to different tones, so two banks take two bits a clock."""
        spare, has_spare, place, page = Signal(), Signal(), Signal(8), Signal()
        modulation = table(m, [mode.modulation for mode in tables.MODES], bits.mode)
        paired = wire(m, bits.valid & (both | has_spare))
        pair = held(m, Mux(has_spare, Cat(spare, bits.data[0]), bits.data))
        ends = wire(m, place == table(m, [24 * n - 1 for n in tables.BITS_PER_POINT], modulation))
        with m.If(bits.valid):
            m.d.sync += [spare.eq(bits.data.bit_select(both, 1)), has_spare.eq(has_spare ^ ~both)]
        with m.If(paired):
            m.d.sync += place.eq(Mux(ends, 0, place + 1))
        writes, filled, written_as = held(m, paired), held(m, paired & ends), held(m, modulation)
        tone, reading, shown = Signal(6), Signal(), Signal(2)
        with m.If(reading):
            m.d.sync += [tone.eq(tone + 1), reading.eq(~tone.all())]
        with m.If(filled):
            m.d.sync += [page.eq(~page), reading.eq(1), shown.eq(written_as)]
        numbers = [
            tables.DATA_TONES.index(k) if k in tables.DATA_TONES else 0 for k in range(-32, 32)
        ]
        source = rom(m, [_in_bank(n) << 1 | n // 3 % 2 for n in numbers], tone)
        labels = []
        for odd in (0, 1):
            targets = (tables.interleaved(2 * (n % 256) + odd, n // 256) for n in range(1024))
            target = rom(m, [_in_bank(t % 48) << 3 | b for t, b in targets], Cat(place, modulation))
            bank = memory(m, width=6, depth=64)
            port = bank.write_port(granularity=1)
            m.d.comb += [
                port.addr.eq(Cat(target[3:], page)),
                port.data.eq(pair[odd].replicate(6)),
                port.en.eq(writes << target[:3]),
            ]
            labels.append(read(m, bank, Cat(source[1:], ~page)))
        kinds = (
            table(m, [k in tables.DATA_TONES for k in range(-32, 32)], tone),
            table(m, [tables.PILOTS.get(k, 0) for k in range(-32, 32)], tone),
        )
        slot = _Slot(*(held(m, value, 3) for value in (reading, *kinds, tone.all())))
        label = held(m, Mux(held(m, source[0]), labels[1], labels[0]))
        count = table(m, tables.BITS_PER_POINT, shown)
        self._tap(m, "interleaver", slot.valid & slot.is_data, label, count)
        return slot, label, shown

    def _map(self, m: Module, slot: _Slot, label: Value, modulation: Value) -> tuple[_Slot, Pair]:
        points = [_point(n % 64, tables.BITS_PER_POINT[n // 64]) for n in range(256)]
        words = [packed(POINT_SCALE * point, _POINT_BITS) for point in points]
        point = Pair.of(rom(m, words, Cat(label, modulation)))
        slot = _Slot(*(held(m, value) for value in slot))
        self._tap(m, "mapper", slot.valid & slot.is_data, *point)
        return slot, point

    def _add_pilots(self, m: Module, slot: _Slot, point: Pair) -> tuple[Value, Pair]:
        state = Signal(7)
        inverted, following = scrambler_step(state)
        with m.If(self._start):
            m.d.sync += state.eq(0b1111111)
        with m.Elif(slot.valid & slot.last):
            m.d.sync += state.eq(following)
        pilot = Mux(inverted, -slot.pilot, slot.pilot) * POINT_SCALE
        tone = Pair(Mux(slot.is_data, point.i, pilot), Mux(slot.is_data, point.q, 0))
        valid, out = held(m, slot.valid), held(m, tone.each(lambda x: narrowed(x, _POINT_BITS)))
        self._tap(m, "pilots", valid, *out)
        return valid, out

    def _add_guard(self, m: Module, valid: Value, sample: Pair) -> None:
        """Puts the samples in order, and plays the preamble and then each symbol."""
        pages, written = memory(m, width=32, depth=64 * _PAGES), Signal(9)
        # Tones came from -32 up, and not from 0, which inverts every other sample.
        sample = held(m, sample.each(lambda x: rounded(Mux(written[5], -x, x), 2)))
        m.d.sync += written.eq(written + valid)
        stored = held(m, written)
        address = Cat(stored[:6][::-1], stored[6:8])
        write(m, pages, address, sample.each(lambda x: saturated(m, x, 16)).word, held(m, valid))

        place, page, in_preamble = Signal(9), Signal(3), Signal()
        advance = wire(m, ~self.samples_valid | self.samples_ready)
        go = wire(m, advance & (stored[6:] != page))
        ends = wire(m, place == Mux(in_preamble, _PREAMBLE - 1, 79))
        training = [tables.in_time(tables.SHORT, n) for n in range(160)]
        training += [tables.in_time(tables.LONG, n) for n in range(-32, 128)]
        words = [packed(SAMPLE_SCALE * x, 16) for x in training]
        fixed, body = (
            memory(m, width=32, depth=_PREAMBLE, init=words).read_port(),
            pages.read_port(),
        )
        shows_preamble, shows_body = Signal(), Signal()
        m.d.comb += [
            fixed.addr.eq(place),
            fixed.en.eq(advance),
            body.addr.eq(Cat((place + 48)[:6], page[:2])),
            body.en.eq(advance),
            self._drained.eq(go & ends & ~in_preamble),
            Cat(self.samples_i, self.samples_q).eq(Mux(shows_preamble, fixed.data, body.data)),
        ]
        with m.If(advance):
            m.d.sync += [
                self.samples_valid.eq(go),
                self.samples_last.eq(self._drained & ~self._framing & (self._in_flight == 1)),
                shows_preamble.eq(in_preamble),
                shows_body.eq(place >= 16),
            ]
        with m.If(go):
            m.d.sync += [place.eq(Mux(ends, 0, place + 1)), page.eq(page + self._drained)]
        with m.If(self._start | (go & ends)):
            m.d.sync += in_preamble.eq(self._start)
        taken, out = self.samples_valid & self.samples_ready, (self.samples_i, self.samples_q)
        self._tap(m, "preamble", taken & shows_preamble, *out)
        self._tap(m, "ifft", taken & ~shows_preamble & shows_body, *out)
        self._tap(m, "guard", taken & ~shows_preamble, *out)


def _in_bank(tone: int) -> int:
    """Each of the interleaver's 16 columns fills three tones, and the banks take turns at them."""
    return tone // 6 * 3 + tone % 3


def _point(label: int, width: int) -> complex:
    """The first bit is the label's lowest."""
    half = max(width // 2, 1)

    def level(bits: int) -> int:
        binary = 0
        for n in range(half):
            binary = binary << 1 | (binary ^ bits >> n) & 1
        return 2 * binary + 1 - 2**half

    if width == 1:
        return level(label)
    return complex(level(label), level(label >> half)) / math.sqrt(2 * (2**width - 1) / 3)
