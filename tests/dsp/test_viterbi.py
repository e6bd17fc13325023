import numpy as np
import pytest

from hil.dsp.convolutional import ConvolutionalCode
from hil.dsp.lfsr import unpack
from hil.dsp.viterbi import PUNCTURED, SoftLayout, viterbi_decode
from tests import needs
from tests.dsp import twins

CODES = [
    (0o7, 0o5),
    (0o133, 0o171),
    (0o133, 0o165, 0o171),
    (0o561, 0o753),
    (0o25, 0o27, 0o33, 0o37),
]


def metric(bits, soft, code):
    return np.sum((2.0 * code.encode(bits[None])[0].T - 1) * soft)


@pytest.mark.parametrize("terminated", [False, True])
@pytest.mark.parametrize("generators", CODES)
def test_each_lane_finds_a_path_as_good_as_the_twins(rng, generators, terminated):
    # Pure noise is the worst case for ties. At this level no metric reaches its floor.
    code, steps = ConvolutionalCode(generators), rng.integers(9, 300, 37)
    soft = rng.integers(-8, 9, (steps.size, 300, len(generators))).astype(np.int8)
    packed = viterbi_decode(soft.reshape(steps.size, -1), code, steps=steps, terminated=terminated)
    for bits, row, count in zip(unpack(packed), soft, steps, strict=True):
        _, best = twins.viterbi(row[:count], generators, terminated=terminated)
        assert metric(bits[:count], row[:count], code) == best
        assert not bits[count - terminated * (code.constraint_length - 1) :].any()


@pytest.mark.parametrize("fading", [False, True])
@pytest.mark.parametrize("generators", CODES[1:3])
def test_8_bit_metrics_lose_nothing_where_frames_begin_to_fail(rng, generators, fading):
    code, bits = ConvolutionalCode(generators), rng.integers(0, 2, (64, 400), np.uint8)
    clean = 2.0 * code.encode(bits).swapaxes(1, 2) - 1
    gain = np.sqrt(rng.exponential(size=clean.shape)) if fading else 1
    sigma = np.sqrt(len(generators) / 2) * (0.62 if fading else 0.8)
    received = 16 * gain * (gain * clean + rng.normal(0, sigma, clean.shape))
    soft = np.clip(np.rint(received), -127, 127).astype(np.int8)
    packed = viterbi_decode(soft.reshape(64, -1), code, steps=np.full(64, 400), terminated=False)
    assert 5 < np.count_nonzero((unpack(packed) != bits).any(axis=1)) < 60
    for ours, row in zip(unpack(packed), soft, strict=True):
        assert metric(ours, row, code) == twins.viterbi(row, generators, terminated=False)[1]


def test_metrics_do_not_overflow_on_a_long_clean_frame(rng):
    code, bits = ConvolutionalCode(CODES[-1]), rng.integers(0, 2, (1, 40000), np.uint8)
    soft = np.where(code.encode(bits).swapaxes(1, 2), 127, -128).astype(np.int8).reshape(1, -1)
    packed = viterbi_decode(soft, code, steps=np.array([40000]), terminated=False)
    assert (unpack(packed) == bits).all()


def test_a_layout_depunctures_and_reorders(rng):
    code, source = ConvolutionalCode(CODES[1]), np.array([[3, 0], [2, PUNCTURED], [PUNCTURED, 1]])
    soft = rng.integers(-16, 17, (1, 50, 4)).astype(np.int8)
    spread = np.where(source == PUNCTURED, 0, soft[0][:, source]).reshape(-1, 2)
    packed = viterbi_decode(
        soft.reshape(1, -1), code, steps=np.array([150]), terminated=False,
        layout=SoftLayout(source, 4),
    )  # fmt: skip
    _, best = twins.viterbi(spread, code.generators, terminated=False)
    assert metric(unpack(packed)[0, :150], spread, code) == best


def test_steps_beyond_the_soft_bits_are_refused():
    with pytest.raises(ValueError, match="fit the 10 soft bits given"):
        viterbi_decode(
            np.zeros((1, 10), np.int8), ConvolutionalCode(CODES[0]), steps=np.array([6]),
            terminated=False,
        )  # fmt: skip


def test_generators_written_in_decimal_are_refused():
    with pytest.raises(ValueError, match="write generators in octal"):
        ConvolutionalCode((91, 170))


@needs.library("volk", "libvolk2-dev")
def test_volks_survivors_are_ours(rng):
    from benchmarks.volk import Volk

    code, bits = ConvolutionalCode(CODES[1]), rng.integers(0, 2, (1, 2000), np.uint8)
    bits[:, -6:] = 0
    clean = 40.0 * code.encode(bits)[0].T.ravel() - 20
    soft = np.clip(clean + rng.normal(0, 11, clean.size), -127, 127).astype(np.int8)
    assert np.count_nonzero((soft > 0) != (clean > 0)) > 50
    volk = Volk(soft)
    volk.add_compare_select()
    ours = viterbi_decode(soft[None], code, steps=np.array([2000]), terminated=True)
    assert volk.trace_back().tolist() == unpack(ours)[0].tolist() == bits[0].tolist()


@pytest.mark.parametrize("terminated", [False, True])
def test_a_long_frame_alone_decodes_as_it_does_in_a_crowd(rng, terminated):
    """Alone it is cut into pieces. At rate 3/4, with errors left, where that is hardest."""
    code = ConvolutionalCode((0o133, 0o171))
    layout = SoftLayout(np.array([[0, 1], [2, PUNCTURED], [PUNCTURED, 3]]), 4)
    steps = np.r_[2048, 2049, 9000, 32766, 7, rng.integers(20_000, 32_000, 19)]
    bits = rng.integers(0, 2, (24, 32766), np.uint8) * (np.arange(32766) < steps[:, None] - 6)
    coded = code.encode(bits).swapaxes(1, 2).reshape(24, -1, 6)[..., [0, 1, 2, 5]].reshape(24, -1)
    soft = np.rint(32.0 * coded - 16 + rng.normal(0, 9, coded.shape)).astype(np.int8)
    options = {"terminated": terminated, "layout": layout}
    crowd = unpack(viterbi_decode(soft, code, steps=steps, **options))[:, :32766]
    wrong, differing = np.count_nonzero(crowd != bits), 0
    for rows in [*(slice(n, n + 1) for n in range(24)), slice(0, 5)]:
        alone = unpack(viterbi_decode(soft[rows], code, steps=steps[rows], **options))[:, :32766]
        assert alone.shape[1] >= steps[rows].max()
        differing += np.count_nonzero(alone != crowd[rows, : alone.shape[1]])
    assert wrong > 1000
    assert differing < wrong / 50
