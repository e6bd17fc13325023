"""A whole design less its pins: the cores, and the commands of the modem protocol."""

from enum import IntEnum
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib.wiring import Component, In, Out

from hil_gateware import _tables as tables
from hil_gateware._bridge import Bridge
from hil_gateware._parts import held, rom
from hil_gateware._queues import MAX_FRAMES, MAX_OCTETS, Listener, Sender

# Whether each transmits, and whether it receives.
DESIGNS = {"transmitter": (True, False), "receiver": (False, True), "transceiver": (True, True)}
_IDENTIFY, _SET, _GET, _READ, _WRITE, _STOP, _QUEUE, _SEND, _FETCH, _COUNTERS = range(1, 11)
_FREQUENCY, _RATE, _RECEIVING, _SENDING = 1, 3, 4, 5
_OK, _UNKNOWN, _BAD_ARGUMENT, _QUEUE_FULL, _UNDERRUN = range(0x80, 0x85)
_PATTERN_GAP_NS = 64_000  # in which the receiver finishes a frame


class Register(IntEnum):
    DESIGN_ID = 0x00
    SCRATCH = 0x04
    CONTROL = 0x08  # bit 0: digital loopback; bit 1: spoil a bit of each PRBS frame
    PATTERN = 0x0C  # writing frames << 16 | length sends them, and is answered when they have gone
    BITS = 0x10
    WRONG_BITS = 0x14
    FRAMES = 0x18


class Modem(Component):
    in_valid: In(1)
    in_ready: Out(1)
    in_data: In(8)
    out_valid: Out(1)
    out_ready: In(1)
    out_data: Out(8)
    out_last: Out(1)
    strobe: Out(1)  # once a sample
    dac_valid: Out(1)  # with `strobe`, while it sends, if only into its own receiver
    dac_i: Out(signed(12))
    dac_q: Out(signed(12))
    adc_valid: In(1)
    adc_i: In(signed(12))
    adc_q: In(signed(12))
    frequency_hz: Out(40)  # kept for an RF front end

    def __init__(self, design: str, design_id: int) -> None:
        super().__init__()
        self._design, self._id = design, design_id
        self._transmits, self._receives = DESIGNS[design]
        self._reply, self._control = Signal(128), Signal(2)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.bridge = bridge = Bridge()
        for name in ("in_valid", "in_data", "out_ready"):
            m.d.comb += getattr(bridge, name).eq(getattr(self, name))
        for name in ("in_ready", "out_valid", "out_data", "out_last"):
            m.d.comb += getattr(self, name).eq(getattr(bridge, name))
        sender = self._part(m, Sender, self._transmits)
        listener = self._part(m, Listener, self._receives)
        tick, loops = Signal(range(tables.CLOCKS_PER_SAMPLE)), self._control[0]
        m.d.sync += [
            tick.eq(Mux(tick == tables.CLOCKS_PER_SAMPLE - 1, 0, tick + 1)),
            self.strobe.eq(tick == 0),
            listener.valid.eq(Mux(loops, self.strobe, self.adc_valid)),
            self.dac_valid.eq((tick == 0) & sender.busy),
        ]
        for sent, dac, adc, heard in (
            (sender.i, self.dac_i, self.adc_i, listener.i),
            (sender.q, self.dac_q, self.adc_q, listener.q),
        ):
            nearest = sent[4:] + (sent[3] & (sent[4:] != 2047))
            m.d.sync += [
                dac.eq(Mux(loops, 0, nearest)),
                heard.eq(Mux(loops, sent, adc.shift_left(4))),
            ]
        m.d.comb += [
            sender.strobe.eq(self.strobe),
            sender.spoil.eq(self._control[1]),
            sender.octet_valid.eq(bridge.octet_valid & (bridge.code == _QUEUE)),
            sender.octet.eq(bridge.octet),
            sender.place.eq(bridge.place),
            listener.place.eq(bridge.place),
        ]
        self._obey(m, bridge, sender, listener)
        return m

    @staticmethod
    def _part(m: Module, kind: Any, present: bool) -> Any:
        """One that is left out has its ports, and they read zero."""
        if not present:
            members = kind.__annotations__.items()
            return type("Absent", (), {name: Signal(member.shape) for name, member in members})
        m.submodules += (part := kind())
        return part

    def _obey(self, m: Module, bridge: Bridge, sender: Sender, listener: Listener) -> None:
        told = {
            "protocol": 1,
            "model": f"sdr-hil 802.11a {self._design}",
            "design_id": f"{self._id:#010x}",
            "max_frames": MAX_FRAMES,
            "max_octets": MAX_OCTETS,
        }
        text = "".join(f"{key}={value}\n" for key, value in told.items()).encode()
        sources = {_IDENTIFY: rom(m, list(text), bridge.place), _FETCH: listener.octet}
        octet = self._reply.word_select(bridge.place[:4], 8)
        for code, source in sources.items():
            octet = Mux(bridge.code == code, source, octet)
        is_pattern, word = bridge.code == _WRITE, bridge.arguments[32:64]
        m.d.sync += [
            bridge.reply_octet.eq(octet),
            sender.length.eq(Mux(is_pattern, word, bridge.size)),
            sender.gap_ns.eq(Mux(is_pattern, _PATTERN_GAP_NS, bridge.arguments)),
            sender.pattern_frames.eq(Mux(is_pattern, word[16:], 0)),
        ]
        sizes = {_SET: 9, _GET: 1, _READ: 4, _WRITE: 8, _SEND: 4}
        misfit = Cat((bridge.code == code) & (bridge.size != n) for code, n in sizes.items()).any()
        asked = held(m, bridge.asked, 2)
        with m.FSM():
            with m.State("idle"), m.If(asked):
                m.d.sync += [
                    bridge.status.eq(Mux(misfit, _BAD_ARGUMENT, _OK)),
                    bridge.reply_size.eq(0),
                ]
                m.next = "answer"
                with m.If(~misfit):
                    m.next = "obey"
            with m.State("obey"):
                m.next = "answer"
                with m.Switch(bridge.code):
                    with m.Case(_IDENTIFY):
                        m.d.sync += bridge.reply_size.eq(len(text))
                    with m.Case(_SET, _GET):
                        self._settings(m, bridge, sender, listener)
                    with m.Case(_READ, _WRITE):
                        self._registers(m, bridge, sender, listener)
                    with m.Case(_STOP):
                        m.d.comb += sender.clear.eq(1)
                    if self._transmits:
                        with m.Case(_QUEUE):
                            self._queue(m, bridge, sender)
                        with m.Case(_SEND):
                            m.d.comb += sender.send.eq(1)
                            m.next = "send"
                    if self._receives:
                        with m.Case(_FETCH):
                            m.d.comb += listener.fetch.eq(1)
                            m.d.sync += bridge.reply_size.eq(listener.length)
                        with m.Case(_COUNTERS):
                            self._say(m, bridge, listener.counters, 16)
                    with m.Default():
                        m.d.sync += bridge.status.eq(_UNKNOWN)
            with m.State("send"), m.If(~sender.busy):
                m.d.comb += sender.clear.eq(1)
                m.d.sync += bridge.status.eq(Mux(sender.starved, _UNDERRUN, _OK))
                m.next = "answer"
            with m.State("answer"):
                m.d.comb += bridge.answered.eq(1)
                m.next = "idle"

    def _say(self, m: Module, bridge: Bridge, value: Value | int, octets: int) -> None:
        m.d.sync += [self._reply.eq(value), bridge.reply_size.eq(octets)]

    def _queue(self, m: Module, bridge: Bridge, sender: Sender) -> None:
        with m.If(bridge.size[12] | (bridge.size == 0)):
            m.d.sync += bridge.status.eq(_BAD_ARGUMENT)
        with m.Elif(~sender.fits):
            m.d.sync += bridge.status.eq(_QUEUE_FULL)
        with m.Else():
            m.d.comb += sender.add.eq(1)
            self._say(m, bridge, sender.queued + 1, 4)

    def _settings(self, m: Module, bridge: Bridge, sender: Sender, listener: Listener) -> None:
        which, value, sets = bridge.arguments[:8], bridge.arguments[8:], bridge.code == _SET
        rate_kbps = Signal(16, init=6000)
        values = {
            _FREQUENCY: self.frequency_hz,
            _RATE: rate_kbps,
            _RECEIVING: listener.keeping,
            _SENDING: 0,
        }
        with m.If(~sets & which.matches(*values)):
            for setting, content in values.items():
                with m.If(which == setting):
                    self._say(m, bridge, content, 8)
        with m.Elif(which == _FREQUENCY):
            m.d.sync += self.frequency_hz.eq(value)
        for number, mode in enumerate(tables.MODES):
            with m.Elif((which == _RATE) & (value == 1000 * mode.mbps)):
                m.d.sync += [rate_kbps.eq(value), sender.rate.eq(8 | number)]
        with m.Elif((which == _RECEIVING) & (value <= self._receives)):
            m.d.comb += listener.clear.eq(value[0])
            m.d.sync += listener.keeping.eq(value[0])
        with m.Else():
            m.d.sync += bridge.status.eq(_BAD_ARGUMENT)

    def _registers(self, m: Module, bridge: Bridge, sender: Sender, listener: Listener) -> None:
        address, value, scratch = bridge.arguments[:32], bridge.arguments[32:64], Signal(32)
        counts = (listener.pattern_counters.word_select(n, 32) for n in range(3))
        contents = dict(zip(Register, (self._id, scratch, self._control, 0, *counts), strict=True))
        with m.If(bridge.code == _READ):
            self._say(m, bridge, 0, 4)
            for register, content in contents.items():
                with m.If(address == register):
                    self._say(m, bridge, content, 4)
        with m.Elif(address == Register.SCRATCH):
            m.d.sync += scratch.eq(value)
        with m.Elif(address == Register.CONTROL):
            m.d.sync += self._control.eq(value)
            m.d.comb += listener.restart_count.eq(1)
        with m.Elif((address == Register.PATTERN) & value[:12].any() & value[16:].any()):
            m.d.comb += sender.send.eq(1)
            m.next = "send"
