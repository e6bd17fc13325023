"""The reference receiver: a stream of samples in, frames out, a block at a time."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import repeat
from operator import attrgetter

import numpy as np

from hil.core.arrays import Ints, Iq
from hil.dsp.blocks import finite_blocks, overlapping_blocks
from hil.dsp.ofdm import power
from hil.dsp.resample import resample_blocks
from hil.dsp.threads import in_order, thread_count
from hil.phy.base import Frame, Undecoded
from hil.phy.dot11a import _format as fmt
from hil.phy.dot11a._channel import Channels, estimate_channels
from hil.phy.dot11a._header import SYMBOLS_NEEDED, read_headers
from hil.phy.dot11a._payload import SIGNAL_OFFSET, Options, read_payloads
from hil.phy.dot11a._sync import Preambles, find_preambles, with_ltfs_mended

BLOCK = 1 << 21  # enough 6 Mb/s frames to fill the decoder's lanes
_MARGIN = 1024  # neighbouring blocks must see the same preamble alike, to agree whose it is
_BATCH_SYMBOLS = 1 << 15  # with few, long calls, threads seldom wait for the interpreter
_LANES = 64  # the most that a CPU has, so that batches are alike on all
_END_SLACK = 16  # a frame's last samples lie beyond its last FFT window
_EVM_FLOOR = 1e-15
_SEED_TEXTS = [f"{seed:07b}" for seed in range(128)]
# In recordings of real radios, shorter frames read several ppm away from long ones beside them.
_CLOCK_SYMBOLS = 16


@lru_cache(maxsize=1024)
def _signal(word: int, coded: bool) -> tuple[fmt.Mode | str, int]:
    """A SIGNAL field's mode, or what is wrong with it, and the DATA symbols that it announces."""
    if isinstance(signal := fmt.parse_signal(word), str):
        return signal, 0
    mode = signal[0] if coded else fmt.WITHOUT_CODE[signal[0]]
    return mode, mode.symbol_count(signal[1])


@dataclass(frozen=True, slots=True)
class Receiver:
    base_rate_hz: float
    input_rate_hz: float
    options: Options
    without_stf: bool = False

    def run(self, blocks: Iterable[Iq], block_size: int = BLOCK) -> Iterator[Frame | Undecoded]:
        stream = resample_blocks(finite_blocks(blocks), step=self.input_rate_hz / self.base_rate_hz)
        busy_until, symbol = 0, round(fmt.SYMBOL * self.input_rate_hz / self.base_rate_hz)

        def read(block: tuple[Iq, int]) -> list[Frame | Undecoded]:
            iq, origin = block
            iq = with_ltfs_mended(iq) if self.without_stf else iq
            found = find_preambles(iq, stop=block_size + 2 * _MARGIN, without_stf=self.without_stf)
            first = _MARGIN if origin >= 0 else -fmt.LTF_START  # a recording may begin late
            found = found[(found.start >= first) & (found.start < _MARGIN + block_size)]
            return self._read(iq, found, origin) if len(found) else []

        after, held = fmt.MAX_FRAME + _MARGIN, thread_count() + 1
        for events in in_order(
            read,
            overlapping_blocks(stream, size=block_size, before=_MARGIN, after=after, held=held),
        ):
            for event in events:
                good = isinstance(event, Frame) and event.fcs_ok
                # A payload can imitate a preamble. Only a frame that checks may silence others.
                if good or event.start_sample >= busy_until:
                    yield event
                if isinstance(event, Frame) and good:
                    busy_until = event.end_sample - symbol

    def _positions(self, base_samples: Ints) -> list[int]:
        scaled = np.rint(base_samples * (self.input_rate_hz / self.base_rate_hz))
        return list(np.maximum(scaled, 0).astype(np.int64).tolist())

    def _read(self, iq: Iq, found: Preambles, origin: int) -> list[Frame | Undecoded]:
        header = SIGNAL_OFFSET + fmt.SYMBOL * np.arange(SYMBOLS_NEEDED)
        channels = estimate_channels(found.tones(iq, [0, fmt.FFT_SIZE]))
        words, later_phys = read_headers(found.tones(iq, header), channels)
        events: list[Frame | Undecoded] = []
        lengths = np.array(words) >> 5 & fmt.MAX_LENGTH
        groups: dict[tuple[fmt.Mode, int], list[int]] = defaultdict(list)
        positions, coded = self._positions(origin + found.start), not self.options.uncoded_seed
        room = ((iq.size + _END_SLACK - fmt.HEADER_END - found.start) // fmt.SYMBOL).tolist()
        for row, word in enumerate(words):
            mode, count = _signal(word, coded)
            if later_phys[row] and not isinstance(mode, str) and mode.mbps == fmt.SIGNAL_MODE.mbps:
                events.append(Undecoded(positions[row], "other_phy", f"an {later_phys[row]} frame"))
            elif count > room[row]:
                detail = "the samples end inside the frame"
                events.append(Undecoded(positions[row], "truncated", detail))
            elif isinstance(mode, str):
                events.append(Undecoded(positions[row], "bad_header", mode))
            else:  # a batch is padded to its longest frame, so only like lengths share one
                groups[mode, (count | 7).bit_length()].append(row)
        for (mode, size_bits), members in groups.items():
            batch = max(1, (_BATCH_SYMBOLS >> size_bits) // _LANES) * _LANES
            for first in range(0, len(members), batch):
                rows = np.array(members[first : first + batch])
                events += self._frames(iq, origin, found[rows], channels[rows], mode, lengths[rows])
        return sorted(events, key=attrgetter("start_sample"))

    def _frames(
        self, iq: Iq, origin: int, found: Preambles, channels: Channels, mode: fmt.Mode,
        lengths: Ints,
    ) -> Iterator[Frame]:  # fmt: skip
        read = read_payloads(iq, found, channels, mode=mode, lengths=lengths, options=self.options)
        turn = found.rad_per_sample + read.track.rad_per_symbol / fmt.SYMBOL
        tone_power = power(channels.raw).mean(axis=1).astype(np.float64)
        signal = np.maximum(tone_power - channels.noise / 2, 1e-3 * tone_power)
        signal *= fmt.TONES.size / fmt.FFT_SIZE
        counts, mbps = mode.symbol_counts(lengths), fmt.clocked_mbps(mode, self.base_rate_hz)
        starts = self._positions(origin + found.start)
        ends = self._positions(origin + found.start + fmt.HEADER_END + fmt.SYMBOL * counts)
        numbers = np.stack(
            [
                10 * np.log10(np.maximum(read.evm_power, _EVM_FLOOR)),
                turn * self.base_rate_hz / (2 * np.pi),
                np.where(counts >= _CLOCK_SYMBOLS, read.track.clock_error_ppm, np.nan),
                10 * np.log10(signal / channels.noise),
                10 * np.log10(signal / fmt.FFT_SIZE / found.gain**2),
            ],
        )
        seeds = [_SEED_TEXTS[seed] for seed in read.seeds.tolist()]
        symbols = zip(*read.symbols, strict=True) if read.symbols else ()
        columns = (starts, ends, repeat(mbps), read.psdus, read.fcs_ok, *numbers.tolist(), seeds)
        return map(Frame, *columns, *symbols)  # in the order of its fields
