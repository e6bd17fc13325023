"""A whole design in simulation, from its serial line's bytes to its converters' samples."""

import numpy as np
from numpy.typing import ArrayLike

from hil.core.arrays import Iq
from hil_drivers.gateware._compile import Compiled, Stream, Wiring, compiled, our_rtl
from hil_drivers.gateware._simulation import Simulation

_WIRING = Wiring(
    sources=(
        Stream("in_valid", "in_ready", ("in_data",)),
        Stream("adc_valid", None, ("adc_i", "adc_q")),
    ),
    sinks=(
        Stream("out_valid", "out_ready", ("out_data", "frequency_hz", "out_last"), "out_last"),
        Stream("dac_valid", None, ("dac_i", "dac_q")),
    ),
)
_CLOCKS_PER_SAMPLE, _FULL_SCALE = 3, 2048
_TAIL_CLOCKS, _TIMEOUT_S = 2000, 600


def compiled_modem(design: str, design_id: int) -> Compiled:
    return compiled(our_rtl("modem", design, design_id), _WIRING)


class SimulatedModem:
    """Its clock runs only while it has something to do."""

    def __init__(self, design: str, design_id: int) -> None:
        self._simulation = Simulation(compiled_modem(design, design_id), timeout_s=_TIMEOUT_S)
        self.frequency_hz = 0

    def exchange(self, octets: bytes) -> tuple[bytes, Iq]:
        """What it answers, and what it sends meanwhile."""
        rows, reply, sent = np.frombuffer(octets, np.uint8), b"", [np.zeros(0, np.complex64)]
        while rows.size:
            turn = self._simulation.run(
                [(rows, 0), ([], 0)], patience=_TAIL_CLOCKS, until_last=True
            )
            out, dac = turn.sinks
            reply, rows = (
                reply + out.unsigned("out_data").astype(np.uint8).tobytes(),
                rows[turn.taken[0] :],
            )
            sent.append(
                ((dac.signed("dac_i") + 1j * dac.signed("dac_q")) / _FULL_SCALE).astype(
                    np.complex64
                )
            )
            for low, high in out.words["frequency_hz"][-1:].tolist():
                self.frequency_hz = high << 32 | low
        return reply, np.concatenate(sent)

    def listen(self, codes: ArrayLike) -> None:
        self._simulation.run([([], 0), (codes, _CLOCKS_PER_SAMPLE)], patience=_TAIL_CLOCKS)

    def close(self) -> None:
        self._simulation.close()
