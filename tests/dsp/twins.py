"""Each compiled kernel again in plain numpy, written for clarity. They are the tests' oracles."""

import numpy as np

from hil.dsp.smoothing import MEMORIES


def viterbi(soft, generators, *, terminated):
    """The best path's bits and its metric, for (steps, generators) soft bits."""
    length = max(generators).bit_length()
    states = np.arange(1 << (length - 1))
    registers = 2 * states[:, None] + [0, 1]  # into each state, with the newest input on top
    signs = np.stack([np.bitwise_count(registers & g) % 2 * 2.0 - 1 for g in generators], axis=-1)
    before = registers % states.size
    metrics, choices = np.where(states == 0, 0, -np.inf), []
    for values in soft:
        candidates = metrics[before] + signs @ values
        choices.append(candidates.argmax(axis=1))
        metrics = candidates.max(axis=1)
    state = 0 if terminated else metrics.argmax()
    best, bits = metrics[state], []
    for choice in reversed(choices):
        bits.append(state >> (length - 2))
        state = before[state, choice[state]]
    return np.array(bits[::-1], np.uint8), best


def lfsr_bits(seed, degree, tap, count):
    bits = [seed >> shift & 1 for shift in reversed(range(degree))]
    for _ in range(count):
        bits.append(bits[-degree] ^ bits[-tap])
    return np.array(bits[degree:], np.uint8)


def resample(iq, times, *, half_width, beta, stretch):
    distance = (np.arange(-400, iq.size + 400) - times[:, None]) / stretch
    inside = np.maximum(1 - (distance / half_width) ** 2, 0)
    taps = np.sinc(distance) * np.i0(beta * np.sqrt(inside)) * (inside > 0)
    return taps @ np.pad(iq, 400) / taps.sum(axis=1)


def chunk_correlations(iq, lag):
    def unit(start):
        chunk = iq[start : start + 16] - iq[start : start + 16].mean()
        return chunk / np.linalg.norm(chunk)

    return np.array([np.vdot(unit(n), unit(n + lag)) for n in range(0, iq.size - 31, 16)])


def repetition(full, half, chunks):
    full, half = (np.convolve(x, np.ones(chunks) / chunks)[chunks - 1 :] for x in (full, half))
    repeated = full - half**2 / np.abs(half)
    most = 1 - np.abs(half) ** 2 / 4
    return repeated, np.minimum(np.abs(repeated) / np.maximum(1 - np.abs(half), 0.05), most)


def best_pair(output, samples, period):
    energy = np.convolve(np.abs(samples) ** 2, np.ones(period), "valid")[:-1]
    share = np.abs(output[: energy.size]) ** 2 / energy
    both = np.sqrt(share[:-period] * share[period:])
    return both.argmax(), both.max()


def fit_tone(samples, rad_per_sample):
    tone = np.exp(1j * rad_per_sample * np.arange(samples.size)).reshape(samples.shape)
    seen, unit = ((x - x.mean(axis=0)).ravel() for x in (samples, tone))
    (misfit,) = np.linalg.lstsq(unit[:, None], seen)[1]
    return np.vdot(unit, seen), np.vdot(unit, unit).real, misfit


def wiener_choice(parts, spectra, level, noise):
    expected = spectra * level + noise
    best = (np.abs(parts) ** 2 / expected + np.log(expected)).sum(axis=1).argmin()
    return best, (parts * spectra * level / expected)[best]


def cut_windows(iq, fix, offsets, size, slips):
    out = np.zeros((fix.origins.size, len(offsets), size), complex)
    for f, w in np.ndindex(out.shape[:2]):
        time = offsets[w] + slips[f, w] + np.arange(size)
        at = fix.origins[f] + time
        samples = np.where((at >= 0) & (at < iq.size), iq.take(at, mode="clip") - fix.dc[f], 0)
        corrected = samples * fix.gain[f] * np.exp(-1j * fix.rad_per_sample[f] * time)
        out[f, w] = np.roll(corrected, slips[f, w])
    return out


def equalise(tones, weights, turns, common):
    symbol = np.arange(tones.shape[1])[:, None]
    return tones * weights[:, None] * turns[:, None] ** symbol * common[..., None]


def boundary_distances(values, levels, labels):
    """(bits, values): how far each lies from where the bit changes, positive where it is 1."""
    rows = []
    for shift in reversed(range(int(labels.max()).bit_length())):
        bit = labels >> shift & 1
        edges = ((levels[1:] + levels[:-1]) / 2)[np.diff(bit) != 0]
        nearest = np.abs(values[:, None] - levels).argmin(axis=1)
        rows.append((2 * bit[nearest] - 1) * np.abs(values[:, None] - edges).min(axis=1))
    return np.array(rows)


def error_power(received, reference):
    return np.mean(np.abs(received - reference) ** 2, axis=-1)


def smooth_walk(row):
    place = np.arange(row.size)

    def cost(memory):
        guesses = [np.average(row[:n], weights=memory ** place[:n][::-1]) for n in place[1:]]
        return np.sum(np.abs(row[1:] - guesses) ** 2)

    weights = min(MEMORIES, key=cost) ** np.abs(place[:, None] - place)
    return weights @ row / weights.sum(axis=1)
