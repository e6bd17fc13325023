"""The modem protocol's framing: SLIP, with a sequence number, a code and a CRC-32."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib.wiring import Component, In, Out

from hil_gateware._parts import CRC_RESIDUE, CRC_START, crc_step, held, wire

_END, _ESCAPE, _ESCAPED_END, _ESCAPED_ESCAPE = 0xC0, 0xDB, 0xDC, 0xDD
_HEAD, _CRC, _ARGUMENT_OCTETS = 3, 4, 9


class Bridge(Component):
    in_valid: In(1)
    in_ready: Out(1)
    in_data: In(8)
    out_valid: Out(1)
    out_ready: In(1)
    out_data: Out(8)
    out_last: Out(1)
    # A payload's octets, and then its CRC's, before they are known to be sound.
    octet_valid: Out(1)
    octet: Out(8)
    place: Out(13)  # of that octet, or of the reply's that is wanted
    # From `asked` until `answered`, these stand.
    asked: Out(1)
    code: Out(8)
    arguments: Out(8 * _ARGUMENT_OCTETS)
    size: Out(13)
    answered: In(1)
    status: In(8)
    reply_size: In(12)
    reply_octet: In(8)  # two clocks after `place`

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        head, count = Signal(8 * (_HEAD + _ARGUMENT_OCTETS)), Signal(13)
        crc, escaped, octet, pause = Signal(32, init=CRC_START), Signal(), self.octet, Signal(2)
        following = crc_step(m, crc, octet)
        m.d.comb += [Cat(self.code, self.arguments).eq(head[16:]), self.place.eq(count - _HEAD)]
        m.d.sync += self.size.eq(count - _HEAD - _CRC)
        body = held(m, self.reply_size + _HEAD)
        special = wire(m, octet.matches(_END, _ESCAPE))

        def afresh(state: str) -> None:
            m.d.sync += [count.eq(0), crc.eq(CRC_START), escaped.eq(0)]
            m.next = state

        with m.FSM():
            with m.State("listen"):
                m.d.comb += self.in_ready.eq(1)
                with m.If(self.in_valid & (self.in_data == _END)):
                    with m.If((count >= _HEAD + _CRC) & (crc == CRC_RESIDUE)):
                        m.next = "asked"
                    with m.Else():
                        afresh("listen")
                with m.Elif(self.in_valid):
                    plain = Mux(self.in_data == _ESCAPED_END, _END, _ESCAPE)
                    m.d.sync += octet.eq(Mux(escaped, plain, self.in_data))
                    m.d.sync += escaped.eq(self.in_data == _ESCAPE)
                    with m.If(self.in_data != _ESCAPE):
                        m.next = "store"
            with m.State("store"):
                m.d.comb += self.octet_valid.eq(count >= _HEAD)
                m.d.sync += [crc.eq(following), count.eq(count + ~count.all())]
                for n in range(len(head) // 8):
                    with m.If(count == n):
                        m.d.sync += head.word_select(n, 8).eq(octet)
                m.next = "listen"
            with m.State("asked"):
                m.d.comb += self.asked.eq(1)
                m.next = "busy"
            with m.State("busy"), m.If(self.answered):
                afresh("open")
            with m.State("open"):
                m.d.comb += [self.out_valid.eq(1), self.out_data.eq(_END)]
                with m.If(self.out_ready):
                    m.next = "load"
            with m.State("load"):
                first = Cat(head[:16], self.status).word_select(count[:2], 8)
                m.d.sync += pause.eq(pause + 1)
                m.d.sync += octet.eq(
                    Mux(count < _HEAD, first, Mux(count < body, self.reply_octet, ~crc))
                )
                with m.If(pause.all()):
                    m.next = "emit"
            with m.State("emit"):
                second = Mux(octet == _END, _ESCAPED_END, _ESCAPED_ESCAPE)
                m.d.comb += self.out_valid.eq(1)
                m.d.comb += self.out_data.eq(Mux(special, Mux(escaped, second, _ESCAPE), octet))
                with m.If(self.out_ready & special & ~escaped):
                    m.d.sync += escaped.eq(1)
                with m.Elif(self.out_ready):
                    m.d.sync += [escaped.eq(0), count.eq(count + 1)]
                    m.d.sync += crc.eq(Mux(count < body, following, crc[8:]))
                    m.next = "load"
                    with m.If(count == body + _CRC - 1):
                        m.next = "close"
            with m.State("close"):
                m.d.comb += [self.out_valid.eq(1), self.out_data.eq(_END), self.out_last.eq(1)]
                with m.If(self.out_ready):
                    afresh("listen")
        return m
