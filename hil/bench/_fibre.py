"""A link's modelled fibre."""

from dataclasses import replace

import numpy as np

from hil.bench._conditions import Conditions
from hil.bench._schema import LinkFile
from hil.bench._signals import Burst
from hil.channel.fibre import Fibre, over_fibre
from hil.core.errors import NotApplicable


def fibre_of(link: LinkFile, given: Conditions) -> Fibre | None:
    """The link's own with a point's changes. A point can also put one into any link."""
    if link.kind != "fibre" and given.fibre is None:
        return None
    return (link.fibre or Fibre()).changed(**given.fibre or {})


def carriers_hz(link: LinkFile, given: Conditions) -> tuple[float, ...]:
    """On which the signal crosses the fibre. A slowed radio's own frequency is not the PHY's."""
    if given.bands:
        return tuple(sorted(set(given.bands.centres_hz)))
    own_hz = link.frequency_hz if link.clock_scale == 1 else None
    return (given.frequency_hz or own_hz or given.usual_frequency_hz or 0,)


def across(burst: Burst, fibre: Fibre, link: LinkFile, given: Conditions) -> Burst:
    carrier_hz = carriers_hz(link, given)[0]
    if 2 * carrier_hz < max(given.width_hz, burst.sample_rate_hz):
        raise NotApplicable(
            f"samples at {burst.sample_rate_hz / 1e6:g} MS/s do not fit on a carrier of "
            f"{carrier_hz / 1e6:g} MHz in the fibre; give a higher frequency_hz"
        )
    iq = over_fibre(
        burst.iq, fibre, sample_rate_hz=burst.sample_rate_hz, carrier_hz=carrier_hz,
        frame_power=burst.frame_power, frame_starts=burst.frame_starts, bands=given.bands,
        base_rate_hz=given.sample_rate_hz, rng=np.random.default_rng([*burst.entropy, 9]),
    )  # fmt: skip
    return replace(burst, iq=iq)
