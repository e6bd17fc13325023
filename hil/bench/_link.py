"""A transmitting port joined to a receiving one: what procedures use of a bench."""

import itertools
import math
import sys
from collections.abc import Callable, Iterator
from typing import Any, Self, TypeVar

import numpy as np

from hil.bench import ports
from hil.bench._attempts import Attempts
from hil.bench._calibration import Calibration
from hil.bench._conditions import Conditions, Doubts, Heard, Reach
from hil.bench._doubts import doubts_of
from hil.bench._driver import Driver
from hil.bench._fibre import across, carriers_hz, fibre_of
from hil.bench._journal import Journal, retold, witnessed
from hil.bench._path import SCALED_LEVELS, Path
from hil.bench._programming import Programming
from hil.bench._rack import Rack
from hil.bench._schema import BenchFile, LinkFile
from hil.bench._signals import Batch, Burst, Capture, CaptureRequest, Entropy, Stream
from hil.channel.fibre import Fibre
from hil.core.arrays import Iq
from hil.fpga.vectors import Tap

T = TypeVar("T")
# A device with several ports is used by the first.
TX_PORTS = (ports.SampleSink, ports.FrameSink, ports.FrameGenerator, ports.ToneSource)
RX_PORTS = (ports.SampleSource, ports.FrameSource, ports.FrameCounter, ports.Playback)
_FLAT_SHARE, _UNDECLARED_WIDTH = 0.75, 0.9  # of a radio's sample rate, and of the PHY's
_PLAYED_SAMPLES = 1 << 23


class Link:
    """Every answer that a measurement rests on is `witnessed`, so that it can be worked out
    again.
    """

    retelling: Iterator[tuple[str, Any, dict[str, Any]]] | None = None

    def __init__(self, bench: BenchFile, rack: Rack, calibration: Calibration | None) -> None:
        self.file, self.rack, self._calibration = bench.link, rack, calibration
        self.tx: Driver | None = rack.drivers.get(self.file.tx or "")
        self.rx = rack.drivers[self.file.rx]
        self.tx_port: type | None = next(
            (p for p in TX_PORTS if self.tx and self.tx.offers(p)), None
        )
        self.rx_port: type = next(port for port in RX_PORTS if self.rx.offers(port))
        self.hardware = self.rx.hardware
        self._attempts = Attempts(bench.retries, hardware=self.hardware, disconnect=rack.disconnect)
        self._path = Path(self, calibration)
        self.begin_point(Conditions(1, 1))

    @property
    def header(self) -> dict[str, Any]:
        """With a journal's entries, all that `retold` needs."""
        names = {
            "tx_port": self.tx_port and self.tx_port.__name__,
            "rx_port": self.rx_port.__name__,
        }
        return names | {"hardware": self.hardware, "link": self.file.model_dump()}

    @classmethod
    def retold(
        cls, header: dict[str, Any], entries: list[dict[str, Any]], read: Callable[[str], Capture]
    ) -> Self:
        """A link with no devices, which gives the answers that one gave before."""
        link = cls.__new__(cls)
        kinds = {port.__name__: port for port in (*TX_PORTS, *RX_PORTS)}
        link.tx_port, link.rx_port = kinds.get(header["tx_port"]), kinds[header["rx_port"]]
        link.file, link.hardware = LinkFile.model_validate(header["link"]), header["hardware"]
        link._attempts = Attempts(0, hardware=False, disconnect=lambda: None)
        link.retelling = retold(entries, read)
        return link

    @property
    def frequency_hz(self) -> float | None:
        return self.conditions.frequency_hz or self.file.frequency_hz

    @property
    def fibre(self) -> Fibre | None:
        return fibre_of(self.file, self.conditions)

    @property
    def fibre_carriers_hz(self) -> tuple[float, ...]:
        return carriers_hz(self.file, self.conditions)

    @property
    def retries(self) -> list[str]:
        return self._attempts.retries

    def begin_point(self, conditions: Conditions, journal: Journal | None = None) -> None:
        self.conditions, self.journal, self._numbered = conditions, journal or Journal(), 0
        self.settings: dict[str, Any] = {}  # as last used
        self._attempts.begin_point()

    def programming(self, records: list[dict[str, Any]]) -> Programming:
        return Programming(self.file, self.rack, records)

    def why_no_samples(self) -> str | None:
        gives = self.rx_port in (ports.SampleSource, ports.Playback)
        return self._why_too_slow(self.rx) if gives else f"{self.file.rx} gives no samples"

    def why_no_exchange(self) -> str | None:
        given = self.conditions
        if self.rx_port is ports.Playback:
            return "a recording cannot answer frames that are sent now"
        if not self.tx:
            return "the link has no transmitter"
        if self.fibre and self.tx_port is not ports.SampleSink:
            return "a modelled fibre can only carry samples that are sent"
        if given.rx_power_dbm is not None and self.file.clock_scale != 1:
            return SCALED_LEVELS
        if given.attenuation_db is not None and not self.file.attenuator:
            return "the link has no attenuator"
        if given.rx_power_dbm is not None and not (self.hardware or self.rx.models_levels):
            return f"{self.file.rx} has no input level; use snr_db in place of rx_power_dbm"
        return self._why_too_slow(self.tx) or self._why_too_slow(self.rx)

    def _why_too_slow(self, device: Driver) -> str | None:
        given, converter = self.conditions, self._path.converter(device)
        least_hz = given.least_rate_hz or given.width_hz
        if converter.if_hz:  # its filters need the whole of the base rate
            least_hz = max(least_hz, given.sample_rate_hz)
        if self._path.rate_hz(device) >= least_hz:
            return None
        limit = "IF has room for" if converter.if_hz else "bench samples at"
        # The signal then takes about half of the fastest rate, where a radio's filters are flat.
        scale = converter.fastest_hz / (given.sample_rate_hz * given.oversample)
        if not converter.own_rate_hz or converter.if_hz:
            digit = 10 ** math.floor(math.log10(scale / 2))
            scale = math.floor(scale / 2 / digit) * digit
        return (
            f"the signal is {given.width_hz * converter.scale / 1e6:.4g} MHz wide, and the {limit} "
            f"{converter.fastest_hz / 1e6:g} MS/s. To run the same samples slower, "
            f"set the link's clock_scale to {scale:.6g}"
        )

    @property
    def mark(self) -> int:
        return len(self.journal.entries)

    def attempt(self, work: Callable[[], T], *, since: int | None = None) -> T:
        """`work`, again if the bench spoils it. It must send new frames each time.

        `since` is the `mark` from which it was begun, if that was before now.
        """
        if self.retelling is not None:
            return work()
        sound, tries = self.mark if since is None else since, itertools.count()

        def afresh() -> T:
            if next(tries):
                del self.journal.entries[sound:]
            return work()

        return self._attempts.run(afresh)

    @witnessed
    def number_frames(self, count: int) -> int:
        """The first of so many numbers that no other frame of the point has had."""
        self._numbered += count
        return self._numbered - count

    @witnessed
    def capacity(self, length: int) -> int:
        """The most frames of that length that both ends can hold at once."""
        self._path.connect()
        ends = [device.facts for device in (self.tx, self.rx) if device]
        frames = [facts.max_frames or sys.maxsize for facts in ends]
        return min(frames + [facts.max_octets // length for facts in ends if facts.max_octets])

    @witnessed
    def reach(self) -> Reach:
        rx, width_hz, scale = self.rx, None, self.file.clock_scale
        if self.hardware:  # an analogue filter can be narrower than it says, and would hide a fault
            declared_hz = (rx.radio.bandwidth_hz or 0) / scale or max(
                _UNDECLARED_WIDTH * self.conditions.sample_rate_hz, self.conditions.width_hz
            )
            width_hz = min(
                declared_hz, max(_FLAT_SHARE * self._path.rate_hz(rx), self.conditions.width_hz)
            )
        tunable = self.hardware or rx.models_levels
        return Reach(
            self._path.rate_hz(self.tx or rx),
            width_hz,
            tunable and scale == 1,
            tunable,
            rx.facts.noise_mw_per_hz,
        )

    @witnessed
    def doubts(self) -> Doubts:
        return doubts_of(
            self.file, self.rx, self._calibration, calibrated=bool(self.settings.get("calibrated"))
        )

    @witnessed
    def input_dbm(self, level_dbfs: float) -> float | None:
        """A level of the last capture, by the receiver's declared full scale."""
        full_scale_dbm, gain_db = self.rx.radio.full_scale_dbm, self.settings.get("rx_gain_db") or 0
        return None if full_scale_dbm is None else level_dbfs + full_scale_dbm - gain_db

    @witnessed
    def exchange(self, signal: Burst | Batch) -> Heard:
        """Send it, and return what was heard meanwhile. TX is silent afterwards, come what may."""
        if (fibre := self.fibre) and isinstance(signal, Burst):
            signal = across(signal, fibre, self.file, self.conditions)
            self.settings |= fibre.model_dump(exclude_none=True)
        return self._path.exchange(signal)

    @witnessed
    def overhear(self, duration_s: float, entropy: Entropy, *, tone_hz: float = 0) -> Capture:
        """Start a generator of frames or of a tone, and capture it."""
        return self._path.overhear(duration_s, entropy, tone_hz)

    @witnessed
    def listen(self, duration_s: float, entropy: Entropy, *, level: bool = False) -> Heard:
        """With TX silent. With `level`, the RX gain follows what is heard."""
        return self._path.listen(duration_s, entropy, level=level)

    def tap(self, batch: Batch) -> list[dict[str, Tap]]:
        return self._path.tap(batch)

    def playback(self, request: CaptureRequest) -> Iterator[Stream]:
        if self.retelling is not None:
            while played := self._played(None):
                yield Stream(played[0], played[1].sample_rate_hz, [played[1].iq])
            return
        for stream in self.rack.port(self.file.rx, ports.Playback).streams(request):
            yield Stream(stream.name, stream.sample_rate_hz, self._noting(stream))
        self._played(None)

    def _noting(self, stream: Stream) -> Iterator[Iq]:
        blocks, samples = list[Iq](), 0
        for block in stream.blocks:
            samples += block.size
            self.journal.whole &= samples <= _PLAYED_SAMPLES
            blocks = [*blocks, block] if self.journal.whole else []
            yield block
        self._played(
            [
                stream.name,
                Capture(
                    np.concatenate([np.zeros(0, np.complex64), *blocks]), stream.sample_rate_hz
                ),
            ]
        )

    @witnessed
    def _played(self, stream: list[Any] | None) -> list[Any] | None:
        return stream
