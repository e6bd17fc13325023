"""Frames on their way to the transmitter and from the receiver, and the PRBS that can stand in."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, ResetInserter, Signal, Value, signed
from amaranth.lib.fifo import SyncFIFO
from amaranth.lib.wiring import Component, In, Out

from hil_gateware._parts import held, memory, read, scrambler_step, wire, write
from hil_gateware._tables import HEADER_MODE
from hil_gateware.receiver import Receiver
from hil_gateware.transmitter import Transmitter

MAX_FRAMES, MAX_OCTETS = 64, 1 << 14
_SAMPLE_NS = 50
_PRBS_START = 0x2A5C_93E1


def prbs(m: Module, restart: Value, step: Value) -> Value:
    """PRBS-31 (x^31 + x^28 + 1), an octet at a time. The earliest bit is the lowest."""
    state = Signal(31, init=_PRBS_START)
    with m.If(restart):
        m.d.sync += state.eq(_PRBS_START)
    with m.Elif(step):
        m.d.sync += state.eq(Cat(state[8:], state[:8] ^ state[3:11]))
    return state[:8]


class Sender(Component):
    strobe: In(1)  # once a sample
    rate: In(4, init=8 | HEADER_MODE)
    gap_ns: In(32)
    # Octets go in beyond the queue's end, and `add` takes `length` of them into it.
    octet_valid: In(1)
    octet: In(8)
    place: In(13)
    length: In(12)
    add: In(1)
    fits: Out(1)
    queued: Out(7)
    clear: In(1)
    send: In(1)
    pattern_frames: In(16)  # with `send`: so many of the PRBS, in place of the queue
    spoil: In(1)  # the first bit of each of those
    busy: Out(1)
    starved: Out(1)
    i: Out(signed(16))
    q: Out(signed(16))

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.transmitter = tx = Transmitter()
        lengths = SyncFIFO(width=12, depth=MAX_FRAMES)
        m.submodules.lengths = ResetInserter(self.clear)(lengths)
        octets, end, place = memory(m, width=8, depth=MAX_OCTETS), Signal(15), Signal(14)
        address, taken = wire(m, end + self.place), wire(m, tx.octets_valid & tx.octets_ready)
        write(m, octets, address, self.octet, self.octet_valid & (address < MAX_OCTETS))
        left, frames, is_pattern, begins = Signal(12), Signal(16), Signal(), Signal()
        wait_ns, lit = Signal(signed(33)), Signal()
        pattern = prbs(m, begins, taken) ^ (self.spoil & (left == tx.length))
        m.d.comb += [
            lengths.w_data.eq(self.length),
            lengths.w_en.eq(self.add),
            self.fits.eq(lengths.w_rdy & (end + self.length <= MAX_OCTETS)),
            self.queued.eq(lengths.level),
            tx.rate.eq(self.rate),
            tx.octets_valid.eq(left.any()),
            tx.octets_data.eq(Mux(is_pattern, pattern, read(m, octets, place + taken))),
            tx.samples_ready.eq(self.strobe),
        ]
        m.d.sync += [left.eq(left - taken), place.eq(place + taken)]
        with m.If(self.strobe):
            m.d.sync += [
                Cat(self.i, self.q).eq(Mux(tx.samples_valid, Cat(tx.samples_i, tx.samples_q), 0)),
                lit.eq(Mux(tx.samples_valid, ~tx.samples_last, lit)),
                self.starved.eq(self.starved | (lit & ~tx.samples_valid)),
                wait_ns.eq(wait_ns - Mux(wait_ns[-1], 0, _SAMPLE_NS)),
            ]
        with m.If(self.add):
            m.d.sync += end.eq(end + self.length)
        with m.If(self.clear):
            m.d.sync += end.eq(0)
        seed = Signal(7, init=0b1011101)
        m.d.comb += tx.seed.eq(seed)
        with m.FSM() as machine:
            with m.State("idle"), m.If(self.send):
                m.d.sync += [
                    place.eq(0),
                    self.starved.eq(0),
                    is_pattern.eq(self.pattern_frames.any()),
                ]
                m.d.sync += frames.eq(
                    Mux(self.pattern_frames.any(), self.pattern_frames, self.queued)
                )
                m.next = "next"
            with m.State("next"):
                length = Mux(is_pattern, self.length, lengths.r_data)
                m.next = "idle"
                with m.If(frames.any()):
                    m.d.comb += [begins.eq(1), lengths.r_en.eq(~is_pattern)]
                    m.d.sync += [tx.length.eq(length), left.eq(length), frames.eq(frames - 1)]
                    m.d.sync += seed.eq(scrambler_step(seed)[1])
                    m.next = "frame"
            with m.State("frame"), m.If(self.strobe & tx.samples_valid & tx.samples_last):
                m.d.sync += wait_ns.eq(self.gap_ns)
                m.next = "gap"
            with m.State("gap"), m.If(wait_ns[-1]):
                m.next = "next"
        m.d.comb += self.busy.eq(~machine.ongoing("idle"))
        return m


class Listener(Component):
    valid: In(1)
    i: In(signed(16))
    q: In(signed(16))
    keeping: In(1)
    clear: In(1)
    counters: Out(128)  # good, bad, waiting and dropped frames
    length: Out(12)  # of the oldest frame, or 0
    fetch: In(1)  # takes it off the queue, and points `place` into it
    place: In(12)
    octet: Out(8)
    restart_count: In(1)
    pattern_counters: Out(96)  # bits, wrong bits and frames, against the PRBS

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.receiver = rx = Receiver()
        m.d.comb += [
            rx.samples_valid.eq(self.valid),
            rx.samples_i.eq(self.i),
            rx.samples_q.eq(self.q),
        ]
        ends = wire(m, rx.octets_valid & rx.octets_last)
        self._keep(m, rx, ends)
        bits, wrong, frames = (self.pattern_counters.word_select(n, 32) for n in range(3))
        differences = held(m, sum(rx.octets_data ^ prbs(m, ends, rx.octets_valid)))
        counts, ended = held(m, rx.octets_valid), held(m, ends)
        with m.If(self.restart_count):
            m.d.sync += self.pattern_counters.eq(0)
        with m.Elif(counts):
            m.d.sync += [bits.eq(bits + 8), wrong.eq(wrong + differences)]
            m.d.sync += frames.eq(frames + ended)
        return m

    def _keep(self, m: Module, rx: Receiver, ends: Value) -> None:
        lengths = SyncFIFO(width=12, depth=MAX_FRAMES)
        m.submodules.lengths = ResetInserter(self.clear)(lengths)
        octets, oldest, newest, shown = (
            memory(m, width=8, depth=MAX_OCTETS),
            *(Signal(15) for _ in range(3)),
        )
        size, lost, good, bad, dropped = Signal(12), Signal(), Signal(32), Signal(32), Signal(32)
        # A frame that is being fetched is off the queue, and still must not be overwritten.
        room = held(m, (newest + size - shown)[:15] < MAX_OCTETS)
        kept = wire(m, room & ~lost & lengths.w_rdy)
        write(m, octets, newest + size, rx.octets_data, rx.octets_valid & room)
        m.d.comb += [
            self.counters.eq(
                Cat(good, bad, lengths.level, Const(0, 32 - len(lengths.level)), dropped)
            ),
            self.length.eq(Mux(lengths.r_rdy, lengths.r_data, 0)),
            self.octet.eq(read(m, octets, shown + self.place)),
            lengths.w_data.eq(size + 1),
            lengths.w_en.eq(ends & self.keeping & kept),
            lengths.r_en.eq(self.fetch),
        ]
        with m.If(rx.octets_valid):
            m.d.sync += [size.eq(Mux(ends, 0, size + 1)), lost.eq(~ends & (lost | ~room))]
        with m.If(ends & self.keeping):
            m.d.sync += [good.eq(good + rx.fcs_ok), bad.eq(bad + ~rx.fcs_ok)]
            m.d.sync += [
                dropped.eq(dropped + ~kept),
                newest.eq(Mux(kept, newest + size + 1, newest)),
            ]
        with m.If(self.fetch):
            m.d.sync += [shown.eq(oldest), oldest.eq(oldest + self.length)]
        with m.If(self.clear):
            m.d.sync += [count.eq(0) for count in (good, bad, dropped)]
            m.d.sync += [oldest.eq(newest), shown.eq(newest)]
