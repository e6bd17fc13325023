"""The two profiles."""

from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Literal

from pydantic import model_validator

from hil.phy.limit_set import LimitSet, Rule, shipped_limits
from hil.phy.uwb import _format as fmt
from hil.phy.uwb._model import MultibandOfdm

_FIRST_FIXED_TFC = 5


class Ecma368(MultibandOfdm):
    """The ECMA-368 reference transmitter and receiver.

    >>> import numpy as np
    >>> phy = Ecma368(tfc=3)
    >>> sent = phy.transmit([phy.with_fcs(b"hello")], rate_mbps=480, rng=np.random.default_rng(0))
    >>> [(frame.psdu[:-4], frame.details["tfc"]) for frame in Ecma368().receive(sent.iq[0])]
    [(b'hello', 3)]
    """

    name: ClassVar[str] = "ecma-368"
    group_tfcs: ClassVar[dict[int, tuple[int, ...]]] = {
        group: (5, 6, 8) if group == 5 else tuple(range(1, 11)) for group in fmt.GROUPS
    }
    known_tfcs: ClassVar[int] = 10
    names_its_code: ClassVar[bool] = True

    band: int | None = None  # stands for the band group and TFC that stay on it
    tx_attenuation_db: Literal[0, 2, 4, 6, 8, 10, 12] = 0  # that the transmitter is set to

    @model_validator(mode="before")
    @classmethod
    def _one_band(cls, given: Any) -> Any:
        if not isinstance(given, dict) or (band := given.get("band")) is None:
            return given
        homes = [
            {"band_group": group, "tfc": _FIRST_FIXED_TFC + bands.index(band)}
            for group, bands in fmt.GROUPS.items()
            if band in bands
        ]
        if not homes:
            choices = ", ".join(map(str, range(1, 15)))
            raise ValueError(f"{cls.name} has no band {band!r}. Choose from: {choices}")
        for home in homes:
            if all(given.get(key, value) == value for key, value in home.items()):
                return given | home
        raise ValueError(
            f"band {band} is TFC {homes[0]['tfc']} of band group {homes[0]['band_group']}. Give "
            "either band, or band_group and tfc"
        )

    def _own_mode(self, mode: fmt.Mode) -> fmt.Mode:
        return replace(mode, dcm=mode.copies == 1)

    def rule(
        self, limits: LimitSet, name: str, *, rate_mbps: float, frequency_hz: float | None
    ) -> Rule:
        if name == "evm_db" and self.tx_attenuation_db:
            name = "evm_2_to_6_db" if self.tx_attenuation_db <= 6 else "evm_8_to_12_db"
        return super().rule(limits, name, rate_mbps=rate_mbps, frequency_hz=frequency_hz)


class Mboa(MultibandOfdm):
    """The MBOA proposal, with 110 Mb/s in place of 106.7 and QPSK at every rate."""

    name: ClassVar[str] = "mboa"
    # The proposal's two codes for the two bands of group 5 are numbered 5 and 6 here.
    group_tfcs: ClassVar[dict[int, tuple[int, ...]]] = {
        group: (5, 6) if group == 5 else (1, 2, 3, 4) for group in range(1, 6)
    }
    known_tfcs: ClassVar[int] = 4
    names_its_code: ClassVar[bool] = False

    def _own_mode(self, mode: fmt.Mode) -> fmt.Mode:
        return replace(mode, mbps=110, code_rate="11/32") if mode.rate_field == 2 else mode

    @classmethod
    def standard(cls) -> LimitSet:
        return shipped_limits(Path(__file__).with_name("limits-mboa.yaml"))
