"""The blind receiver, a frame at a time, at two samples a chip."""

import cmath
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hil.core.arrays import Bits, Ints, Iq
from hil.dsp.jit import kernel
from hil.phy.base import Frame, Symbols, Undecoded, fcs_checks
from hil.phy.dot11b import _format as fmt
from hil.phy.dot11b._centres import JUDGED_CHIPS
from hil.phy.dot11b._preamble import SYMBOL, Header, Lock, read_preamble, scan
from hil.phy.spread import rake
from hil.phy.streaming import Event

LONGEST = SYMBOL * (400 + 8 * fmt.MAX_LENGTH)
_TRAINING_SYMBOLS = 80
_BY_SIGNAL = {mode.signal: mode for mode in fmt.MODES}


def _why_not(header: Header) -> tuple[str, str] | None:
    if not header.fields:
        return "bad_header", "the PLCP header fails its CRC"
    signal, service, micros = header.fields
    if service & fmt.PBCC and signal > 20:
        return "other_phy", "its header asks for PBCC, which is not decoded"
    if signal not in _BY_SIGNAL:
        return "other_phy", f"its header names {signal / 10:g} Mb/s, which is no 802.11b rate"
    if header.preamble.name == "short" and signal == 10:
        return "bad_header", "a short preamble cannot carry 1 Mb/s"
    if not 1 <= _length(header) <= fmt.MAX_LENGTH:
        return "bad_header", f"its LENGTH of {micros} µs is not that of 1 to {fmt.MAX_LENGTH} bytes"
    return None


def _length(header: Header) -> int:
    assert header.fields
    signal, service, micros = header.fields
    return micros * signal // 80 - (signal == 110 and bool(service & fmt.EXTENDED))


@dataclass(frozen=True, slots=True)
class Receiver:
    coherent: bool
    keep_symbols: bool
    noise_band: float  # that the samples' noise fills, in chip rates

    def following(self, iq: Iq, start: int, stop: int) -> tuple[Event | None, int]:
        if (trigger := scan(iq.view(np.float32), start, stop)) < 0:
            return None, stop - 32 * SYMBOL if stop - start > 64 * SYMBOL else stop
        lock, header = read_preamble(iq, trigger)
        if not header:
            return None, trigger + SYMBOL * (min(lock.clear_run, 120) - 16)
        first, payload = (lock.first + SYMBOL * symbol for symbol in (header.start, header.end))
        if why := _why_not(header):
            return Undecoded(first, *why), payload  # type: ignore[arg-type]
        assert header.fields
        mode, length = _BY_SIGNAL[header.fields[0]], _length(header)
        size = 2 * mode.chips * mode.symbol_count(length)
        if payload + size * (1 - 2e-4) - 8 > iq.size:
            return Undecoded(
                first, "truncated", f"the samples end inside a frame of {length} bytes"
            ), payload
        frame = self._payload(iq, lock, header, mode, length)
        # A bad frame's length is believed too, unless its signal has gone.
        ended = not frame.fcs_ok and frame.evm_db > 0
        return frame, payload if ended else frame.end_sample

    def _payload(self, iq: Iq, lock: Lock, header: Header, mode: fmt.Mode, length: int) -> Frame:
        first = max(header.end - _TRAINING_SYMBOLS, header.start + 2, 1, -(lock.first // SYMBOL))
        payload, known = lock.first + SYMBOL * header.end, np.empty(11 * (header.end - first), "c8")
        left = _train(lock.symbols[first:], header.turns[first:], fmt.BARKER[0], known) / SYMBOL
        channel = rake.find_fingers(iq, payload, known, lock.radians + left)
        found = rake.despread(
            iq,
            channel,
            mode.symbol_count(length),
            words=mode.words,
            order=min(2**mode.bits, 4),
            before=known,
        )
        labels = found.labels
        if mode.chips == 11 and not self.coherent:
            change = found.differences()
            steps = (
                2 * (change.real < 0) if mode.bits == 1 else np.rint(np.angle(change) * 2 / np.pi)
            )
            labels = np.cumsum(steps, dtype=np.int32) & 3
        sent, psdu = fmt.read_symbols(labels, mode, header.state)
        judged = None if self.keep_symbols else -(-JUDGED_CHIPS // mode.chips)
        decided, (offset, slope) = fmt.to_chips(found.labels[:judged], mode).ravel(), found.drift
        centres, error = found.at_centres(iq, decided)
        bits = np.unpackbits(sent, bitorder="little") if self.keep_symbols else sent
        start, chips = lock.first + SYMBOL * header.start, mode.chips * found.labels.size
        return Frame(
            start_sample=start,
            end_sample=payload + round(2 * chips + offset + slope * chips),
            rate_mbps=mode.mbps,
            psdu=psdu,
            fcs_ok=fcs_checks(psdu),
            evm_db=10 * math.log10(error + 1e-15),
            cfo_hz=found.cycles_a_chip * fmt.CHIP_RATE_HZ,
            clock_error_ppm=found.clock_error_ppm,
            snr_db=10
            * math.log10(
                channel.power * self.noise_band / (channel.noise + 1e-15 * channel.power + 1e-30)
                + 1e-15
            ),
            power_dbfs=10 * math.log10(channel.power + 1e-30),
            scrambler_seed=_seed(header.preamble, header.fields, header.state),
            received=Symbols(centres[:, None], bits[:, None]) if self.keep_symbols else None,
            reencoded=Symbols(decided[:, None], bits[:, None]) if self.keep_symbols else None,
            details={
                "preamble": header.preamble.name,
                "state": fmt.seed_state(f"{header.state:07b}"[::-1]),
                "judged": decided[:JUDGED_CHIPS],
                "payload_after": payload - start + channel.centre + offset,
            },
        )


@kernel
def _train(symbols: Iq, turns: Ints, word: Iq, known: Iq) -> float:
    """The chips of these turns, counted from the last. Gives the carrier's turn that is left."""
    early, late, half = 0j, 0j, turns.size // 2
    for n in range(turns.size):
        point = rake.QUADRANTS[(turns[n] - turns[-1]) & 3]
        early += symbols[n] * point.conjugate() * (n < half)
        late += symbols[n] * point.conjugate() * (half <= n < 2 * half)
        for chip in range(word.size):
            known[n * word.size + chip] = word[chip] * point
    return cmath.phase(late * early.conjugate()) / half


@lru_cache
def _seed(preamble: fmt.Preamble, values: tuple[int, int, int], state: int) -> str:
    """The scrambler run backwards, through the header and a preamble of the usual length."""
    fields = values[0] | values[1] << 8 | values[2] << 16
    given: Bits = (fields >> np.arange(32) & 1).astype(np.uint8)
    for bit in np.concatenate([preamble.bits, given, fmt.crc_bits(given)])[::-1].tolist():
        state = state >> 1 | ((state ^ state >> 4 ^ bit) & 1) << 6
    return f"{state:07b}"[::-1]
