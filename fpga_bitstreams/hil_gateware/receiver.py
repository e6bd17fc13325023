"""The receiver. Samples wait in a ring while the detector finds a frame and its header is read.

From there each symbol goes through as a burst of 64 clocks, with at most four on their way.
"""

from typing import Any

from amaranth import Cat, EnableInserter, Module, Mux, Signal, Value, signed
from amaranth.lib.fifo import SyncFIFO
from amaranth.lib.wiring import Component, In, Out

from hil_gateware import _tables as tables
from hil_gateware._detector import GAIN_SHIFT, Detector
from hil_gateware._equaliser import SOFT_BITS, Equaliser
from hil_gateware._fft import fft
from hil_gateware._parts import (
    CRC_RESIDUE,
    CRC_START,
    Pair,
    crc_step,
    held,
    linear,
    memory,
    narrowed,
    read,
    rom,
    rounded,
    saturated,
    table,
    turned_back,
    wire,
    write,
)
from hil_gateware._viterbi import Viterbi

_RING, _MOST_BEHIND = 2048, 1500  # the rest is for a frame that interrupts another
_PAGES = 4
_EARLY = 4  # samples of each window are from the guard interval, for echoes that come first
_PUNCTURED = 7


class Receiver(Component):
    """It keeps up with a sample every third clock. `octets` cannot be held back.

    A frame that the next one interrupts ends early, without `fcs_ok`.
    """

    samples_valid: In(1)
    samples_ready: Out(1)
    samples_i: In(signed(16))
    samples_q: In(signed(16))
    octets_valid: Out(1)
    octets_data: Out(8)
    octets_last: Out(1)
    fcs_ok: Out(1)  # with `octets_last`
    rate: Out(4)
    length: Out(12)

    def __init__(self) -> None:
        super().__init__()
        self._mode, self._in_header = Signal(3), Signal()
        self._block_start, self._block_bits = Signal(), Signal(16)
        self._in_flight, self._fed, self._all_read = Signal(range(_PAGES + 1)), Signal(), Signal()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.equaliser = equaliser = Equaliser()
        m.submodules.viterbi = viterbi = Viterbi()
        header, decoded = self._deframe(m, viterbi), held(m, viterbi.finished, 3)
        valid, point = fft(m, *self._read_symbols(m, equaliser.start, decoded, header))
        m.d.comb += [
            equaliser.bin_valid.eq(held(m, valid)),
            equaliser.bin.eq(held(m, point.each(lambda part: saturated(m, part, 16)).word)),
            viterbi.start.eq(self._block_start),
        ]
        modulation = table(m, [mode.modulation for mode in tables.MODES], self._mode)
        m.d.sync += equaliser.modulation.eq(modulation)
        self._deinterleave(m, equaliser, viterbi)
        return m

    def _read_symbols(
        self, m: Module, begin: Signal, decoded: Value, header: Value
    ) -> tuple[Value, Pair]:
        taken, detector = wire(m, self.samples_valid & self.samples_ready), Detector()
        m.submodules.detector = EnableInserter(taken)(detector)
        finding = Cat(detector.start, detector.step, detector.gain, detector.sure)
        m.submodules.found = found = SyncFIFO(width=len(finding), depth=4)
        ring = memory(m, width=32, depth=_RING)
        write(m, ring, detector.position, detector.centred, taken)
        m.d.comb += [
            detector.i.eq(self.samples_i),
            detector.q.eq(self.samples_q),
            found.w_data.eq(finding),
            found.w_en.eq(taken & detector.found),
        ]
        body, step, gain = Signal(16), Signal(signed(16)), Signal(17)
        phase, place, reading, busy = Signal(18), Signal(6), Signal(), Signal()
        blocks, bits_left, launch = Signal(2), Signal(signed(17)), Signal()
        behind = held(m, narrowed(detector.position - body, 16))
        overtaken = held(m, found.r_rdy & (narrowed(body - found.r_data[:16], 16) > -128))
        m.d.sync += [
            self.samples_ready.eq(~busy | (behind < _MOST_BEHIND)),
            self._in_flight.eq(self._in_flight + launch - self._fed),
            self._block_start.eq(0),
        ]
        with m.FSM():
            with m.State("idle"):
                m.d.comb += [found.r_en.eq(1), begin.eq(found.r_rdy)]
                m.d.sync += busy.eq(0)
                with m.If(found.r_rdy):
                    m.d.sync += Cat(body, step, gain).eq(found.r_data)
                    m.d.sync += [blocks.eq(0), self._in_header.eq(1)]
                    self._begin_block(m, bits_left, tables.HEADER_MODE, 24)
                    m.next = "pause"
            with m.State("pause"):
                m.next = "wait"
            with m.State("wait"):
                m.d.sync += busy.eq(1)
                with m.If((behind >= 64) & (self._in_flight < _PAGES)):
                    m.d.comb += launch.eq(blocks >= 2)
                    with m.If(launch):
                        size = table(m, [mode.data_bits for mode in tables.MODES], self._mode)
                        m.d.sync += bits_left.eq(bits_left - size)
                    m.next = "read"
            with m.State("read"):
                m.d.comb += reading.eq(1)
                # The early samples are read last, which leaves no slope across the tones.
                jump = Mux(place == 63 - _EARLY, -step.shift_left(6), 0)
                m.d.sync += [place.eq(place + 1), phase.eq(phase + step + jump)]
                with m.If(place.all()):
                    m.next = "next"
            with m.State("next"):
                guard = blocks.any()
                m.d.sync += [
                    body.eq(body + Mux(guard, 80, 64)),
                    phase.eq(phase + step.shift_left(6) + Mux(guard, step.shift_left(4), 0)),
                    blocks.eq(blocks + (blocks != 2)),
                ]
                m.next = "pause"
                m.d.comb += found.r_en.eq(overtaken & ~found.r_data[-1] & ~self._in_header)
                with m.If((bits_left <= 0) | (overtaken & found.r_data[-1] & ~self._in_header)):
                    m.d.sync += self._all_read.eq(1)
                    m.next = "decode"
            with m.State("decode"), m.If(decoded):
                sound = ~header[:18].xor() & header[3] & ~header[4] & header[5:17].any()
                m.next = "idle"
                with m.If(self._in_header & sound):
                    m.d.sync += [self.rate.eq(header), self.length.eq(header[5:17])]
                    m.d.sync += self._in_header.eq(0)
                    self._begin_block(m, bits_left, header[:3], header[5:17].shift_left(3) + 22)
                    m.next = "pause"
        address = body + place - Mux(place >= 64 - _EARLY, 64, 0)
        sample = held(m, Pair.of(read(m, ring, held(m, address))))
        scaled = held(m, sample.each(lambda part: part * gain))
        # Twelve bits a part, so that the magnitude fits in the FFT's thirteen.
        level = held(m, scaled.each(lambda part: saturated(m, rounded(part, GAIN_SHIFT), 12)))
        return held(m, reading, 8), turned_back(m, level, held(m, phase, 3), bits=13)

    def _begin_block(self, m: Module, bits_left: Signal, mode: Value, bits: Value) -> None:
        m.d.sync += [
            self._mode.eq(mode),
            bits_left.eq(bits),
            self._block_bits.eq(bits),
            self._block_start.eq(1),
            self._all_read.eq(0),
        ]

    def _deinterleave(self, m: Module, equaliser: Equaliser, viterbi: Viterbi) -> None:
        """One table undoes the interleaver and the puncturer."""
        pages, tone, filled = (
            memory(m, width=6 * SOFT_BITS, depth=64 * _PAGES),
            Signal(6),
            Signal(3),
        )
        write(m, pages, Cat(tone, filled[:2]), equaliser.soft, equaliser.soft_valid)
        with m.If(equaliser.soft_valid):
            m.d.sync += [tone.eq(Mux(tone == 47, 0, tone + 1)), filled.eq(filled + (tone == 47))]
        page, place, left = Signal(3), Signal(8), Signal(16)
        go = wire(m, page != filled)
        size = held(m, table(m, [mode.data_bits - 1 for mode in tables.MODES], self._mode))
        m.d.comb += self._fed.eq(go & ((place == size) | (left == 1)))
        with m.If(self._block_start):
            m.d.sync += left.eq(self._block_bits)
        with m.Elif(go):
            m.d.sync += [left.eq(left - 1), page.eq(page + self._fed)]
            m.d.sync += place.eq(Mux(self._fed, 0, place + 1))
        for which, soft in enumerate((viterbi.a, viterbi.b)):
            sources = [n for mode in tables.MODES for n in _sources(mode)[which::2]]
            source = rom(m, sources, Cat(place, self._mode))
            word = read(m, pages, Cat(source[3:], held(m, page[:2])))
            m.d.sync += soft.eq(word.word_select(held(m, source[:3]), SOFT_BITS))
        last = self._fed & self._all_read & (self._in_flight == 1)
        m.d.comb += [viterbi.valid.eq(held(m, go, 3)), viterbi.last.eq(held(m, last, 3))]

    def _deframe(self, m: Module, viterbi: Viterbi) -> Signal:
        """Descrambles the PSDU and checks it. Gives the header."""
        header, pairs, count, whole = Signal(24), Signal(2), Signal(13), Signal()
        state, crc, owed = Signal(7), Signal(32), Signal()
        m.d.sync += [whole.eq(viterbi.pair_valid & pairs.all()), self.octets_valid.eq(0)]
        with m.If(viterbi.pair_valid):
            m.d.sync += [header.eq(Cat(header[2:], viterbi.pair)), pairs.eq(pairs + 1)]
        finished = held(m, viterbi.finished, 2)
        octet, noise = header[16:], linear(m, _next_eight, state, 8)
        with m.If(whole & ~self._in_header):
            # SERVICE begins with zeros, so its first octet is the scrambler's own output.
            m.d.sync += [count.eq(count + 1), state.eq(Mux(count == 0, octet, noise)[1:])]
            with m.If(count >= 2):
                plain, last = wire(m, octet ^ noise), count == self.length + 1
                m.d.sync += [self.octets_valid.eq(1), self.octets_data.eq(plain)]
                m.d.sync += [self.octets_last.eq(last), owed.eq(~last)]
                m.d.sync += crc.eq(crc_step(m, crc, plain))
        with m.Elif(owed & finished):
            m.d.sync += [self.octets_valid.eq(1), self.octets_last.eq(1), owed.eq(0), crc.eq(0)]
        with m.If(self._block_start):
            m.d.sync += [pairs.eq(0), count.eq(0), crc.eq(CRC_START)]
        m.d.comb += self.fcs_ok.eq(crc == CRC_RESIDUE)
        return header


def _next_eight(last_seven: int) -> int:
    """Of the scrambler's outputs. The earliest is the lowest."""
    for n in range(8):
        last_seven |= ((last_seven >> n ^ last_seven >> n + 3) & 1) << n + 7
    return last_seven >> 7


def _sources(mode: tables.Mode) -> list[int]:
    """For each bit that leaves the encoder, its tone and its place among that tone's soft bits."""
    pattern, half = tables.KEPT[mode.coding], max(tables.BITS_PER_POINT[mode.modulation] // 2, 1)
    sources, sent = [], 0
    for n in range(512):
        if n < 2 * mode.data_bits and pattern[n // 2 % len(pattern)] >> n % 2 & 1:
            tone, bit = tables.interleaved(sent, mode.modulation)
            sources.append(tone << 3 | 3 * (bit // half) + bit % half)
            sent += 1
        else:
            sources.append(_PUNCTURED)
    return sources
