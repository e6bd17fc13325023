"""Every installed PHY, on payloads and on samples that hypothesis chooses.

The long test runs these again with numba checking every index.
"""

import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.core.plugins import load_plugin, plugin_names
from hil.phy import Frame
from tests.support import frames_in, noise

each_phy = pytest.mark.parametrize("name", plugin_names("phy"))
EXAMPLES = int(os.environ.get("HIL_EXAMPLES", 8))


def sent(name, body, choice):
    phy, rng = load_plugin("phy", name)(), np.random.default_rng(choice)
    psdu, rate = phy.with_fcs(body), phy.rates[choice % len(phy.rates)]
    iq = phy.transmit([psdu], rate_mbps=rate.mbps, rng=rng, oversample=phy.oversample).iq[0]
    return phy, psdu, iq, rng


@each_phy
@settings(max_examples=EXAMPLES)
@given(
    body=st.binary(min_size=1, max_size=60),
    choice=st.integers(0, 999),
    lead=st.integers(0, 3000),
    gain=st.complex_numbers(min_magnitude=1e-3, max_magnitude=1e3),
    pieces=st.integers(1, 9),
)
def test_what_is_sent_is_received(name, body, choice, lead, gain, pieces):
    phy, psdu, iq, _ = sent(name, body, choice)
    blocks = np.array_split((np.pad(iq, (lead, 300)) * gain).astype("c8"), pieces)
    frames = frames_in(iter(blocks), phy, sample_rate_hz=phy.sample_rate_hz * phy.oversample)
    assert [(frame.psdu, frame.fcs_ok) for frame in frames] == [(psdu, True)]


@each_phy
@settings(max_examples=2 * EXAMPLES)
@given(
    choice=st.integers(0, 999),
    span=st.tuples(st.floats(0, 1), st.floats(0, 1)).map(sorted),
    harm=st.sampled_from(["keep", "drop", "end", "noise", "repeat", 0, 1, 3e38, np.nan, np.inf]),
    stretch=st.sampled_from([1, 1, 1.001, 1.5]),
)
def test_a_damaged_frame_gives_no_error_and_no_wrong_payload(name, choice, span, harm, stretch):
    phy, psdu, iq, rng = sent(name, b"a short payload", choice)
    first, last = (round(share * iq.size) for share in span)
    before, inside, after = np.split(iq, [first, last])
    parts = {
        "keep": [inside],
        "drop": [before, after],
        "end": [before],
        "noise": [before, noise(rng, inside.size), after],
        "repeat": [before, inside, inside, after],
    }.get(harm) or [before, np.full(inside.size, harm, "c8"), after]
    rate_hz = phy.sample_rate_hz * phy.oversample * stretch
    for event in phy.receive(
        np.concatenate(parts), sample_rate_hz=rate_hz, symbols=bool(choice % 2)
    ):
        assert not (isinstance(event, Frame) and event.fcs_ok) or event.psdu == psdu


@pytest.mark.long
def test_no_kernel_reads_out_of_bounds(tmp_path):
    checking = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path), "HIL_EXAMPLES": "12"}
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-m", "not long", __file__],
        env=os.environ | checking, capture_output=True, text=True,
    )  # fmt: skip
    assert done.returncode == 0, done.stdout[-4000:]
