"""Frames as a recording's annotations, which viewers such as inspectrum show."""

from itertools import islice

from hil.core.arrays import Iq
from hil.iq import MAX_ANNOTATIONS, Annotation
from hil.phy import Frame, Phy


def mark(phy: Phy, frame: Frame) -> Annotation:
    start = max(0, frame.start_sample)
    label = f"{frame.rate_mbps:g} Mb/s {phy.name}{', bad FCS' * (not frame.fcs_ok)}"
    return Annotation(start, frame.end_sample - start, label)


def marks_in(phy: Phy, iq: Iq, sample_rate_hz: float) -> list[Annotation]:
    """Of the frames that a blind receiver finds."""
    if not iq.size or phy.why_unreceivable(sample_rate_hz):
        return []
    events = phy.receive(iq, sample_rate_hz=sample_rate_hz)
    marks = (mark(phy, event) for event in events if isinstance(event, Frame))
    return list(islice(marks, MAX_ANNOTATIONS))
