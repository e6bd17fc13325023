"""`link_budget`: a budget on paper, but with the Eb/N0 that the receiver is measured to need."""

import math
from typing import ClassVar

import scipy
from pydantic import Field

from hil.bench import Link
from hil.channel import thermal_mw_per_hz
from hil.measure.intervals import Mapped, Tally
from hil.measure.levels import db
from hil.measure.verdicts import Evidence
from hil.phy import Phy
from hil.procedures._base import Outcome, PointContext
from hil.procedures._rounds import Round, Rounds, why_no_per
from hil.procedures.searches import Searching, curve_of


class LinkBudget(Searching):
    """The power, the antennas, the path and the noise figure are the plan's word."""

    measurements: ClassVar[tuple[str, ...]] = (
        "link_margin_db",
        "range_m",
        "required_ebn0_db",
        "sensitivity_dbm",
        "path_loss_db",
        "received_dbm",
        "bit_noise_dbm",
        "frames_sent",
    )

    distance_m: float = Field(ge=0.01, le=1e9)
    tx_power_dbm: float = Field(ge=-200, le=100)
    noise_figure_db: float = Field(ge=0, le=100)
    tx_antenna_dbi: float = Field(0, ge=-100, le=100)
    rx_antenna_dbi: float = Field(0, ge=-100, le=100)
    path_loss_exponent: float = Field(2, ge=1, le=8)  # beyond the first metre
    resolution_db: float = Field(0.25, ge=0.02, le=10)

    def why_not_applicable(self, link: Link) -> str | None:
        return super().why_not_applicable(link) or why_no_per(link, adds_noise=True)

    def _centre_hz(self, phy: Phy, tuned_hz: float | None) -> float:
        """The geometric mean of the signal's edges."""
        bands = None if self.frequency_hz else phy.bands()
        centres_hz = bands.centres_hz if bands else [tuned_hz or phy.usual_frequency_hz]
        low_hz, high_hz = min(centres_hz) - phy.width_hz / 2, max(centres_hz) + phy.width_hz / 2
        return math.sqrt(low_hz * high_hz) if low_hz > 0 else centres_hz[0]

    def run(self, context: PointContext) -> list[Outcome]:
        phy, rounds = context.phy, Rounds(context, self.rate_mbps, self.length)
        rounds.listen_first()
        offset_db = phy.snr_db_for(0, self.rate_mbps)

        def send(ebn0_db: float, count: int) -> tuple[float, Round]:
            rounds.snr_db = ebn0_db + offset_db
            return ebn0_db, rounds.send(count)

        ideal_db = phy.required_snr_db(self.rate_mbps, length=self.length, per=self.target(context))
        span = (ideal_db - offset_db - 3, ideal_db - offset_db + 30)
        search, round = self.search(context, span, self.resolution_db, send)
        wavelength_m = scipy.constants.c / self._centre_hz(phy, context.frequency_hz)
        decade_db = 10 * self.path_loss_exponent
        loss_db = 2 * db(4 * math.pi / wavelength_m) + decade_db * math.log10(self.distance_m)
        received_dbm = self.tx_power_dbm + self.tx_antenna_dbi + self.rx_antenna_dbi - loss_db
        noise_dbm = db(thermal_mw_per_hz(self.noise_figure_db) * self.rate_mbps * 1e6)
        margin = search.crossing.moved(times=-1, plus=received_dbm - noise_dbm)

        def range_m(margin_db: float) -> float:
            return float(self.distance_m * 10 ** (margin_db / decade_db))

        reach = Mapped(
            margin, range_m(margin.value), lambda *ends: (range_m(ends[0]), range_m(ends[1]))
        )
        evidence: dict[str, Evidence | str] = {
            "link_margin_db": Evidence(margin),
            "range_m": Evidence(reach),
            "required_ebn0_db": Evidence(search.crossing),
            "sensitivity_dbm": Evidence(search.crossing.moved(plus=noise_dbm)),
            "path_loss_db": Evidence(Tally(loss_db)),
            "received_dbm": Evidence(Tally(received_dbm)),
            "bit_noise_dbm": Evidence(Tally(noise_dbm)),
            "frames_sent": Evidence(Tally(search.frames)),
        }
        return self.concluded(context, evidence, curve_of(search), round)
