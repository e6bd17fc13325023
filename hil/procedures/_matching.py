"""Finding the frames that were sent among those that were heard."""

import bisect
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from hil.core.errors import BenchError
from hil.measure.modulation import differing_bits
from hil.phy import Frame, Phy, Symbols
from hil.procedures._frames import TAG_OCTETS, Sent, is_test_frame
from hil.procedures._schedule import Schedule

_SEARCHED_FRAMES = 8
_COMPARED_OCTETS = 64


@dataclass(frozen=True, slots=True, eq=False)
class Arrival:
    psdu: bytes
    frame: Frame | None = None  # where samples were captured
    truth: Symbols | None = None


@dataclass(frozen=True, slots=True)
class Matches:
    heard: dict[int, Arrival]  # by place in the burst
    foreign: int  # good frames that are someone else's


def refuse_stale(phy: Phy, psdus: Iterable[bytes]) -> None:
    """For frames that are not among those just sent."""
    for psdu in psdus:
        if is_test_frame(phy, psdu):
            raise BenchError(
                "the capture is stale: it holds a test frame of another run, point or burst "
                f"(tag {psdu[:TAG_OCTETS].hex()})"
            )


def match_psdus(phy: Phy, sent: Sent, psdus: Sequence[bytes]) -> Matches:
    """For a device that gives bytes."""
    place_of = {psdu: place for place, psdu in enumerate(sent.psdus)}
    others = [psdu for psdu in psdus if psdu not in place_of]
    refuse_stale(phy, others)
    heard = {place_of[psdu]: Arrival(psdu) for psdu in psdus if psdu in place_of}
    if len(heard) + len(others) < len(psdus):
        raise BenchError("the receiver gave one frame twice")
    damaged = _place_by_octets(sent, others, taken=heard.keys())
    heard |= {place: Arrival(others[n]) for n, place in damaged.items()}
    return Matches(
        heard, sum(phy.fcs_ok(psdu) for n, psdu in enumerate(others) if n not in damaged)
    )


def match_frames(
    phy: Phy, sent: Sent, frames: Sequence[Frame], schedule: Schedule | None, *,
    capture_samples: int, jitter: float | None,
) -> Matches:  # fmt: skip
    """Whole frames are known by content, and damaged ones by their timing and their bits.

    With a `jitter`, frames that are further than that from their places are a `BenchError`.
    """
    place_of = {psdu: place for place, psdu in enumerate(sent.psdus)}
    refuse_stale(phy, (f.psdu for f in frames if f.fcs_ok and f.psdu not in place_of))
    alike = [
        f for f in frames if (f.rate_mbps, len(f.psdu)) == (sent.rate_mbps, len(sent.psdus[0]))
    ]
    if schedule and schedule.period:  # one that began before the capture has no true start
        frames = [frame for frame in frames if frame.start_sample]
        alike = [frame for frame in alike if frame.start_sample]
    placed = {frame: place_of[frame.psdu] for frame in alike if frame.psdu in place_of}
    damaged = [frame for frame in alike if frame not in placed]
    if schedule and jitter is not None:
        anchors = [(frame.start_sample, place) for frame, place in placed.items()]
        schedule.check(anchors, capture_samples=capture_samples, jitter=jitter)
    if schedule and sent.symbols:
        _place_by_timing(phy, sent, damaged, placed, schedule)
    else:
        found = _place_by_octets(sent, [frame.psdu for frame in damaged], taken=placed.values())
        placed |= {damaged[n]: place for n, place in found.items()}
    heard: dict[int, Arrival] = {}
    anchor = next(((frame.start_sample, place) for frame, place in placed.items()), (0, 0))
    for frame, place in placed.items():  # the whole ones come first
        if schedule and not schedule.counts((frame.start_sample, place), anchor):
            continue
        whole = frame.psdu == sent.psdus[place]
        if place in heard and whole:
            raise BenchError("the capture holds one frame twice, so the bench repeated samples")
        if sent.symbols:
            truth: Symbols | None = sent.symbols[place]
        else:
            truth = frame.reencoded if whole else phy.symbols_like(frame, sent.psdus[place])
        heard.setdefault(place, Arrival(frame.psdu, frame, truth))
    return Matches(heard, sum(frame.fcs_ok and frame not in placed for frame in frames))


def _beyond_chance(wrong_bits: int, bits: int) -> float:
    """How far two runs of bits agree, in standard deviations."""
    return (bits - 2 * wrong_bits) / math.sqrt(bits)


def _place_by_octets(sent: Sent, psdus: Sequence[bytes], *, taken: Iterable[int]) -> dict[int, int]:
    """For those of `psdus` that are damaged frames of the burst, their places."""
    length, places = len(sent.psdus[0]), {}
    heads = np.frombuffer(b"".join(sent.psdus), np.uint8).reshape(-1, length)[:, :_COMPARED_OCTETS]
    free = sorted(set(range(len(heads))) - set(taken))
    for n, psdu in enumerate(psdus):
        if len(psdu) == length and free:
            head = np.frombuffer(psdu[:_COMPARED_OCTETS], np.uint8)
            place = free[int(np.bitwise_count(heads[free] ^ head).sum(axis=1).argmin())]
            if _beyond_chance(differing_bits(psdu, sent.psdus[place]), 8 * length) > 6:
                places[n] = place
                free.remove(place)
    return places


def _place_by_timing(
    phy: Phy, sent: Sent, damaged: list[Frame], placed: dict[Frame, int], schedule: Schedule
) -> None:
    bits = sent.symbols[0].labels.size * phy.rate(sent.rate_mbps).bits_per_point

    def likeness(frame: Frame, place: int) -> float:
        assert frame.received is not None
        return _beyond_chance(
            differing_bits(frame.received.labels, sent.symbols[place].labels), bits
        )

    # With no whole frame to set the timing by, look for one by its coded bits alone.
    for frame in damaged[:_SEARCHED_FRAMES]:
        if not placed:
            best, place = max((likeness(frame, n), n) for n in range(len(sent.psdus)))
            placed.update({frame: place} if best > 6 else {})
    anchors = sorted((frame.start_sample, place) for frame, place in placed.items())
    for frame in damaged if anchors else ():
        before = anchors[max(0, bisect.bisect(anchors, (frame.start_sample,)) - 1)]
        place = schedule.place_at(frame.start_sample, before)
        if likeness(frame, place) > 3:
            placed.setdefault(frame, place)
