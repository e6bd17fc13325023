"""The matched filter, with timing and carrier recovery from known and decided symbols."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from hil.core.arrays import Floats, Iq
from hil.dsp.finder import Finder, Found
from hil.dsp.mixing import phasors, shift
from hil.dsp.ofdm import power
from hil.dsp.pulses import REACH, pulse, shaped
from hil.dsp.qam import nearest
from hil.dsp.resample import sample_at
from hil.dsp.tracking import detector_slope, follow, smooth_gains
from hil.phy import own_link, streaming
from hil.phy.base import Frame, Symbols, Undecoded, fcs_checks
from hil.phy.mapped_link import Script, as_if_unfitted
from hil.phy.qam import _format as fmt

if TYPE_CHECKING:
    from hil.phy.qam._model import Qam

_BLOCK = 32  # symbols that give one measurement of the phase
_MARGIN = 128  # samples kept before a frame's first symbol, and after its last
_SAFE_SAMPLES = 0.1  # of doubt in the timing, up to which a fit is carried forward
_CLOCK_DOUBT = 300e-6 * fmt.SAMPLES  # samples a symbol
_GAP_SAMPLES = 256


@dataclass(frozen=True, slots=True, eq=False)
class _Fit:
    """Symbol n lies `first + n * (2 + drift)` samples into what was filtered."""

    first: float
    drift: float = 0.0
    sureness: float = 0.0  # the share of the drift that rests on the frame
    safe: int = 0  # the symbols for which it can be trusted
    turn: float = 0.0  # radians a symbol that were left
    level: float = 1.0
    noise: float = 1.0  # on a point


class Receiver:
    def __init__(self, phy: "Qam", *, keep_symbols: bool) -> None:
        self._phy, self._keep_symbols, roll_off = phy, keep_symbols, phy.roll_off
        wanted = shaped(fmt.PREAMBLE[None], "root_raised_cosine", 2, roll_off=roll_off, tail=0)[0]
        most_cycles = min(phy.max_cfo_hz / phy.sample_rate_hz, 0.05)
        self._finder = Finder(wanted, most_cycles=most_cycles, band=0.5)
        times = np.arange(-2 * REACH, 2 * REACH + 1) / 2
        self._matched = (pulse("root_raised_cosine", times, roll_off=roll_off) / 2).astype("f4")
        later, sooner = (
            pulse("raised_cosine", times[::2] + n, roll_off=roll_off) for n in (1e-3, -1e-3)
        )
        self._derivative = ((later - sooner) / 4e-3).astype(np.float32)  # by the sample

    def following(self, iq: Iq, start: int, stop: int) -> tuple[streaming.Event | None, int]:
        if not (found := self._finder.find(iq, max(start, 0), stop)):
            return None, stop
        begin, after = found.place - 2 * fmt.QUIET, found.place + 2 * fmt.PREAMBLE.size
        filtered, fit = self._filtered(iq, found, fmt.HEAD), _Fit(_MARGIN)
        for _ in range(2):
            points, fit = self._step(filtered, fit, fmt.PREAMBLE, fmt.HEAD, bits=1)
        if not (length := own_link.read_header(points[fmt.PREAMBLE.size :].real.astype(float))):
            return Undecoded(begin, "bad_header", "no header follows the preamble"), after
        count = fmt.HEAD + self._phy.symbol_count(length)
        if found.place + 2 * count * (1 - 2e-4) > iq.size:
            why = f"the samples end inside a frame of {length} bytes"
            return Undecoded(begin, "truncated", why), after
        frame = self._frame(iq, found, fit, length, fmt.head_points(length))
        return frame, frame.end_sample - _BLOCK if frame.fcs_ok else after

    def told(self, iq: Iq, script: Script) -> Iterator[Frame]:
        found, place = [], 0
        while one := self._finder.find(iq, place, iq.size):
            found.append(one)
            place = one.place + 2 * (fmt.HEAD + len(script.symbols[0].points)) - _BLOCK
        starts, which = script.places(np.array([one.place for one in found]) - 2 * fmt.QUIET)
        cycles = float(np.median([found[n].cycles for n in which if n >= 0] or 0))
        for start, sent in zip(starts.tolist(), script.symbols, strict=True):
            known = np.concatenate([fmt.head_points(script.length), sent.points[:, 0]])
            here = Found(start + 2 * fmt.QUIET, cycles, lead=0)
            yield self._frame(iq, here, _Fit(_MARGIN), script.length, known)

    def _filtered(self, iq: Iq, found: Found, count: int) -> Iq:
        first, size = found.place - _MARGIN, round(2.004 * count) + 2 * _MARGIN
        part = np.zeros(size, np.complex64)
        inside = iq[max(first, 0) : max(first + size, 0)]
        part[max(-first, 0) :][: inside.size] = inside
        gap = iq[max(first - _GAP_SAMPLES + _MARGIN // 2, 0) : max(first + _MARGIN // 2, 0)]
        quiet = (
            gap.size and gap.var() < 0.7 * part[_MARGIN : _MARGIN + 2 * fmt.HEAD].var()
        )  # and so not another frame's end
        if quiet and abs(gap.mean()) ** 2 * gap.size > 12 * gap.var():
            part -= gap.mean()
        part = shift(part, -found.cycles)
        real, imag = (np.convolve(x, self._matched, "same") for x in (part.real, part.imag))
        return np.asarray(real + 1j * imag)

    def _step(self, filtered: Iq, fit: _Fit, known: Iq, count: int, bits: int) -> tuple[Iq, _Fit]:
        """The first `count` points by this fit, and the better fit that they give."""
        size = -(-count // _BLOCK) * _BLOCK
        points = sample_at(filtered, start=fit.first, step=2 + fit.drift, count=size)
        points = self._equalised(points, known)
        points[count:] = 0
        head = np.s_[: min(known.size, fmt.HEAD)]
        energy = power(known[head]).sum()
        gain = np.vdot(known[head], points[head]) / energy + 1e-20
        told = np.pad(known[:count], (0, -known[:count].size % _BLOCK)).reshape(-1, _BLOCK)
        if known.size >= count > fmt.HEAD:
            points, phase, decided = *self._fitted(points, told), known[:count]
        else:
            rows = (points / gain).reshape(1, -1, _BLOCK)
            phase = follow(
                rows, np.ones((1, _BLOCK), np.complex64), noise=np.array([fit.noise]),
                bits_per_point=bits, known=told[None], pilots=np.zeros((size, 0), np.complex64),
                cycles=np.zeros(_BLOCK), period=_BLOCK,
            ).phase[0]  # fmt: skip
            points = rows.ravel() * phasors(-_between_blocks(phase))
            points /= np.vdot(known[head], points[head]).real / energy + 1e-20
            decided = nearest(points[:count], bits_per_point=bits)[1]
            decided[: known.size] = known[:count]
        error = points[:count] - decided
        noise = float(power(error[head]).mean()) + 1e-10
        turn = (phase[-1] - phase[0]) / (size - _BLOCK)
        fit = replace(fit, turn=float(turn), level=float(abs(gain)) ** 2, noise=noise)
        return points[:count], self._retimed(fit, error, decided, known.size, bits)

    def _equalised(self, points: Iq, known: Iq) -> Iq:
        """By the filter that best gives the preamble and the header, if one was asked for."""
        if not (taps := self._phy.equaliser_taps):
            return points
        padded = np.pad(points, (taps - 1 - taps // 4, taps // 4))
        rows, wanted = np.lib.stride_tricks.sliding_window_view(padded, taps), known[: fmt.HEAD]
        weights = np.linalg.lstsq(rows[: wanted.size], wanted)[0]
        return np.asarray(rows @ weights * np.std(points[: wanted.size]), np.complex64)

    @staticmethod
    def _fitted(points: Iq, sent: Iq) -> tuple[Iq, Floats]:
        """Over a gain that is fitted to all that was sent, and that gain's phase in each block."""
        rows, energy = points.reshape(sent.shape), power(sent).sum(axis=1)
        gains = np.vecdot(sent, rows) / energy
        noise = np.median(power(rows - gains[:, None] * sent).mean(axis=1)) / np.median(energy)
        (smooth,), kept = smooth_gains(gains[None].astype(complex), np.array([noise]))
        fitted = points / (_between_blocks(smooth) + 1e-20)
        return as_if_unfitted(fitted, sent.ravel(), kept / sent.size), np.unwrap(np.angle(smooth))

    def _retimed(self, fit: _Fit, error: Iq, decided: Iq, known: int, bits: int) -> _Fit:
        """A late sample errs by the signal's slope, so the lateness is a line to regress."""
        slope, number = (
            np.asarray(np.convolve(decided, self._derivative, "same"), "c8"),
            np.arange(error.size),
        )
        trust = np.where(number < known, 1, detector_slope(np.array(fit.noise), bits))
        pull, hold = trust * (error * slope.conj()).real, trust**2 * power(slope)
        prior = fit.noise / 2 * np.array([1, _CLOCK_DOUBT**-2])
        moments = [hold.sum(), hold @ number, hold @ number**2]
        normal = np.array([moments[:2], moments[1:]]) + np.diag(prior)
        late, rate = np.linalg.solve(normal, [pull.sum(), pull @ number + prior[1] * fit.drift])
        doubt = float(np.linalg.inv(normal)[1, 1])
        return replace(
            fit,
            first=fit.first - float(np.clip(late, -1, 1)),
            drift=float(np.clip(fit.drift - rate, -4e-3, 4e-3)),
            sureness=1 - doubt * float(prior[1]),
            safe=round(_SAFE_SAMPLES / math.sqrt(doubt * fit.noise / 2)),
        )

    def _frame(self, iq: Iq, found: Found, fit: _Fit, length: int, known: Iq) -> Frame:
        phy, count = self._phy, fmt.HEAD + self._phy.symbol_count(length)
        bits, span = phy.bits_per_point, fmt.HEAD
        if fit.turn:
            found = replace(found, cycles=found.cycles + fit.turn / (4 * np.pi))
        filtered = self._filtered(iq, found, count)
        while True:
            _, fit = self._step(filtered, fit, known, span, bits)
            if span == count:
                break
            span = min(max(3 * span // 2, min(fit.safe, 8 * span)), count)
        points = self._step(filtered, fit, known, count, bits)[0][fmt.HEAD :, None]
        labels, again = nearest(points, bits_per_point=bits)
        (psdu,) = phy.psdus_of(labels[None], length)
        first = found.place + fit.first - _MARGIN
        start = round(first) - 2 * fmt.QUIET
        return Frame(
            max(start, 0),
            round(first + (2 + fit.drift) * (count + fmt.QUIET)),
            phy.rates[0].mbps,
            psdu,
            fcs_checks(psdu),
            evm_db=10 * math.log10(float(power(points - again).mean()) + 1e-15),
            cfo_hz=(2 * found.cycles + fit.turn / (2 * np.pi)) * phy.baud_hz,
            clock_error_ppm=-5e5 * fit.drift / fit.sureness if fit.sureness > 0.9 else math.nan,
            snr_db=-10 * math.log10(fit.noise * fmt.SAMPLES),
            power_dbfs=10 * math.log10(fit.level + 1e-30),
            scrambler_seed="",
            received=Symbols(points, labels) if self._keep_symbols else None,
            reencoded=Symbols(again, labels) if self._keep_symbols else None,
            details={"payload_after": float(phy.preamble_samples + min(start, 0))},
        )


def _between_blocks(values: np.ndarray) -> np.ndarray:
    """For each symbol, on straight lines between the blocks' centres and beyond the outermost."""
    ends = np.r_[2 * values[0] - values[1], values, 2 * values[-1] - values[-2]]
    centres = _BLOCK * (np.arange(-1, values.size + 1) + 0.5) - 0.5
    return np.asarray(np.interp(np.arange(values.size * _BLOCK), centres, ends))
