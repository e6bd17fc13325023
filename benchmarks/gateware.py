"""The compiled simulation beside Amaranth's own simulator, on the same design and input."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from amaranth.sim import Simulator

from benchmarks.harness import Figure, seconds
from hil.phy.dot11a import Dot11a
from hil_drivers.gateware._compile import compiled, our_rtl
from hil_drivers.gateware._port_map import OUR_PORTS
from hil_drivers.gateware._simulation import Simulation
from hil_gateware.receiver import Receiver

_REPEATS = 50


def figures() -> Iterator[Figure]:
    phy, rng = Dot11a(), np.random.default_rng(0)
    psdu = phy.random_psdu(300, rng)
    iq = np.pad(phy.transmit([psdu], rate_mbps=54, rng=rng).iq[0], (100, 500))
    rows, heard = np.rint(iq.view(np.float32) * 32768).astype(int).reshape(-1, 2), bytearray()

    async def feed(context: Any) -> None:
        for i, q in rows.tolist():
            context.set(design.samples_i, i)
            context.set(design.samples_q, q)
            for clock in range(3):
                context.set(design.samples_valid, clock == 0)
                heard.extend([context.get(design.octets_data)] * context.get(design.octets_valid))
                await context.tick()

    simulator = Simulator(design := Receiver())
    simulator.add_clock(1 / 60e6)
    simulator.add_testbench(feed)
    theirs = 3 * len(rows) / seconds(simulator.run)
    program, turns = (
        compiled(our_rtl("core", "receiver"), OUR_PORTS["receiver"].receive_wiring()),
        [],
    )
    with Simulation(program, timeout_s=600) as simulation:
        many = np.tile(rows, (_REPEATS, 1))
        ours = (
            3 * len(many) / seconds(lambda: turns.append(simulation.run([(many, 3)], patience=3)))
        )
    if not heard == psdu == bytes(turns[0].sinks[0].unsigned("octets_data").tolist()[: len(psdu)]):
        raise SystemExit("the two simulators disagree")
    yield Figure(
        "compiled / Amaranth's simulator, in clocks",
        ours / theirs,
        f"{ours:.0f} and {theirs:.0f} a second",
        at_least=50,
    )
