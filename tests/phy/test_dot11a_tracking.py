import numpy as np
import pytest
from numpy.testing import assert_allclose

from hil.phy.dot11a import _format as fmt
from hil.phy.dot11a import _tracking
from hil.phy.dot11a._channel import Channels
from tests.phy import tracking_twin
from tests.support import noise


@pytest.mark.parametrize("symbols", [2, 7, 57, 130])
@pytest.mark.parametrize("jitter_rad", [0, 0.3])
def test_the_trackers_kernels_against_their_twin(rng, symbols, jitter_rad):
    time, channel = _tracking.symbol_times(symbols)[:, None], noise(rng, 3 * 52).reshape(3, 52) + 1
    phase = time * (0.05 + 1e-4 * fmt.TONES) + rng.normal(0, jitter_rad, (3, symbols, 1))
    tones = channel[:, None] * np.exp(1j * phase) + noise(rng, phase.size, 0.01).reshape(
        phase.shape
    )
    signs, counts = np.pad(fmt.pilot_points(symbols), ((0, 0), (48, 0))), np.full(3, symbols)
    pilots = _tracking.pilot_tones((tones * signs).astype("c8"), counts)
    assert_allclose(pilots, tones[..., 48:].swapaxes(1, 2), atol=1e-6)
    channels = Channels(channel, channel, np.full(3, 0.01))
    ours, twin = (module.track(pilots, counts, channels) for module in (_tracking, tracking_twin))
    assert_allclose(ours.rad_per_symbol, twin.rad_per_symbol, atol=1e-5)
    assert_allclose(ours.clock_error_ppm, twin.clock_error_ppm, atol=0.01)
    assert_allclose(ours.correction, twin.correction, atol=1e-4)
    assert_allclose(
        _tracking.common_phasors(pilots, channel, ours.drift),
        tracking_twin.common_phasors(pilots, channel, twin.drift),
        atol=1e-4,
    )
