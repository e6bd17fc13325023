"""Ideal synchronisation: telling the reference receiver what was sent, and when."""

from dataclasses import replace

import numpy as np

from hil.bench import Burst, Capture, Link
from hil.core.errors import NotApplicable
from hil.dsp.resample import resample
from hil.phy import Frame, Phy
from hil.phy.mapped_link import MappedLink, Script
from hil.procedures._frames import Sent


def told_frames(phy: Phy, link: Link, capture: Capture, sent: Sent | None) -> list[Frame] | None:
    """None, unless the PHY's options ask for it."""
    if not isinstance(phy, MappedLink) or phy.sync != "ideal":
        return None
    if link.hardware or not sent or not isinstance(burst := sent.signal, Burst):
        raise NotApplicable(
            "ideal synchronisation takes a simulated link that is given samples; use sync: blind"
        )
    starts = np.array(burst.frame_starts) * phy.sample_rate_hz / burst.sample_rate_hz
    script, step = (
        Script(starts, len(sent.psdus[0]), sent.symbols),
        capture.sample_rate_hz / phy.sample_rate_hz,
    )
    iq = capture.iq if step == 1 else resample(capture.iq, step=step)
    return [
        replace(f, start_sample=round(f.start_sample * step), end_sample=round(f.end_sample * step))
        for f in phy.receive_ideally(iq, script)
    ]
