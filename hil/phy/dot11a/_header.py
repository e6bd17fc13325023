"""Reading the SIGNAL field, and telling later amendments' frames from 802.11a's."""

import numpy as np

from hil.core.arrays import Floats, Iq
from hil.dsp.ofdm import equalise, power
from hil.dsp.qam import soft_bits
from hil.dsp.viterbi import viterbi_decode
from hil.phy.dot11a import _format as fmt
from hil.phy.dot11a._channel import Channels, inverse
from hil.phy.dot11a._tracking import common_phasors, pilot_tones, unit

SYMBOLS_NEEDED = 4  # SIGNAL and three more
# BPSK leans by -0.55 on the I axis and by 0.55 on the Q axis at 0 dB SNR, give or take 0.1.
_CLEAR_LEAN = 0.3


def read_headers(tones: Iq, channels: Channels) -> tuple[list[int], list[str | None]]:
    """Each frame's SIGNAL field as a word, and the later PHY that its next symbols suggest."""
    frames = len(tones)
    pilots = pilot_tones(tones, np.full(frames, SYMBOLS_NEEDED))
    common = common_phasors(pilots, channels.smooth, np.zeros(frames))
    common[:, 0] += 0.5  # so soon after the LTF, the phase is still near 0
    points = equalise(
        tones,
        weights=inverse(channels.smooth),
        turns=np.ones(1, np.complex64),
        common=unit(common).conj(),
    )[..., : fmt.DATA_COUNT]
    weights = channels.weights
    soft = soft_bits(points[:, :1], weights=weights, bits_per_point=1)
    octets = viterbi_decode(
        soft.reshape(frames, -1),
        fmt.CODE,
        steps=np.full(frames, fmt.SIGNAL_BITS),
        terminated=True,
        layout=fmt.SIGNAL_MODE.soft_layout,
    )
    words: list[int] = (octets @ (1 << 8 * np.arange(3))).tolist()
    # A short training symbol has all its power on every fourth tone.
    last = power(points[:, -1]) * weights
    training = last[:, fmt.DATA_TONES % 4 == 0].sum(axis=1) > 0.5 * last.sum(axis=1)
    return words, list(map(_later_phy, _lean(points[:, 1:], weights).tolist(), training.tolist()))


def _lean(points: Iq, weights: Floats) -> Floats:
    """From -1 for a symbol wholly on the I axis to 1 for one wholly on the Q axis."""
    excess = np.vecdot(points.imag**2 - points.real**2, weights[:, None])
    return np.asarray(excess / np.maximum(np.vecdot(power(points), weights[:, None]), 1e-30))


def _later_phy(leans: list[float], training: bool) -> str | None:
    """802.11n turns the two symbols after SIGNAL onto the Q axis, and 802.11ac only the second.

    A short training symbol follows in both. If data on the Q axis follows instead, this is a
    broken 802.11a transmitter, and it must not be excused.
    """
    first, second, third = leans
    if second < _CLEAR_LEAN:
        return None
    if first > _CLEAR_LEAN and (training or third < second - _CLEAR_LEAN):
        return "802.11n"
    return "802.11ac" if first < -_CLEAR_LEAN and training else None
