"""Which stage after the interleaver would give the points that were heard."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from hil.core.arrays import Bits, Complexes, Ints
from hil.dsp.qam import constellation
from hil.phy.dot11a import _format as fmt
from hil.phy.dot11a._bit_bugs import Chain, Guess
from hil.phy.dot11a._fit import MIRROR
from hil.phy.dot11a._format import BINS, DATA_COUNT, FFT_SIZE, GUARD, TONES

_TINY = 1e-30
_BIT_REVERSED = np.array([int(f"{n:06b}"[::-1], 2) for n in range(FFT_SIZE)])
_ASCENDING = np.argsort(TONES)


def labels_of(bits: Bits, mode: fmt.Mode) -> Ints:
    groups = bits.reshape(*bits.shape[:-1], DATA_COUNT, mode.bits_per_point)
    return np.asarray(groups @ (1 << np.arange(mode.bits_per_point)[::-1]))


def bits_of(labels: Ints, mode: fmt.Mode) -> Bits:
    bits = labels[..., None] >> np.arange(mode.bits_per_point)[::-1] & 1
    return np.asarray(bits.reshape(*labels.shape[:-1], -1), np.uint8)


def points_of(chain: Chain) -> Complexes:
    """(seeds, symbols, 52)"""
    data = constellation(chain.mode.bits_per_point)[labels_of(chain.mapped, chain.mode)]
    pilots = np.broadcast_to(fmt.pilot_points(chain.symbols + 1)[1:], (*data.shape[:2], 4))
    return np.asarray(np.concatenate([data, pilots], axis=2))


def mapper_bugs(chain: Chain, heard: Complexes) -> Iterator[Guess]:
    """Any labelling, turn or spacing of the constellation leaves each point a function of
    its label.
    """
    width, data = chain.mode.bits_per_point, heard[:, :DATA_COUNT].ravel()
    labels = labels_of(chain.mapped, chain.mode).reshape(len(chain.seeds), -1)
    members = (labels[:, None] == np.arange(1 << width)[:, None]).astype(np.float32)
    counts = members.sum(axis=2)
    means = members @ data / np.maximum(counts, 1)
    spread = np.sum(np.abs(data - np.take_along_axis(means, labels, axis=1)) ** 2, axis=1)
    fits = 1 - spread / np.maximum(data.size - np.count_nonzero(counts, axis=1), 1) / (
        np.var(data) + _TINY
    )
    seed, lattice = int(fits.argmax()), constellation(width)
    (used,) = np.nonzero(counts[seed])
    found = means[seed, used] / (np.sqrt(np.mean(np.abs(data) ** 2)) + _TINY)
    bits, half = used[:, None] >> np.arange(width)[::-1] & 1, max(width // 2, 1)
    place = 1 << np.arange(width)[::-1]
    axes = bits.reshape(len(used), -1, half)
    natural = (2 * (axes @ place[-half:]) + 1 - 2**half) @ np.array([1, 1j])[: axes.shape[1]]
    forms = {
        "": lattice[used],
        "every point is negated": -lattice[used],
        "Q is negated": lattice[used].conj(),
        "I is negated": -lattice[used].conj(),
        "I and Q are swapped": 1j * lattice[used].conj(),
        "its levels are in binary order, not Gray": natural * np.abs(lattice.real).min(),
        "each point's bits are taken last first": lattice[bits[:, ::-1] @ place],
        "each axis's bits are taken last first": lattice[
            axes[..., ::-1].reshape(bits.shape) @ place
        ],
        "each point's bits are inverted": lattice[(1 - bits) @ place],
    }
    misses = {
        how: np.average(np.abs(found - points) ** 2, weights=counts[seed, used])
        for how, points in forms.items()
    }
    how, least = min(misses, key=lambda how: misses[how]), np.abs(lattice.real).min() ** 2
    if misses[""] < 0.3 * least:
        return
    if misses[how] > 0.5 * least:
        worst = int(np.abs(found - lattice[used]).argmax())
        how = (
            f"its constellation is another: the bits {used[worst]:0{width}b} give "
            f"{found[worst]:z.2f}, not {lattice[used[worst]]:z.2f}"
        )
    yield Guess(float(fits[seed]), "mapper", how)


def likeness(candidates: Complexes, heard: Complexes) -> float:
    """For the best seed, with each symbol free to have a phase of its own."""
    norms = np.linalg.norm(candidates, axis=2) * np.linalg.norm(heard, axis=1) + _TINY
    return float(np.max(np.mean(np.abs(np.vecdot(candidates, heard)) ** 2 / norms**2, axis=1)))


def tone_bugs(points: Complexes, heard: Complexes) -> Iterator[Guess]:
    data, pilots = points[..., :DATA_COUNT], points[..., DATA_COUNT:]
    orders = {"the data fill the tones from the top down": data[..., ::-1]}
    orders["the data begin at tone 1, not at tone -26"] = np.roll(data, DATA_COUNT // 2, axis=2)
    for how, moved in orders.items():
        yield Guess(likeness(np.concatenate([moved, pilots], axis=2), heard), "mapper", how)
    bins = np.zeros((*points.shape[:2], FFT_SIZE), np.complex64)
    bins[..., BINS] = points
    closed_up = np.zeros_like(bins)
    closed_up[..., np.arange(-26, 26)] = points[..., _ASCENDING]
    forms = {
        "the tones are mirrored, as by a forward FFT": points[..., MIRROR],
        "I and Q are swapped at its output, or one is negated": points[..., MIRROR].conj(),
        "only one of I and Q is sent": points + points[..., MIRROR].conj(),
        "its input is in bit-reversed order": bins[..., _BIT_REVERSED[BINS]],
        "its output is in bit-reversed order": fft.fft(fft.ifft(bins)[..., _BIT_REVERSED])[
            ..., BINS
        ],
        "the tone at DC is not skipped": closed_up[..., BINS],
        "the two halves of its input are swapped, as by a missing fftshift": bins[
            ..., (BINS + 32) % FFT_SIZE
        ],
    }
    forms |= {
        f"every tone is {n:+d} bins from its place": bins[..., (BINS - n) % FFT_SIZE]
        for n in (-6, -2, -1, 1, 2, 6, 26)
    }
    for how, moved in forms.items():
        yield Guess(likeness(moved, heard), "ifft", how)


def gain_bugs(points: Complexes, heard: Complexes, channel: Complexes) -> Iterator[Guess]:
    """The right points, each tone with a gain that the long training field does not show."""
    ramps = np.exp(-2j * np.pi / FFT_SIZE * np.outer(TONES, np.arange(FFT_SIZE)))
    products = heard * points.conj()
    norm = np.sum(np.abs(points) ** 2, axis=2) * np.sum(np.abs(heard) ** 2, axis=1) + _TINY
    shifted = np.mean(np.abs(products @ ramps.conj()) ** 2 / norm[..., None], axis=1).max(axis=0)
    if late := (int(shifted.argmax()) + 32) % FFT_SIZE - 32:
        stage, how = (
            "preamble",
            f"the symbols come {abs(late)} samples {'late' if late > 0 else 'early'}, "
            "so its length is not 320",
        )
        if abs(late) == GUARD:
            stage, how = "guard", "it follows each symbol, and does not come before it"
        elif abs(late) > GUARD:
            stage, how = "ifft", f"its output is rotated by {late % FFT_SIZE} samples"
        yield Guess(float(shifted.max()), stage, how)
    gains = products.sum(axis=1) / np.sum(np.abs(points) ** 2, axis=1)
    left = (
        np.sum(np.abs(heard - gains[:, None] * points) ** 2, axis=(1, 2))
        * len(heard)
        / max(len(heard) - 1, 1)
    )
    gain, fit = gains[left.argmin()], 1 - float(left.min() / (np.sum(np.abs(heard) ** 2) + _TINY))
    odd = np.abs(gain / (np.median(np.abs(gain)) + _TINY) - 1) > 0.7
    if len(heard) > 2 and odd[:DATA_COUNT].any():
        tones = ", ".join(map(str, np.sort(TONES[odd])[:12])) + " and more" * bool(odd.sum() > 12)
        if _roughness(channel * gain) < 0.5 * _roughness(channel):
            yield Guess(fit, "preamble", f"the long training field is wrong on tones {tones}")
        elif not odd[:DATA_COUNT].all():
            yield Guess(fit - 0.02, "mapper", f"the data are negated or missing on tones {tones}")


def _roughness(channel: Complexes) -> float:
    ordered = channel[_ASCENDING] / (np.linalg.norm(channel) + _TINY)
    turn = np.exp(0.5j * np.angle(np.vdot(ordered[:-1] ** 2, ordered[1:] ** 2)))
    return min(
        float(np.sum(np.abs(ordered[1:] - sign * turn * ordered[:-1]) ** 2)) for sign in (1, -1)
    )


def pilot_bug(heard: Complexes, *, doubt: float) -> str | None:
    """`heard` is (symbols, 4) from SIGNAL on, and `doubt` the error that noise explains."""
    right = fmt.pilot_points(len(heard)).real
    wrong = np.abs(heard - right) ** 2 > max(0.15, 12 * doubt)
    if not wrong.any():
        return None
    data, size = heard[1:], float(np.sqrt(np.mean(np.abs(heard[1:]) ** 2)))
    if size**2 < max(0.05, 3 * doubt):
        return "they are missing"
    axis = np.exp(0.5j * np.angle(np.sum(data**2)))
    signs = np.sign((data / axis).real)
    if np.mean(np.abs(data / axis / size - signs) ** 2) > max(0.02, 3 * doubt):
        return "tones ±7 and ±21 do not hold them" if wrong[1:].mean(axis=0).min() > 0.4 else None
    if abs(axis.imag) > 0.3:
        return f"they are turned by {np.degrees(np.angle(axis)):.0f} degrees"
    if (signs == right[1:]).all():
        if (np.sign(heard[0].real) != right[0]).sum() > 1:
            return "they are wrong in SIGNAL, which takes the first polarity"
        return f"their amplitude is {size:.2f}, not 1" if abs(size - 1) > 0.25 else None
    sequence = fmt.pilot_points(127 + len(heard))[:, 0].real
    for shift in sorted(range(127), key=lambda n: min(n, 127 - n)):
        base = signs * sequence[shift + 1 :][: len(data), None]
        if (base == base[0]).all() and (shift in (0, 1, 126) or len(data) > 10):
            if shift and (base[0] == right[0]).all():
                return (
                    f"their polarity sequence is {min(shift, 127 - shift)} "
                    f"{'ahead' if shift < 64 else 'behind'}: SIGNAL takes its first element"
                )
            if not shift:
                return f"their values are {base[0].astype(int).tolist()}, not [1, 1, 1, -1]"
    if (signs == signs[0]).all():
        return "their polarity never changes"
    return (
        "their polarity is first wrong in DATA symbol "
        f"{int((signs != right[1:]).any(axis=1).argmax())}"
    )
