"""The reference receiver: a stream of samples in, frames out, a block at a time."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hil.core.arrays import Flags, Floats, Ints, Iq
from hil.dsp.lfsr import unpack
from hil.phy.base import Frame, Symbols, Undecoded, fcs_checks
from hil.phy.uwb import _format as fmt
from hil.phy.uwb import _header, _payload, _search, _transmitter
from hil.phy.uwb._header import Header
from hil.phy.uwb._tables import Code
from hil.phy.uwb._tape import END_PAD, MARGIN, Block, blocks_of
from hil.phy.uwb._tracking import CLOCK, INERTIA, Locks, Reader
from hil.phy.uwb._training import Lessons, train

Event = Frame | Undecoded
_BLOCK = 3_800_000  # with its overlap, just under the 32 MB that the allocator will use again
_BATCH, _LANES = 256, 64  # preambles, and payloads: as many as the widest decoder holds
_CACHED = 16  # frames whose ideal points are made at a time
_STRONG = 5  # a payload's pilots repeat too, but less than this
_TRIES = 3  # with one band in a fade, a preamble fits as well a symbol or two along
_FAINT, _CLEAR = 0.08, 0.15  # a preamble's score that is worth reading, and telling of a failure


@dataclass(frozen=True, slots=True, eq=False)
class Receiver:
    codes: Sequence[Code]  # the one expected comes first
    modes: Sequence[fmt.Mode]  # by the header's RATE field
    names_its_code: bool  # in the header
    offsets_hz: Sequence[float]  # of each band from the centre; one 0 for a de-hopped signal
    input_rate_hz: float
    keep_symbols: bool

    def run(self, blocks: Iterable[Iq], block_size: int = _BLOCK) -> Iterator[Event]:
        tape = blocks_of(
            blocks, offsets_hz=self.offsets_hz, rate_hz=self.input_rate_hz, size=block_size
        )
        busy_until, likeliest, step = 0, 0, self.input_rate_hz / fmt.RATE_HZ
        while True:
            with np.errstate(all="ignore"):
                if not (block := next(tape, None)):
                    return
                reading = _Reading(self, block, likeliest)
                events, likeliest = reading.events(busy_until / step), reading.likeliest
            # A first try with the wrong code can leave a complaint just ahead of a good frame.
            ahead = round(_search.REACH * step)
            for event in sorted(
                events, key=lambda e: e.start_sample - ahead * isinstance(e, Frame)
            ):
                if isinstance(event, Frame):
                    busy_until = max(busy_until, event.end_sample - round(fmt.SYMBOL * step))
                if isinstance(event, Frame) or event.start_sample >= busy_until:
                    yield event


class _Reading:
    """Of one block."""

    def __init__(self, receiver: Receiver, block: Block, likeliest: int) -> None:
        self._receiver, self._block, self._streams = receiver, block, block.streams
        self._events: list[Event] = []
        self._spans: list[list[int]] = []
        self._second_try = False
        self.likeliest = likeliest  # of the codes: the one last found

    def events(self, busy_until: float) -> list[Event]:
        self._spans.append([-MARGIN, round(busy_until) - self._block.origin])
        searched = self._block.cells[:, : (self._block.size + 2 * MARGIN) // _search.CHUNK]
        middles, strengths = _search.repetitions(searched)
        own = (middles >= MARGIN) & (middles < MARGIN + self._block.size)
        self._identify(middles[own & (strengths >= _STRONG)])
        weak, spans = middles[own & (strengths < _STRONG), None], np.reshape(self._spans, (-1, 2))
        self._identify(weak[~((spans[:, 0] < weak) & (weak < spans[:, 1])).any(axis=1), 0])
        return self._events

    def _position(self, sample: int) -> int:
        return max(
            0, round((self._block.origin + sample) * self._receiver.input_rate_hz / fmt.RATE_HZ)
        )

    def _identify(self, middles: Ints) -> None:
        codes = self._receiver.codes
        for first in range(0, middles.size, _BATCH):
            batch = middles[first : first + _BATCH]
            matches, windows = _search.identify(self._streams, batch, codes, self.likeliest)
            rows, ranked = np.arange(batch.size), np.argsort(-matches, axis=1)
            best = matches.max(axis=1)
            self.likeliest = int(ranked[best.argmax(), 0])
            unread = self._try_codes(ranked[:, 0], windows, best > 0, told=best > _CLEAR)
            # Some base sequences are much alike, and two piconets' preambles can overlap.
            expected = (ranked[:, 0] > 0) & (matches[:, 0] > best / 2)
            second = np.where(expected, 0, ranked[:, min(1, len(codes) - 1)])
            again = (expected | unread) & (matches[rows, second] > best / 2)
            self._second_try = True
            self._try_codes(second, windows, again & (second != ranked[:, 0]), told=best < 0)
            self._second_try = False

    def _try_codes(self, chosen: Ints, windows: Ints, wanted: Flags, *, told: Flags) -> Flags:
        """Gives those for which no header checked. Of those in `told`, that becomes an event."""
        unread = wanted.copy()
        for number in np.unique(chosen[wanted]):
            rows = wanted & (chosen == number)
            unread[rows] = self._try_starts(
                self._receiver.codes[number], windows[rows, number], told[rows]
            )
        return unread

    def _try_starts(self, code: Code, windows: Ints, told: Flags) -> Flags:
        found = _search.starts(self._streams, windows, code)
        kinds, places = map(np.array, zip(*_search.STARTS, strict=True))
        ranked, unread = np.argsort(-found.scores, axis=1), np.ones(windows.size, bool)
        best, troubles = found.scores.max(axis=1), dict[int, Undecoded]()
        for choice in ranked.T[:_TRIES]:
            least = np.maximum(0.8 * best, _FAINT / len(self._streams))
            likely = unread & (found.scores[np.arange(choice.size), choice] > least)
            for kind in fmt.SYNC_SYMBOLS:
                if not (rows := np.flatnonzero(likely & (kinds[choice] == kind))).size:
                    continue
                known, slots = code.preamble(kind), _search.streams_of(code, len(self._streams))
                reader = Reader(self._streams, slots, code.bands, len(known))
                locks, lessons = train(
                    reader,
                    known,
                    origins=found.firsts[rows] + fmt.SYMBOL * places[choice[rows]],
                    dc=found.dc[rows],
                    level=found.level[rows],
                    turns=found.turns[rows, choice[rows]],
                )
                read = self._read(_Batch(reader, code, kind, locks, lessons))
                for row, trouble in zip(rows.tolist(), read, strict=True):
                    unread[row] = trouble is not None
                    if trouble and told[row] and best[row] > _CLEAR:
                        troubles.setdefault(row, trouble)
        self._events += [trouble for row, trouble in troubles.items() if unread[row]]
        return unread

    def _read(self, batch: "_Batch") -> list[Undecoded | None]:
        """Gives the trouble with each header that did not check."""
        tones = batch.reader.tones(batch.locks, fmt.HEADER_MODE, skip=0, count=fmt.HEADER_SYMBOLS)
        soft = _payload.soft_bits(tones, batch.locks, fmt.HEADER_MODE, 0)
        octets = _payload.decode(soft, fmt.HEADER_MODE, _header.BITS, terminated=False)
        headers, starts = _header.read_headers(unpack(octets)), batch.starts.tolist()
        troubles: list[Undecoded | None] = [None] * len(headers)
        groups = defaultdict[tuple[int, int], dict[int, tuple[Header, int]]](dict)
        cut = Undecoded(0, "truncated", "the samples end inside the frame")
        # The last symbol's suffix, and a little for a clock that drifts, need not be there.
        room = self._streams.shape[1] - END_PAD + fmt.SUFFIX + 16
        room -= fmt.SYMBOL * (batch.reader.preamble_symbols + fmt.HEADER_SYMBOLS)
        for row, (read, start) in enumerate(zip(headers, starts, strict=True)):
            if isinstance(read, str):
                trouble = Undecoded(0, "bad_header", f"on TFC {batch.code.tfc}, {read}")
                troubles[row] = replace(
                    cut if start > room else trouble, start_sample=self._position(start)
                )
                continue
            header = read[0]
            if self._second_try and (
                header.tfc not in (0, batch.code.tfc)
                or any(abs(start - other) < fmt.SYMBOL for other, _ in self._spans)
            ):
                continue
            if not (refusal := self._refusal(header, batch.code)):
                size = fmt.SYMBOL * self._receiver.modes[header.rate_field].symbol_count(
                    header.length
                )
                refusal = cut if start + size > room else None
            if refusal:
                self._events.append(replace(refusal, start_sample=self._position(start)))
            else:
                groups[header.rate_field, header.length][row] = read
        for members in groups.values():
            for first in range(0, len(members), _LANES):
                rows = list(members)[first : first + _LANES]
                self._frames(batch[np.array(rows)], [members[row] for row in rows])
        return troubles

    def _refusal(self, header: Header, code: Code) -> Undecoded | None:
        receiver = self._receiver
        if bool(header.tfc) != receiver.names_its_code:
            other = "names its TFC, as in ecma-368" if header.tfc else "names no TFC, as in mboa"
            return Undecoded(0, "other_phy", f"a frame whose header {other}")
        if header.tfc not in (0, code.tfc):
            detail = f"the preamble is TFC {code.tfc}'s, and the header says TFC {header.tfc}"
            return Undecoded(0, "bad_header", detail)
        if header.rate_field >= len(receiver.modes):
            return Undecoded(0, "bad_header", f"RATE is {header.rate_field:05b}, which is reserved")
        return None

    def _frames(self, batch: "_Batch", headers: list[tuple[Header, int]]) -> None:
        receiver, length = self._receiver, headers[0][0].length
        mode, first = receiver.modes[headers[0][0].rate_field], _transmitter.FIRST_PAYLOAD_SYMBOL
        count, seeds = mode.symbol_count(length), np.array([header.seed for header, _ in headers])
        psdus, errors = np.zeros((seeds.size, 0), np.uint8), np.full(seeds.size, np.nan)
        nothing = np.zeros((0, fmt.TONES.size), np.complex64), np.zeros((0, 1), np.uint8)
        received, sent = ([Symbols(*nothing)] * seeds.size for _ in range(2))
        if length:
            tones = batch.reader.tones(batch.locks, mode, skip=fmt.HEADER_SYMBOLS, count=count)
            soft = _payload.soft_bits(tones, batch.locks, mode, first)
            octets = _payload.decode(soft, mode, 8 * length + fmt.TAIL_BITS, terminated=True)
            psdus = octets[:, :length] ^ fmt.scrambling()[seeds, :length]
            air, estimate = _transmitter.payload_bits(psdus, seeds, mode), batch.lessons.estimate
            for part in (slice(n, n + _CACHED) for n in range(0, seeds.size, _CACHED)):
                ideal = _transmitter.points_of(air[part], mode, first)
                errors[part] = _payload.equalise(tones[part], estimate[part], ideal)
                if receiver.keep_symbols:
                    decided = _transmitter.labels_of((soft[part] > 0).view(np.uint8))
                    received[part] = map(Symbols, tones[part], decided)
                    sent[part] = map(Symbols, ideal, _transmitter.labels_of(air[part]))
        size = fmt.SYMBOL * (batch.reader.preamble_symbols + fmt.HEADER_SYMBOLS + count)
        signal = batch.lessons.signal
        numbers = np.stack(
            [
                10 * np.log10(np.maximum(errors, 1e-15)),
                *batch.offsets(receiver.offsets_hz),
                10 * np.log10(signal / batch.lessons.noise),
                10 * np.log10(signal) - 20 * math.log10(self._block.scale),
            ],
            axis=1,
        ).tolist()
        spans = batch.starts[:, None] + [0, size]
        self._spans += spans.tolist()
        step = receiver.input_rate_hz / fmt.RATE_HZ
        places = np.rint((self._block.origin + spans) * step).clip(0).astype(np.int64).tolist()
        form, octets_read = "wide" if len(self._streams) > 1 else "dehopped", psdus.tobytes()
        for row, ((header, mended), energy) in enumerate(
            zip(headers, batch.lessons.energy, strict=True)
        ):
            psdu = octets_read[row * length : (row + 1) * length]
            evm_db, cfo_hz, clock_ppm, snr_db, power_dbfs = numbers[row]
            details = {
                "tfc": batch.code.tfc,
                "form": form,
                "preamble": batch.kind,
                "mac_header": header.mac.hex(),
                "burst_goes_on": header.burst_goes_on,
                "next_preamble": "burst" if header.next_has_burst_preamble else "standard",
                "header_octets_corrected": mended,
                "tone_energy": energy,
            }
            if header.tfc:
                details["band_group_is_odd"] = bool(header.odd_group)
            self._events.append(
                Frame(
                    start_sample=places[row][0],
                    end_sample=places[row][1],
                    rate_mbps=mode.mbps,
                    psdu=psdu,
                    fcs_ok=not length or fcs_checks(psdu),
                    evm_db=evm_db,
                    cfo_hz=cfo_hz,
                    clock_error_ppm=clock_ppm,
                    snr_db=snr_db,
                    power_dbfs=power_dbfs,
                    scrambler_seed=f"{header.seed:02b}",
                    received=received[row] if receiver.keep_symbols else None,
                    reencoded=sent[row] if receiver.keep_symbols else None,
                    details=details,
                )
            )


@dataclass(frozen=True, slots=True, eq=False)
class _Batch:
    """Frames with one code and one kind of preamble, once that has been read."""

    reader: Reader
    code: Code
    kind: str
    locks: Locks
    lessons: Lessons

    def __getitem__(self, rows: Ints) -> "_Batch":
        """Of rising rows. A run of them needs no copy."""
        which = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < rows.size else rows
        return replace(self, locks=self.locks[which], lessons=self.lessons[which])

    @property
    def starts(self) -> Ints:
        return self.locks.origins + self.lessons.delays

    def offsets(self, offsets_hz: Sequence[float]) -> tuple[Floats, Floats]:
        """The carrier's, in Hz at the centre of the capture, and the clock's, in ppm."""
        slopes, used = self.locks.slopes() / fmt.SYMBOL, np.unique(self.code.bands)
        fast = -slopes[:, CLOCK]
        hz = (self.locks.turns + slopes[:, :CLOCK])[:, used] * fmt.RATE_HZ / (2 * np.pi)
        # A line through the bands, so that one in a fade counts for little.
        apart, trust = used - used.mean(), self.locks.loops[:, used, INERTIA]
        trust = trust / trust.sum(axis=1, keepdims=True)
        lean, mean = trust @ apart, np.vecdot(trust, hz)
        slope = (np.vecdot(trust * apart, hz) - lean * mean) / (trust @ apart**2 - lean**2 + 1e-6)
        off_centre_hz = np.mean(np.take(offsets_hz, used)) if len(offsets_hz) > 1 else 0
        return mean - lean * slope - fast * off_centre_hz, 1e6 * fast
