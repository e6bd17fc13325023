"""Each kernel against its numpy twin."""

import importlib
import pkgutil

import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher
from numpy.testing import assert_allclose

import hil.dsp
from hil.dsp import qam, resample
from hil.dsp.convolutional import ConvolutionalCode
from hil.dsp.lfsr import lfsr_octets, unpack
from hil.dsp.linear_map import LinearMap
from hil.dsp.ofdm import equalise
from hil.dsp.periodicity import best_pair, chunk_correlations, fit_tone, repetition
from hil.dsp.smoothing import smooth_row, walk_masses, wiener_choice
from hil.dsp.windows import Correction, cut_windows, window_levels, window_spectra
from tests.dsp import twins
from tests.support import noise


def test_every_kernel_is_cached_and_releases_the_gil():
    names = [f"hil.dsp.{module.name}" for module in pkgutil.iter_modules(hil.dsp.__path__)]
    values = [value for name in names for value in vars(importlib.import_module(name)).values()]
    kernels = [value for value in values if isinstance(value, Dispatcher)]
    assert len(kernels) > 10
    assert all(k.targetoptions["nogil"] and k.stats.cache_path for k in kernels)


@pytest.mark.parametrize(("degree", "tap"), [(7, 4), (15, 14), (31, 28)])
def test_lfsr(rng, degree, tap):
    seeds = rng.integers(1, 1 << degree, 3)
    for seed, row in zip(seeds, lfsr_octets(seeds, degree=degree, tap=tap, count=90), strict=True):
        assert (unpack(row) == twins.lfsr_bits(int(seed), degree, tap, 720)).all()


def test_linear_map(rng):
    code, order = ConvolutionalCode((0o133, 0o171)), rng.permutation(72)

    def by_block(bits):
        return code.encode(bits).swapaxes(1, 2).reshape(len(bits), -1, 72)[..., order]

    table = LinearMap(lambda bits: by_block(bits)[:, 1], block_bits=36)
    packed = rng.integers(0, 256, (3, 45), np.uint8)
    assert (table(packed, blocks=10) == by_block(unpack(packed))).all()


@pytest.mark.parametrize(
    ("step", "half_width", "beta", "stretch"),
    [(1.0001, 13, 7.4, 1), (0.37, 32, 7.4, 1), (2.2, 9, 6.0, 2.2)],
)
def test_resample(rng, step, half_width, beta, stretch):
    iq = noise(rng, 300)
    ours = resample.resample(iq, step=step, start=-7.3)
    times = -7.3 + step * np.arange(ours.size)
    twin = twins.resample(iq, times, half_width=half_width, beta=beta, stretch=stretch)
    assert_allclose(ours, twin, atol=5e-4)


@pytest.mark.parametrize("step", [0.7, 1.00004, 1.536, 6])
def test_resampling_keeps_a_tone_in_band(step):
    cycles = 0.4 / max(step, 1)
    out = resample.resample(np.exp(2j * np.pi * cycles * np.arange(4000)), step=step)
    exact = np.exp(2j * np.pi * cycles * step * np.arange(out.size))
    assert np.abs(out - exact)[60:-60].max() < 0.01


def test_resampling_in_blocks_changes_nothing(rng):
    iq = noise(rng, 5000)
    blocks = np.split(iq, [1, 1, 7, 900, 4999])
    streamed = np.concatenate(list(resample.resample_blocks(blocks, step=1.536)))
    assert_allclose(streamed, resample.resample(iq, step=1.536), atol=1e-5)


@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_chunk_correlations(rng, scale):
    iq = noise(rng, 1000) + 3
    full, half = chunk_correlations(iq * np.float32(scale))
    assert_allclose(full, twins.chunk_correlations(iq, 16), atol=1e-5)
    assert_allclose(half, twins.chunk_correlations(iq, 8), atol=1e-5)


@pytest.mark.parametrize("size", [16, 64, 256])
def test_windows_and_their_spectra(rng, size):
    iq, offsets = noise(rng, 900), [-30, 0, 80, 160, 700]
    fix = Correction(np.array([3, 150]), noise(rng, 2), np.array([0.5, 3]), np.array([0.1, -0.02]))
    slips, bins = rng.integers(-2, 3, (2, 5)), rng.permutation(size)[:11]
    plain = twins.cut_windows(iq, fix, offsets, size + 3, 0 * slips)
    assert_allclose(cut_windows(iq, fix, offsets=offsets, size=size + 3), plain, atol=1e-4)
    assert_allclose(
        window_spectra(iq, fix, offsets=offsets, size=size, bins=bins, slips=slips),
        np.fft.fft(twins.cut_windows(iq, fix, offsets, size, slips))[..., bins],
        atol=1e-3,
    )


@pytest.mark.parametrize("width", [16, 52])
def test_equalise(rng, width):
    tones, common = noise(rng, 60 * width).reshape(2, 30, width), noise(rng, 60).reshape(2, 30)
    weights = noise(rng, 2 * width).reshape(2, width)
    turns = np.exp(0.01j * rng.standard_normal((2, width)))
    ours = equalise(tones, weights=weights, turns=turns, common=common)
    assert_allclose(ours, twins.equalise(tones, weights, turns, common), atol=1e-4)


@pytest.mark.parametrize("bits", [1, 2, 4, 6, 8])
def test_soft_bits_and_hard_labels(rng, bits):
    points, weights = noise(rng, 200).reshape(1, 1, -1), rng.uniform(0.2, 2, (1, 200))
    grid = qam.constellation(bits)
    assert np.mean(np.abs(grid) ** 2) == pytest.approx(1)
    soft = qam.soft_bits(points, weights=weights, bits_per_point=bits)
    nearest = np.abs(points.reshape(-1, 1) - grid).argmin(axis=1)
    assert (qam.hard_labels(soft, bits_per_point=bits).ravel() == nearest).all()
    levels, first = np.unique(grid.real, return_index=True)
    distances = twins.boundary_distances(points.real.ravel(), levels, first >> bits // 2)
    expected = np.clip(distances * weights * 16 / qam.half_distance(bits), -127, 127)
    assert_allclose(soft[0, 0, :, ::2], expected, atol=1.001)


def test_error_power(rng):
    a, b = noise(rng, 2 * 6 * 52).reshape(2, 2, 3, 52)
    assert_allclose(qam.error_power(a, b), twins.error_power(a, b), rtol=1e-5)


@pytest.mark.parametrize("step", [0, 0.1, 1, 9])
def test_smoothing(rng, step):
    row, out = np.cumsum(noise(rng, 40, step**2)) + noise(rng, 40), np.empty(40, "c8")
    smooth_row(row, walk_masses(50), out)
    assert_allclose(out, twins.smooth_walk(row.astype(complex)), atol=1e-4)


def test_map_labels(rng):
    labels, out = rng.integers(0, 16, (2, 3, 64), np.uint8)[..., :48], np.zeros((2, 3, 52), "c8")
    qam.map_labels(labels, bits_per_point=4, out=out)
    assert (out == np.pad(qam.constellation(4)[labels], ((0, 0), (0, 0), (0, 4)))).all()


def test_repetition(rng):
    full, half = noise(rng, 2600, 0.3).reshape(2, -1)
    assert_allclose(repetition(full, half, chunks=8), twins.repetition(full, half, 8), atol=1e-5)


def test_best_pair(rng):
    output, samples = noise(rng, 2 * 9 * 320).reshape(2, 9, 320)
    expected = [twins.best_pair(*pair, 64) for pair in zip(output, samples, strict=True)]
    assert_allclose(np.transpose(best_pair(output, samples, period=64)), expected, rtol=1e-3)


def test_fit_tone(rng):
    samples, turns = noise(rng, 3 * 80).reshape(3, 5, 16), np.array([0.001, -0.02, 0.15])
    expected = [twins.fit_tone(*pair) for pair in zip(samples, turns, strict=True)]
    assert_allclose(np.transpose(fit_tone(samples, turns)), expected, rtol=1e-4)


def test_window_levels(rng):
    iq, parts = noise(rng, 300) + 2j, [slice(44), slice(70, 134), slice(280, None)]
    mean, peak = window_levels(iq, np.array([-20, 70, 280]), size=64)
    assert_allclose(mean, [iq[part].mean() for part in parts], rtol=1e-5)
    assert_allclose(peak, [np.abs((iq[p] - iq[p].mean()).view("f4")).max() for p in parts], 1e-5)


@pytest.mark.parametrize("noise_power", [1e-10, 0.5])
def test_wiener_choice(rng, noise_power):
    parts, spectra = noise(rng, 4 * 9 * 52).reshape(4, 9, 52), rng.random((4, 52), "f4") * 2
    best, kept = wiener_choice(parts, spectra, level=np.ones(9), noise=np.full(9, noise_power))
    for f in range(9):
        model, values = twins.wiener_choice(parts[:, f], spectra, 1, noise_power)
        assert best[f] == model
        assert_allclose(kept[f], values, atol=1e-5)
