"""A design on the ULX3S: its PLL, its serial line, and 12-bit converters on its headers."""

from typing import Any

from amaranth import (
    Cat,
    ClockDomain,
    ClockSignal,
    Const,
    Elaboratable,
    Instance,
    Module,
    ResetSignal,
    Signal,
)
from amaranth.build import Attrs, Pins, Resource, Subsignal
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import Component, In, Out
from amaranth_boards import ulx3s

from hil_gateware._parts import held
from hil_gateware._tables import CLOCK_HZ
from hil_gateware.modem import Modem

BAUD = 3_000_000
_BIT_CLOCKS = CLOCK_HZ // BAUD


class SerialLine(Component):
    """8N1."""

    rx: In(1, init=1)
    tx: Out(1, init=1)
    in_valid: Out(1)
    in_data: Out(8)
    out_valid: In(1)
    out_ready: Out(1)
    out_data: In(8)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        line, wait, left = Signal(init=1), Signal(range(_BIT_CLOCKS)), Signal(4)
        m.submodules += FFSynchronizer(self.rx, line, init=1)
        m.d.sync += [self.in_valid.eq(0), wait.eq(wait - wait.any())]
        with m.If((left == 0) & ~line):
            m.d.sync += [left.eq(10), wait.eq(_BIT_CLOCKS // 2 - 1)]
        with m.Elif(left.any() & (wait == 0)):
            m.d.sync += [left.eq(left - 1), wait.eq(_BIT_CLOCKS - 1)]
            with m.If(left == 1):
                m.d.sync += self.in_valid.eq(line)
            with m.Else():
                m.d.sync += self.in_data.eq(Cat(self.in_data[1:], line))

        bits, pause = Signal(9), Signal(range(_BIT_CLOCKS))
        m.d.comb += self.out_ready.eq((bits == 0) & (pause == 0))
        m.d.sync += pause.eq(pause - pause.any())
        with m.If(self.out_ready & self.out_valid):
            m.d.sync += [Cat(self.tx, bits).eq(Cat(Const(0, 1), self.out_data, Const(1, 1)))]
            m.d.sync += pause.eq(_BIT_CLOCKS - 1)
        with m.Elif(bits.any() & (pause == 0)):
            m.d.sync += [Cat(self.tx, bits).eq(bits), pause.eq(_BIT_CLOCKS - 1)]
        return m


def platform_for(size: int) -> Any:
    """The DAC is on header pairs 0 to 12, and the ADC on 14 to 26: I on +, Q on -, then a clock."""

    def converter(name: str, first: int, direction: str) -> Resource:
        def pins(names: str, way: str) -> Pins:
            return Pins(names, dir=way, conn=("gpio", 0))

        parts = [
            Subsignal(part, pins(" ".join(f"{first + n}{side}" for n in range(12)), direction))
            for part, side in ("i+", "q-")
        ]
        clock = Subsignal("clock", pins(f"{first + 12}+", "o"))
        return Resource(name, 0, *parts, clock, Attrs(IO_TYPE="LVCMOS33"))

    platform = getattr(ulx3s, f"ULX3S_{size}F_Platform")()
    platform.add_resources([converter("iq_dac", 0, "o"), converter("iq_adc", 14, "i")])
    return platform


class Board(Elaboratable):
    def __init__(self, modem: Modem) -> None:
        self._modem = modem

    def elaborate(self, platform: Any) -> Module:
        m, locked = Module(), Signal()
        m.domains.sync = domain = ClockDomain()
        m.submodules.pll = Instance(  # 25 MHz / 5 * 12, from an oscillator at 600 MHz
            "EHXPLLL", p_CLKI_DIV=5, p_CLKFB_DIV=12, p_CLKOP_DIV=10, p_CLKOP_CPHASE=4,
            p_CLKOP_ENABLE="ENABLED", p_FEEDBK_PATH="CLKOP", a_ICP_CURRENT="12",
            a_LPF_RESISTOR="8", a_MFG_ENABLE_FILTEROPAMP="1", a_MFG_GMCREF_SEL="2",
            i_CLKI=platform.request("clk25").i, i_CLKFB=ClockSignal(), i_RST=0, i_STDBY=0,
            o_CLKOP=ClockSignal(), o_LOCK=locked,
        )  # fmt: skip
        platform.add_clock_constraint(domain.clk, CLOCK_HZ)
        m.submodules += FFSynchronizer(~locked, ResetSignal(), init=1)
        m.submodules.modem, m.submodules.line = modem, line = self._modem, SerialLine()
        uart, dac, adc = (platform.request(name) for name in ("uart", "iq_dac", "iq_adc"))
        m.d.comb += [
            line.rx.eq(uart.rx.i),
            uart.tx.o.eq(line.tx),
            modem.in_valid.eq(line.in_valid),
            modem.in_data.eq(line.in_data),
            line.out_valid.eq(modem.out_valid),
            line.out_data.eq(modem.out_data),
            modem.out_ready.eq(line.out_ready),
            modem.adc_valid.eq(modem.strobe),
            modem.adc_i.eq(held(m, adc.i.i)),
            modem.adc_q.eq(held(m, adc.q.i)),
        ]
        # The clocks rise in the middle of the three cycles for which a sample stands.
        m.d.sync += [dac.i.o.eq(modem.dac_i), dac.q.o.eq(modem.dac_q)]
        m.d.sync += [pin.clock.o.eq(held(m, modem.strobe, 3)) for pin in (dac, adc)]
        return m
