"""The blind receiver, a frame at a time, at two samples a chip."""

import math
from dataclasses import dataclass

import numpy as np

from hil.core.arrays import Bits, Iq
from hil.dsp.ofdm import power
from hil.phy.base import Frame, Symbols, Undecoded, fcs_checks
from hil.phy.dot11b import _format as fmt
from hil.phy.dot11b._centres import JUDGED_CHIPS
from hil.phy.dot11b._preamble import SYMBOL, Header, Lock, read_header, scan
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
        lock = Lock.at(iq, trigger)
        if not (header := read_header(lock)):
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
        return frame, payload if ended else frame.end_sample - 4 * SYMBOL

    def _payload(self, iq: Iq, lock: Lock, header: Header, mode: fmt.Mode, length: int) -> Frame:
        first = max(header.end - _TRAINING_SYMBOLS, header.start + 2, 1, -(lock.first // SYMBOL))
        turns, payload = (
            (header.turns[first:] - header.turns[-1]) & 3,
            lock.first + SYMBOL * header.end,
        )
        plain = lock.symbols[first : header.end] * rake.QUADRANTS[turns].conj()
        half = plain.size // 2
        left = np.angle(plain[half : 2 * half].sum() * plain[:half].sum().conj()) / (half * SYMBOL)
        known = fmt.to_chips(turns, fmt.MODES[0]).ravel()
        channel = rake.find_fingers(iq, payload, known, lock.radians + float(left))
        found = rake.despread(
            iq,
            channel,
            mode.symbol_count(length),
            words=mode.words,
            order=min(2**mode.bits, 4),
            before=known,
        )
        steps = np.diff(found.labels, prepend=0) & 3
        if mode.chips == 11 and not self.coherent:
            change = found.differences()
            steps = (
                2 * (change.real < 0)
                if mode.bits == 1
                else np.rint(np.angle(change) * 2 / np.pi).astype(int) & 3
            )
        bits = fmt.from_steps(steps, found.labels >> 2, mode)
        psdu = np.packbits(
            fmt.descramble(np.concatenate([header.state, bits])), bitorder="little"
        ).tobytes()
        decided = fmt.to_chips(
            found.labels[: None if self.keep_symbols else -(-JUDGED_CHIPS // mode.chips)].astype(
                int
            ),
            mode,
        ).ravel()
        centres, (offset, slope) = found.at_centres(iq, decided), found.drift
        start, chips = lock.first + SYMBOL * header.start, mode.chips * found.labels.size
        return Frame(
            start_sample=start,
            end_sample=payload + round(2 * chips + offset + slope * chips),
            rate_mbps=mode.mbps,
            psdu=psdu,
            fcs_ok=fcs_checks(psdu),
            evm_db=10 * math.log10(float(power(centres - decided).mean()) + 1e-15),
            cfo_hz=found.cycles_a_chip * fmt.CHIP_RATE_HZ,
            clock_error_ppm=found.clock_error_ppm,
            snr_db=10
            * math.log10(
                channel.power * self.noise_band / (channel.noise + 1e-15 * channel.power + 1e-30)
                + 1e-15
            ),
            power_dbfs=10 * math.log10(channel.power + 1e-30),
            scrambler_seed=_seed(header),
            received=Symbols(centres[:, None], bits[:, None]) if self.keep_symbols else None,
            reencoded=Symbols(decided[:, None], bits[:, None]) if self.keep_symbols else None,
            details={
                "preamble": header.preamble.name,
                "state": header.state,
                "payload_after": payload - start + channel.centre + offset,
            },
        )


def _seed(header: Header) -> str:
    """The scrambler run backwards, through the header and a preamble of the usual length."""
    assert header.fields
    fields = header.fields[0] | header.fields[1] << 8 | header.fields[2] << 16
    given: Bits = (fields >> np.arange(32) & 1).astype(np.uint8)
    state = int(header.state @ (1 << np.arange(7)[::-1]))  # the newest is the lowest
    for bit in np.concatenate([header.preamble.bits, given, fmt.crc_bits(given)])[::-1].tolist():
        state = state >> 1 | ((state ^ state >> 4 ^ bit) & 1) << 6
    return f"{state:07b}"[::-1]
