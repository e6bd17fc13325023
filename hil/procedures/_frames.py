"""Test frames: valid frames that say which run, point and turn they belong to."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hil.bench import Batch, Burst
from hil.core.arrays import Iq
from hil.core.errors import SettingError
from hil.dsp.lfsr import lfsr_octets
from hil.phy import Phy, Symbols

# A tag is this marker, a nonce (4 octets), a point (2) and a sequence number (3). The marker's low
# bits are a protocol version that 802.11 does not have, so no station acts on the frame.
_MARKER = b"K"
TAG_OCTETS = 10
CARGO_OCTET = TAG_OCTETS + 4  # where a user's data begin. The PRBS before them is inverted
_GAP_SAMPLES = (320, 480)
# From PSDUs and an oversampling: each frame's samples, the gap after it and its symbols.
LayOut = Callable[[list[bytes], int], tuple[list[Iq], list[int], list[Symbols]]]


@dataclass(frozen=True, slots=True, eq=False)
class Sent:
    """What is given to a transmitter, and the truth of each frame in it."""

    signal: Burst | Batch
    rate_mbps: float
    psdus: list[bytes]
    symbols: list[Symbols]  # empty where the device modulates


def make_tag(nonce: int, point_id: int, sequence: int) -> bytes:
    fields = ((nonce, 4), (point_id, 2), (sequence, 3))
    return _MARKER + b"".join((n % 256**size).to_bytes(size, "big") for n, size in fields)


def make_psdus(
    phy: Phy, tags: list[bytes], length: int, cargo: Sequence[bytes] = ()
) -> list[bytes]:
    """Each tag, then PRBS-31 seeded by the tag, then the FCS. The PRBS whitens any cargo."""
    digests = (hashlib.blake2s(tag, digest_size=4).digest() for tag in tags)
    seeds = np.array([int.from_bytes(digest, "big") % (2**31 - 1) + 1 for digest in digests])
    fill = lfsr_octets(seeds, degree=31, tap=28, count=length - TAG_OCTETS - phy.fcs_octets)
    for row, octets in zip(fill, cargo, strict=False):
        row[: 4 + len(octets)] ^= np.frombuffer(b"\xff" * 4 + octets, np.uint8)
    return [phy.with_fcs(tag + row.tobytes()) for tag, row in zip(tags, fill, strict=True)]


def check_length(phy: Phy, length: int, rate_mbps: float) -> None:
    phy.frame_samples(length, rate_mbps=rate_mbps)
    if length < (shortest := TAG_OCTETS + phy.fcs_octets):
        raise SettingError(
            "length", f"a test frame needs {shortest} bytes for its tag and FCS, not {length}."
        )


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
    oversample: int = 1,
    lay_out: LayOut | None = None,
) -> Sent:
    rng = np.random.default_rng([*entropy, 3])
    if lay_out:
        rows, gaps, symbols = lay_out(psdus, oversample)
        leads = np.array([oversample * _GAP_SAMPLES[1], *gaps[:-1]])
    else:
        frames = phy.transmit(psdus, rate_mbps=rate_mbps, rng=rng, oversample=oversample)
        rows, symbols = list(frames.iq), frames.symbols
        leads = oversample * rng.integers(*_GAP_SAMPLES, len(rows))
    sizes = np.array([row.size for row in rows])
    starts = np.cumsum(leads + sizes) - sizes
    iq = np.empty(starts[-1] + sizes[-1] + oversample * _GAP_SAMPLES[0], np.complex64)
    end, energy = 0, 0.0
    for start, row in zip(starts.tolist(), rows, strict=True):  # each while it is in the cache
        iq[end:start], iq[start : start + row.size] = 0, row
        end, energy = start + row.size, energy + float(np.vdot(row, row).real)
    iq[end:], frame_power = 0, energy / int(sizes.sum())
    density = frame_power * _noise_per_hz(phy, snr_db)
    burst = Burst(
        iq, oversample * phy.sample_rate_hz, tuple(starts.tolist()), frame_power, density, entropy
    )
    return Sent(burst, rate_mbps, psdus, symbols)


def make_batch(
    phy: Phy,
    psdus: list[bytes],
    *,
    rate_mbps: float,
    snr_db: float | None,
    entropy: tuple[int, ...],
) -> Sent:
    gap_s = _GAP_SAMPLES[1] / phy.sample_rate_hz
    duration_s = len(psdus) * slot_samples(phy, len(psdus[0]), rate_mbps) / phy.sample_rate_hz
    batch = Batch(psdus, rate_mbps, gap_s, duration_s, _noise_per_hz(phy, snr_db), entropy)
    return Sent(batch, rate_mbps, psdus, [])


def _noise_per_hz(phy: Phy, snr_db: float | None) -> float:
    return 0.0 if snr_db is None else 10 ** (-snr_db / 10) / phy.sample_rate_hz


def is_test_frame(phy: Phy, psdu: bytes) -> bool:
    if len(psdu) < TAG_OCTETS + phy.fcs_octets or not psdu.startswith(_MARKER):
        return False
    (plain,) = make_psdus(phy, [psdu[:TAG_OCTETS]], len(psdu))
    inverted = bytes(255 - octet for octet in plain[TAG_OCTETS:CARGO_OCTET])
    return psdu == plain or (psdu[TAG_OCTETS:CARGO_OCTET] == inverted and phy.fcs_ok(psdu))
