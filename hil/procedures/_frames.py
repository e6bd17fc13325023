"""Test frames: making them, and finding them again among the frames that were heard."""

import bisect
import hashlib
import math
from dataclasses import dataclass

import numpy as np

from hil.bench import Burst
from hil.core.errors import BenchError
from hil.dsp.lfsr import lfsr_octets
from hil.measure.modulation import differing_bits
from hil.phy import Frame, Phy, Symbols

# A tag is this marker, a nonce (4 octets), a point (2) and a sequence number (3). The marker's low
# bits are a protocol version that 802.11 does not have, so no station acts on the frame.
_MARKER = b"K"
TAG_OCTETS = 10
_GAP_SAMPLES = (320, 480)
_SEARCHED_FRAMES = 8


@dataclass(frozen=True, slots=True, eq=False)
class Sent:
    """A burst, and the truth of each frame in it."""

    burst: Burst
    rate_mbps: float
    psdus: list[bytes]
    symbols: list[Symbols]


@dataclass(frozen=True, slots=True)
class Matches:
    heard: dict[int, Frame]  # by place in the burst
    foreign: int  # good frames that are someone else's


def make_tag(nonce: int, point_id: int, sequence: int) -> bytes:
    fields = ((nonce, 4), (point_id, 2), (sequence, 3))
    return _MARKER + b"".join((n % 256**size).to_bytes(size, "big") for n, size in fields)


def make_psdus(phy: Phy, tags: list[bytes], length: int) -> list[bytes]:
    """Each tag, then PRBS-31 seeded by the tag, then the FCS."""
    digests = (hashlib.blake2s(tag, digest_size=4).digest() for tag in tags)
    seeds = np.array([int.from_bytes(digest, "big") % (2**31 - 1) + 1 for digest in digests])
    fill = lfsr_octets(seeds, degree=31, tap=28, count=length - TAG_OCTETS - phy.fcs_octets)
    return [phy.with_fcs(tag + row.tobytes()) for tag, row in zip(tags, fill, strict=True)]


def slot_samples(phy: Phy, length: int, rate_mbps: float) -> int:
    """The most that a frame and its gap take up."""
    return phy.frame_samples(length, rate_mbps=rate_mbps) + _GAP_SAMPLES[1]


def make_burst(
    phy: Phy,
    psdus: list[bytes],
    *,
    rate_mbps: float,
    snr_db: float | None,
    entropy: tuple[int, ...],
) -> Sent:
    rng = np.random.default_rng([*entropy, 3])
    frames = phy.transmit(psdus, rate_mbps=rate_mbps, rng=rng)
    count, size = frames.iq.shape
    starts = np.cumsum(rng.integers(*_GAP_SAMPLES, count)) + size * np.arange(count)
    iq = np.zeros(starts[-1] + size + _GAP_SAMPLES[0], np.complex64)
    for start, frame in zip(starts, frames.iq, strict=True):
        iq[start : start + size] = frame
    frame_power = float(np.vecdot(frames.iq, frames.iq).real.mean(dtype=float)) / size
    noise_power = 0.0 if snr_db is None else frame_power * 10 ** (-snr_db / 10)
    burst = Burst(iq, phy.sample_rate_hz, tuple(starts.tolist()), frame_power, noise_power, entropy)
    return Sent(burst, rate_mbps, psdus, frames.symbols)


def match(phy: Phy, sent: Sent, frames: list[Frame], *, sample_rate_hz: float) -> Matches:
    """Whole frames are known by content, and damaged ones by their timing and their coded bits."""
    place_of = {psdu: place for place, psdu in enumerate(sent.psdus)}
    heard: dict[int, Frame] = {}
    others = []
    for frame in frames:
        place = place_of.get(frame.psdu)
        if place in heard:
            raise BenchError("the capture holds one frame twice, so the bench repeated samples")
        if place is None and frame.fcs_ok and _is_test_frame(phy, frame.psdu):
            raise BenchError(
                "the capture is stale: it holds a test frame of another run, point or burst "
                f"(tag {frame.psdu[:TAG_OCTETS].hex()})"
            )
        if place is not None and frame.rate_mbps == sent.rate_mbps:
            heard[place] = frame
        else:
            others.append(frame)
    shape = (sent.rate_mbps, len(sent.psdus[0]))
    damaged = [frame for frame in others if (frame.rate_mbps, len(frame.psdu)) == shape]
    _place_damaged(phy, sent, damaged, heard, scale=sent.burst.sample_rate_hz / sample_rate_hz)
    ours = set(heard.values())
    return Matches(heard, sum(frame.fcs_ok and frame not in ours for frame in others))


def _is_test_frame(phy: Phy, psdu: bytes) -> bool:
    if len(psdu) < TAG_OCTETS + phy.fcs_octets or not psdu.startswith(_MARKER):
        return False
    return make_psdus(phy, [psdu[:TAG_OCTETS]], len(psdu)) == [psdu]


def _place_damaged(
    phy: Phy, sent: Sent, damaged: list[Frame], heard: dict[int, Frame], *, scale: float
) -> None:
    starts = np.array(sent.burst.frame_starts)
    bits = sent.symbols[0].labels.size * phy.rate(sent.rate_mbps).bits_per_point

    def likeness(frame: Frame, place: int) -> float:
        """How far the coded bits agree beyond chance, in standard deviations."""
        assert frame.received is not None
        wrong = differing_bits(frame.received.labels, sent.symbols[place].labels)
        return (bits - 2 * wrong) / math.sqrt(bits)

    # With no whole frame to set the timing by, look for one by its coded bits alone.
    for frame in damaged[:_SEARCHED_FRAMES]:
        if not heard:
            place = max(range(starts.size), key=lambda n, frame=frame: likeness(frame, n))  # type: ignore[misc]
            heard.update({place: frame} if likeness(frame, place) > 6 else {})
    anchors = sorted((frame.start_sample, place) for place, frame in heard.items())
    for frame in damaged if anchors else ():
        position, known = anchors[max(0, bisect.bisect(anchors, (frame.start_sample,)) - 1)]
        expected = starts[known] + (frame.start_sample - position) * scale
        place = int(np.abs(starts - expected).argmin())
        if place not in heard and likeness(frame, place) > 3:
            heard[place] = frame
