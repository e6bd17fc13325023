"""A second look at frames that fail their FCS, with the decoder's own guess as training.

Nearly all of a guess is right, so it measures the channel and the phase far better than the
preamble and the pilots can. Nothing here knows what was really sent.
"""

import numpy as np
import scipy

from hil.core.arrays import Floats, Ints, Iq
from hil.dsp.ofdm import equalise, phasor, power
from hil.phy.dot11a import _format as fmt

_TRUST = 6  # in the first channel estimate, in symbols
_SMOOTHED = 9  # symbols


def refined(points: Iq, guess: Iq, weights: Floats, counts: Ints) -> tuple[Iq, Floats]:
    """The (frames, symbols, tones) points equalised again, and their tones' new weights."""
    points = np.ascontiguousarray(points[..., : fmt.DATA_COUNT])
    guess = guess[..., : fmt.DATA_COUNT] * (np.arange(guess.shape[1]) < counts[:, None])[..., None]
    products = points * guess.conj()
    gains = (products.sum(axis=1) + _TRUST) / (power(guess).sum(axis=1) + _TRUST)
    gains = np.where(np.abs(gains) > 1e-3, gains, 1)
    common = np.matmul(products, (weights * gains.conj()).astype(np.complex64)[..., None])[..., 0]
    common = scipy.ndimage.uniform_filter1d(common, _SMOOTHED, mode="constant")
    weights = weights * power(gains)
    return (
        equalise(
            points,
            weights=np.reciprocal(gains),
            turns=np.ones(1, "c8"),
            common=phasor(-np.angle(common)),
        ),
        weights / weights.mean(axis=1, keepdims=True),
    )
