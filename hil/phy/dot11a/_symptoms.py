"""What the error that a linear fit leaves is made of."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy
from scipy import fft

from hil.core.arrays import Complexes, Floats
from hil.phy.dot11a._fit import TRAINING, Fit, imbalance
from hil.phy.dot11a._format import BINS, FFT_SIZE, GUARD, TONES
from hil.phy.dot11a._tracking import DRIFT_PER_PPM
from hil.phy.signs import Symptoms

_SURE = 5.0  # standard deviations
_TINY = 1e-30
_DISTORTION_SYMBOLS = 160
_CARRIER_CYCLES = 1e-3  # a line this near the carrier or DC is theirs
_DELAY_GRID = 256
_ROLL_OFF_DB = 10  # at the outermost tones: a radio's own filters can give so much


def _power(values: Complexes) -> Floats:
    return np.asarray(values.real**2 + values.imag**2)


def symptoms(fits: Sequence[Fit], *, base_rate_hz: float) -> Symptoms:
    rows = np.array([len(fit.sent) for fit in fits])

    def typical(values: Sequence[float]) -> float:
        """The median over symbols, so that one odd frame among others moves nothing."""
        return float(np.median(np.repeat(values, rows)))

    # In time, on a scale where the signal's power is 1.
    models = [fft.ifft(fit.model, norm="ortho") / np.sqrt(fit.signal_power) for fit in fits]
    errors = [
        fft.ifft(fit.bins - fit.model, norm="ortho") / np.sqrt(fit.signal_power) for fit in fits
    ]
    each_error = [float(_power(e).mean()) * n / (n - 1) for e, n in zip(errors, rows, strict=True)]
    error = typical(each_error)
    spurs = [_spur(fit, e) for fit, e in zip(fits, errors, strict=True)]
    spur_cycles = typical([cycles for cycles, _ in spurs])
    spur = typical(
        [size * (abs(cycles - spur_cycles) < 2 * _CARRIER_CYCLES) for cycles, size in spurs]
    )
    rho, image, is_receivers = _image(fits, models, errors, each_error)
    distortion, clipped, limit_db = _distortion(fits)
    phase_noise = _phase_noise(fits, models, errors, each_error)
    shapes = [_channel_shape(fit, e) for fit, e in zip(fits, each_error, strict=True)]
    ripple_db, rough_db, late_echo, spread = map(typical, zip(*shapes, strict=True))
    noise = min(float(np.mean([_training_noise(fit) for fit in fits])), error)
    noise = max(noise - 2 * image * is_receivers, noise / 20)  # that image turns against the signal
    return Symptoms(
        error=error,
        noise=min(noise, max(error - spur - phase_noise - distortion, error / 20)),
        cfo_hz=typical([fit.rad_per_sample for fit in fits]) * base_rate_hz / (2 * np.pi),
        clock_error_ppm=_clock_error_ppm(fits, each_error),
        dc=typical([abs(fit.dc) ** 2 / fit.signal_power for fit in fits]),
        leakage=typical([abs(fit.leakage) ** 2 / fit.signal_power for fit in fits]),
        image=image,
        iq_gain_db=imbalance(rho)[0],
        iq_phase_deg=imbalance(rho)[1],
        image_is_receivers=is_receivers,
        phase_noise=phase_noise,
        distortion=distortion,
        clipped=clipped,
        limit_db=limit_db,
        spur=spur,
        spur_hz=spur_cycles * base_rate_hz,
        ripple_db=ripple_db,
        rough_ripple_db=rough_db,
        late_echo=late_echo,
        delay_spread_ns=spread / base_rate_hz * 1e9,
    )


def _training_noise(fit: Fit) -> float:
    """No distortion or echo tells the two training symbols apart, and a median ignores a spur."""
    first, second = fit.bins[:TRAINING] * np.exp(-1j * fit.phases[:TRAINING, None])
    change = first - second
    tapered = (change - (np.roll(change, 1) + np.roll(change, -1)) / 2)[BINS]  # Hann's window
    return float(np.median(_power(tapered)) / np.log(2) / 3 / fit.signal_power)


def _clock_error_ppm(fits: Sequence[Fit], errors: Sequence[float]) -> float:
    weights = np.array(
        [
            2 * len(f.times) * f.times.var() * np.sum(TONES**2) / (e + _TINY)
            for f, e in zip(fits, errors, strict=True)
        ]
    )
    drift = float(np.average([fit.drift for fit in fits], weights=weights))
    return drift / DRIFT_PER_PPM * bool(abs(drift) * np.sqrt(weights.sum()) > 2 * _SURE)


def _spur(fit: Fit, error: Complexes) -> tuple[float, float]:
    """The strongest line in the error: its cycles a sample at the receiver, and its power."""
    line = np.zeros(fft.next_fast_len(4 * int(fit.positions[-1] + FFT_SIZE)), complex)
    line[fit.positions[:, None] + np.arange(FFT_SIZE)] = error
    spectrum, cycles = _power(fft.fft(line)) / error.size**2, fft.fftfreq(line.size)
    shift = fit.rad_per_sample / (2 * np.pi)
    spectrum[(np.abs(cycles) < _CARRIER_CYCLES) | (np.abs(cycles + shift) < _CARRIER_CYCLES)] = 0
    peak = int(spectrum.argmax())
    near = np.take(spectrum, peak + np.arange(-line.size // 128, line.size // 128), mode="wrap")
    sure = spectrum[peak] > _SURE**2 * max(
        float(np.median(near)) / np.log(2), _power(error).mean() / error.size
    )
    return float(cycles[peak] + shift), float(spectrum[peak] * sure)


def _image(
    fits: Sequence[Fit],
    models: list[Complexes],
    errors: list[Complexes],
    each_error: Sequence[float],
) -> tuple[complex, float, bool]:
    """The stronger of the transmitter's and the receiver's, which a carrier offset tells apart."""
    weights = np.array(
        [
            1 / (f.rho_variance * e * f.signal_power + _TINY)
            for f, e in zip(fits, each_error, strict=True)
        ]
    )
    sent = complex(np.average([fit.rho for fit in fits], weights=weights))
    sent *= abs(sent) ** 2 * weights.sum() > _SURE**2
    sizes, doubts = [], []
    for fit, model, error, level in zip(fits, models, errors, each_error, strict=True):
        windows = fit.positions[:, None] + np.arange(FFT_SIZE)
        mirror = model.conj() * np.exp(-2j * fit.rad_per_sample * windows)
        sizes.append(np.vdot(mirror, error) / (_power(mirror).sum() + _TINY))
        doubts.append(level / error.size)
    received = complex(np.average(sizes, weights=1 / (np.array(doubts) + _TINY)))
    received *= abs(received) ** 2 * np.sum(1 / (np.array(doubts) + _TINY)) > _SURE**2
    rho = max(sent, received, key=abs)
    return rho, abs(rho) ** 2, abs(received) > abs(sent)


def _phase_noise(
    fits: Sequence[Fit],
    models: list[Complexes],
    errors: list[Complexes],
    each_error: Sequence[float],
) -> float:
    """Slow noise moves the symbols' phases.

    Quick noise puts more error across a sample than along.
    """
    excess, floor = [], []
    for fit, error in zip(fits, each_error, strict=True):
        steps = np.diff(np.unwrap(fit.phases[TRAINING:]))
        if steps.size > 2:
            excess.append((steps - steps.mean()) ** 2)
            floor.append(np.full(steps.size, error / FFT_SIZE))
    slow = 0.0
    if excess:
        moves, expected = np.concatenate(excess), np.concatenate(floor)
        # A random walk whose mean moves so much from symbol to symbol leaves 0.18 of that
        # within one.
        spread = float(np.median(moves)) / 0.455  # the median of a squared normal variable
        slow = (
            0.18
            * (spread - expected.mean())
            * (spread > (2 + 30 / np.sqrt(moves.size)) * expected.mean())
        )
    model, error_samples = (
        np.concatenate([part[TRAINING:] for part in parts]).ravel() for parts in (models, errors)
    )
    cubic = model * (_power(model) - 2)  # an amplifier's own phase shift is not noise
    products = (
        error_samples - cubic * np.vdot(cubic, error_samples) / (_power(cubic).sum() + _TINY)
    ) * model.conj()
    lean = products.imag**2 - products.real**2
    quick = (
        lean.mean()
        / (np.mean(_power(model) ** 2) + _TINY)
        * (lean.mean() > _SURE * lean.std() / np.sqrt(lean.size))
    )
    return float(max(slow, quick))


def _hard(x: Complexes, limit: float) -> Complexes:
    return np.asarray(x * limit / np.maximum(np.abs(x), limit))


def _railed(x: Complexes, limit: float) -> Complexes:
    return np.asarray(x.real.clip(-limit, limit) + 1j * x.imag.clip(-limit, limit))


def _rapp(x: Complexes, limit: float, *, knee: float) -> Complexes:
    return np.asarray(x / (1 + (_power(x) / limit**2) ** knee) ** (0.5 / knee))


def _cubic(x: Complexes, limit: float) -> Complexes:
    return np.asarray(x * (1 - _power(x) / (3 * limit) ** 2))


_CURVES: tuple[Callable[[Complexes, float], Complexes], ...] = (
    _hard, _railed, _cubic, *(partial(_rapp, knee=knee) for knee in (1, 2, 3.5)),
)  # fmt: skip


def _distortion(fits: Sequence[Fit]) -> tuple[float, bool, float]:
    """The error that the best-fitting amplifier explains, whether it is hard, and its limit
    in dB.
    """
    rows = slice(TRAINING, TRAINING + max(16, _DISTORTION_SYMBOLS // len(fits)))
    sent = np.vstack([fit.skewed[rows] for fit in fits])
    gains = np.vstack(
        [
            (fit.channel * fit.turns)[rows] / np.sqrt(_power(fit.channel).mean() + _TINY)
            for fit in fits
        ]
    )
    error = np.vstack(
        [
            (fit.bins - fit.model)[rows, BINS] / np.sqrt(_power(fit.channel).mean() + _TINY)
            for fit in fits
        ]
    )
    scale = FFT_SIZE / np.sqrt(TONES.size)

    def caused(
        curve: Callable[[Complexes, float], Complexes], times: int, limit_db: float
    ) -> Complexes:
        bins = np.zeros((len(sent), FFT_SIZE * times), np.complex64)
        bins[:, TONES] = sent * (scale * times)
        out = fft.fft(curve(fft.ifft(bins), 10 ** (limit_db / 20)))[:, TONES]
        return np.asarray(gains * (out * np.vdot(sent, sent) / np.vdot(sent, out) - sent))

    probe = caused(_cubic, 2, 10)
    if np.vdot(probe, error).real < _SURE * np.sqrt(_power(probe).sum() * _power(error).mean() / 2):
        return 0.0, False, 0.0
    trials = []
    for curve in _CURVES:
        for times in (
            1,
            4,
        ):  # a model acts on the base rate's samples, and a real amplifier between

            def left(limit_db: float, curve=curve, times=times) -> float:  # type: ignore[no-untyped-def]
                return float(_power(error - caused(curve, times, limit_db)).mean())

            best = scipy.optimize.minimize_scalar(
                left, bounds=(-6, 16), method="bounded", options={"xatol": 0.1}
            )
            trials.append((best.fun, curve in (_hard, _railed), best.x))
    least, hard, limit_db = min(trials)
    return (
        max(float(_power(error).mean() - least), 0.0) * TONES.size / FFT_SIZE,
        hard,
        float(limit_db),
    )


def _channel_shape(fit: Fit, error: float) -> tuple[float, float, float, float]:
    """Its ripple, the same less a parabola, the power beyond a guard, and the spread in samples."""
    strength = _power(fit.channel) / (_power(fit.channel).mean() + _TINY)
    level_db, doubt = 10 * np.log10(strength + 1e-3), error / len(fit.sent)
    curve = np.polyfit(TONES, level_db, 2)
    rough_db = level_db - np.polyval(curve, TONES)
    level_db = level_db - np.clip(curve[0], -_ROLL_OFF_DB / 26**2, 0) * TONES**2
    ripples = [
        np.sqrt(max(x.var() - 2 * 37.7 * doubt, 0)) for x in (level_db, rough_db)
    ]  # noise's own share
    bins = np.zeros(_DELAY_GRID, complex)
    bins[TONES] = fit.channel
    bins[0] = (
        (bins[1] + bins[-1]) / 2 / max(np.cos(np.angle(bins[1] * bins[-1].conjugate()) / 2), 0.3)
    )
    bins[np.arange(-26, 27)] *= np.kaiser(53, 4)
    profile = _power(fft.ifft(bins))
    profile /= profile.sum() + _TINY
    span = (GUARD + 2) * _DELAY_GRID // FFT_SIZE
    held = np.convolve(np.r_[profile, profile[:span]], np.ones(span), "valid").max()
    clear = np.roll(
        profile * (profile > profile.max() / 100), _DELAY_GRID // 2 - int(profile.argmax())
    )
    delays = np.arange(_DELAY_GRID) * FFT_SIZE / _DELAY_GRID
    variance = np.cov(delays, aweights=clear + _TINY, bias=True) - 0.17  # less the taper's own
    return (
        ripples[0],
        ripples[1],
        max(1 - held - 2 * doubt, 0),
        float(np.sqrt(max(float(variance), 0))),
    )
