"""Choosing the frames of a capture that the fault finders look at."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from hil.core.arrays import Iq
from hil.dsp.resample import resample
from hil.phy.base import Frame, Undecoded
from hil.phy.dot11a import _format as fmt
from hil.phy.dot11a import _stages, _structure
from hil.phy.dot11a._sync import find_preambles, nominate
from hil.phy.dot11a._transmitter import preamble
from hil.phy.signs import Finding

_MARGIN = 1024
_MOST_FRAMES, _TRACED_FRAMES = 24, 4
_NEAR = 24


class Examiner:
    def __init__(self, iq: Iq, events: Sequence[Frame | Undecoded], *, step: float) -> None:
        base = iq if step == 1 else resample(iq, step=step)
        self._iq, self._step = np.pad(base, (_MARGIN, fmt.MAX_FRAME + _MARGIN)), step
        found = find_preambles(self._iq, stop=base.size + _MARGIN)
        # Each event with its preamble. Another PHY's frames are no business of this one's.
        rows = (
            [int(np.abs(found.start - _MARGIN - e.start_sample / step).argmin()) for e in events]
            if len(found)
            else []
        )
        self._heard = [
            (event, found[row : row + 1])
            for event, row in zip(events, rows, strict=False)
            if abs(found.start[row] - _MARGIN - event.start_sample / step) < _NEAR
            and (isinstance(event, Frame) or event.reason != "other_phy")
        ]

    def timing_faults(self, first_sample: int) -> list[Finding]:
        jumps = []
        bad = [
            (e, found)
            for e, found in self._heard
            if isinstance(e, Frame) and not e.fcs_ok and e.received
        ]
        for frame, found in bad[:_MOST_FRAMES]:
            assert frame.received
            symbols = 1 + len(frame.received.points)
            if jump := _structure.break_in(_structure.align(self._iq, found, symbols), symbols):
                jumps.append((frame, *jump))
        spread = self._heard[:: max(1, len(self._heard) // _MOST_FRAMES)]
        if guard := _structure.bad_guard(
            [_structure.align(self._iq, found, 12) for _, found in spread]
        ):
            return [guard]
        # The same place in frame after frame is the transmitter's doing.
        if not jumps or Counter(symbol for _, symbol, _ in jumps).most_common(1)[0][1] > max(
            2, len(jumps) // 2
        ):
            return []
        places = [
            first_sample
            + round(f.start_sample + (fmt.HEADER_END + fmt.SYMBOL * (at - 0.75)) * self._step)
            for f, at, _ in jumps
        ]
        more = f" It happens again near {', '.join(map(str, places[1:6]))}." * (len(places) > 1)
        detail = (
            f"Samples were lost or inserted near sample {places[0]}: {jumps[0][2]}.{more} "
            "Check for overflows and underflows, buffer sizes, and the speed of the USB, "
            "network or disk."
        )
        return [Finding("dropped_samples", None, detail, {"sample": places[0]})]

    def likely_modes(self, base_rate_hz: float) -> list[fmt.Mode]:
        """The one that most headers give, or else all."""
        rates = Counter(event.rate_mbps for event, _ in self._heard if isinstance(event, Frame))
        if 2 * max(rates.values(), default=0) <= len(self._heard):
            return list(fmt.MODES)
        return [
            mode
            for mode in fmt.MODES
            if fmt.clocked_mbps(mode, base_rate_hz) == rates.most_common(1)[0][0]
        ]

    def departure(self, psdus: Sequence[bytes], mode: fmt.Mode) -> Finding | None:
        """`psdus` were sent in that order."""
        known = set(psdus)
        shape = len(psdus[0])
        ours = [
            (e, found)
            for e, found in self._heard
            if not (isinstance(e, Frame) and e.fcs_ok and len(e.psdu) != shape)
        ]
        if not ours:
            return self._without_a_preamble()
        whole = [isinstance(e, Frame) and e.psdu in known for e, _ in ours]
        results = []
        for n in sorted(range(len(ours)), key=lambda n: whole[n])[:_TRACED_FRAMES]:
            event, found = ours[n]
            frame = _structure.align(self._iq, found, 1 + mode.symbol_count(shape))
            # Frames that were missed, or false alarms, put the count out.
            places = [n] if len(ours) == len(psdus) else [n, n + 1, n - 1, n + 2]
            tries = (
                [event.psdu]
                if whole[n] and isinstance(event, Frame)
                else [psdus[p % len(psdus)] for p in places]
            )
            traced = [_stages.trace(frame, psdu, mode) for psdu in dict.fromkeys(tries)]
            results.append(
                min(
                    traced,
                    key=lambda f: 0 if f is None else 1 + ("bit" in f.values) + (f.stage is None),
                )
            )
        stages = Counter(result.stage for result in results if result)
        if not stages or 2 * stages.most_common(1)[0][1] < min(
            len(results), whole.count(False) or len(results)
        ):
            return None
        return next(
            result for result in results if result and result.stage == stages.most_common(1)[0][0]
        )

    def _without_a_preamble(self) -> Finding | None:
        rhythm = _structure.rhythm(self._iq)
        if not rhythm or rhythm.strength < 0.6 or abs(rhythm.stretch - 1) > 0.005:
            return None
        iq = self._iq[: 1 << 18] / np.abs(self._iq).max()
        long = preamble(1)[-fmt.FFT_SIZE :]
        energy = (
            np.convolve(np.abs(iq) ** 2, np.ones(long.size), "valid") * np.vdot(long, long).real
        )
        match = np.abs(np.correlate(iq, long, "valid")) ** 2 / (energy + 1e-3 * energy.max())
        has_long, has_short = match.max() > 0.6, bool((nominate(iq)[2] > 0.8).any())
        how = {
            (True, True): "its two training fields are not where they should be",
            (True, False): "there is no short training field",
            (False, True): "no valid long training field follows the short one",
            (False, False): "OFDM symbols come with neither training field",
        }[bool(has_long), has_short]
        return _stages.departure("preamble", how)
