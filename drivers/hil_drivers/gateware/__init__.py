"""`gateware`: RTL in a compiled simulation, as a modem."""

from dataclasses import replace
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hil.bench import Batch, Burst, Driver, DriverContext, Tuning
from hil.bench.ports import FrameSink, FrameSource, Receiver, Taps, Transmitter
from hil.core.arrays import Iq
from hil.core.errors import BenchError, NotApplicable, SettingError
from hil.core.settings import Settings
from hil.fpga.vectors import Tap
from hil.measure.levels import burst_power
from hil_drivers.gateware._compile import REQUIREMENTS, Compiled, Rtl, compiled, digest_of, our_rtl
from hil_drivers.gateware._port_map import OUR_PORTS, Name, PortMap
from hil_drivers.gateware._simulation import Recorded, Simulation, Turn

_OUR_CLOCKS_PER_SAMPLE = 3
_MARGIN_SAMPLES, _TAIL_SAMPLES = 256, 1024
_BATCH_OCTETS = 1 << 16
_MOST_FRAME_SAMPLES = 1 << 21


class GatewareConfig(Settings):
    design: Literal["transmitter", "receiver", "transceiver"] | None = None
    verilog: list[str] = Field([])
    top: Name | None = None
    parameters: dict[Name, int] = Field({})
    ports: PortMap | None = None
    sample_rate_hz: float | None = Field(None, gt=0)
    clocks_per_sample: int | None = Field(None, ge=0, le=10_000)  # 0: samples wait for the design
    patience_clocks: int = Field(20_000, ge=1, le=10**9)  # with nothing moving, which end a turn
    input_dbfs: float = Field(-18, ge=-90, le=0)  # to which an ideal AGC brings the frames
    timeout_s: float = Field(600, ge=0.5, le=1e6)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        own = (self.verilog, self.top, self.ports)
        if not ((self.design and not any(own)) or (all(own) and not self.design)):
            raise ValueError("give either `design`, or all of `verilog`, `top` and `ports`")
        return self


class Gateware(Driver, FrameSink, FrameSource, Taps):
    Config = GatewareConfig
    config: GatewareConfig
    requirements = REQUIREMENTS
    repeatable = True

    def __init__(self, config: GatewareConfig, context: DriverContext) -> None:
        super().__init__(config, context)
        if config.ports:
            rtl = self._users_rtl()
            self._sides = dict.fromkeys(OUR_PORTS, (rtl, config.ports))
        else:
            names = [side for side in OUR_PORTS if config.design in (side, "transceiver")]
            self._sides = {side: (our_rtl("core", side), OUR_PORTS[side]) for side in names}
        pace = config.clocks_per_sample
        self._pace = _OUR_CLOCKS_PER_SAMPLE * bool(config.design) if pace is None else pace
        digest = digest_of({side: rtl.digest.encode() for side, (rtl, _) in self._sides.items()})
        self.facts.identity = {"model": config.design or config.top, "rtl sha256": digest}
        self.facts.simulated, self.facts.max_octets = True, _BATCH_OCTETS
        self._compiled: dict[str, Compiled] = {}
        self._tuning, self._batch = Tuning(None, 1), Batch([], 0, 0, 0, 0, ())

    def _users_rtl(self) -> Rtl:
        files: dict[str, bytes] = {}
        for name in self.config.verilog:
            path = self.context.folder_for("verilog") / Path(name).expanduser()
            if path.name in files or set(path.name) & set('"\n'):
                raise SettingError(
                    "verilog", f"{path.name!r} is named twice, or has a quote. Rename it."
                )
            try:
                files[path.name] = path.read_bytes()
            except OSError as error:
                raise SettingError(
                    "verilog", f"cannot read {path}: {error.strerror}. Check the path."
                ) from None
        assert self.config.top
        return Rtl(
            digest_of(files), files.copy, self.config.top, tuple(self.config.parameters.items())
        )

    def offers(self, port: type) -> bool:
        if port in (Transmitter, FrameSink, Taps):
            return "transmitter" in self._sides and bool(self._sides["transmitter"][1].transmit)
        receives = "receiver" in self._sides and bool(self._sides["receiver"][1].receive)
        return port in (Receiver, FrameSource) and receives

    def prepare(self) -> None:
        if self.context.transmits and self.offers(Transmitter):
            rtl, ports = self._sides["transmitter"]
            self._compiled["transmitter"] = compiled(rtl, ports.transmit_wiring())
        if self.context.receives:
            rtl, ports = self._sides["receiver"]
            self._compiled["receiver"] = compiled(rtl, ports.receive_wiring())

    def tune_tx(self, tuning: Tuning, gain_db: float | None) -> None:
        rate_hz = self.config.sample_rate_hz or tuning.base_rate_hz or tuning.sample_rate_hz
        self._tuning = replace(tuning, sample_rate_hz=rate_hz)  # RTL cannot oversample on request

    tune_rx = tune_tx

    def mute(self) -> None:
        self.context.cable.burst = None

    start_listening = mute

    def queue_frames(self, batch: Batch) -> None:
        self._batch = batch

    def send_frames(self) -> None:
        batch, rate_hz = self._batch, self._tuning.sample_rate_hz
        frames = [self._waveform(turn.sinks[0]) for turn in self._modulate(batch)]
        gap = np.zeros(round(batch.gap_s * rate_hz), np.complex64)
        iq = np.concatenate([part for frame in frames for part in (frame, gap)])
        power, starts = burst_power(iq), np.cumsum([0] + [f.size + gap.size for f in frames[:-1]])
        self.context.cable.burst = Burst(
            np.pad(iq, _MARGIN_SAMPLES), rate_hz, tuple((starts + _MARGIN_SAMPLES).tolist()), power,
            power * batch.noise_per_hz, batch.entropy,
        )  # fmt: skip

    def tap_frames(self, batch: Batch) -> list[dict[str, Tap]]:
        given = self._sides["transmitter"][1].transmit
        assert given
        frames = []
        for turn in self._modulate(batch):
            taps = {}
            for (stage, tap), got in zip(given.taps.items(), turn.sinks[1:], strict=True):
                if tap.data:
                    bits = got.bits(tap.data)
                    counts = (
                        got.unsigned(tap.count) if tap.count else np.full(len(bits), bits.shape[1])
                    )
                    taps[stage] = Tap(bits[np.arange(bits.shape[1]) < counts[:, None]])
                elif tap.i and tap.q:
                    taps[stage] = Tap(got.signed(tap.i) + 1j * got.signed(tap.q), tap.scale)
            if (out := given.samples).scale:
                iq = self._waveform(turn.sinks[0]) * 2 ** (turn.sinks[0].widths[out.i] - 1)
                taps["waveform"] = Tap(iq, out.scale)
            frames.append(taps)
        return frames

    def _modulate(self, batch: Batch) -> list[Turn]:
        given, config = self._sides["transmitter"][1].transmit, self.config
        assert given
        # A narrower channel is the same design on a slower clock.
        rate_mbps = batch.rate_mbps * 20 / self._tuning.params.get("bandwidth_mhz", 20)
        if given.rate and rate_mbps not in given.rate_codes:
            raise NotApplicable(f"the design's rate_codes have no {rate_mbps:g} Mb/s")
        rng, fixed, turns = (
            np.random.default_rng([*batch.entropy, 9]),
            self._tuning.params.get("scrambler_seed"),
            [],
        )
        with Simulation(self._compiled["transmitter"], timeout_s=config.timeout_s) as simulation:
            for psdu in batch.psdus:
                columns = (
                    (given.octets.data, np.frombuffer(psdu, np.uint8)),
                    (given.octets.last, np.arange(len(psdu)) == len(psdu) - 1),
                    (given.rate, given.rate_codes.get(rate_mbps, 0)),
                    (given.length, len(psdu)),
                    (given.seed, int(fixed, 2) if fixed else rng.integers(1, 128)),
                )
                rows = np.column_stack(
                    np.broadcast_arrays(*(np.asarray(x) for port, x in columns if port))
                )
                most = _MOST_FRAME_SAMPLES * max(self._pace, 4)
                turn = simulation.run(
                    [(rows, 0)], patience=config.patience_clocks, most=most, until_last=True,
                    first_sink_period=self._pace,
                )  # fmt: skip
                if turn.clocks >= most:
                    raise BenchError("the design never stops sending. Give its samples a `last`")
                turns.append(turn)
        return turns

    def _waveform(self, got: Recorded) -> Iq:
        """As a converter would play it: a sample that comes late leaves a hole."""
        given = self._sides["transmitter"][1].transmit
        assert given
        out = given.samples
        places = (
            (got.clocks - got.clocks[:1]) // self._pace
            if self._pace and out.ready
            else np.arange(got.clocks.size)
        )
        iq = np.zeros(places.max(initial=-1) + 1, np.complex64)
        iq[places] = (got.signed(out.i) + 1j * got.signed(out.q)) / 2 ** (got.widths[out.i] - 1)
        return iq

    def finish_listening(self) -> list[bytes]:
        if (burst := self.context.cable.burst) is None:
            return []
        burst = burst.at_rate(self._tuning.sample_rate_hz).padded(_TAIL_SAMPLES)
        power = burst.frame_power + burst.noise_density * burst.sample_rate_hz
        gain = 10 ** (self.config.input_dbfs / 20) / np.sqrt(power or 1)
        return self.demodulate(burst.with_noise().iq * np.float32(gain))

    def demodulate(self, iq: Iq) -> list[bytes]:
        """Full scale is 1."""
        given, design = self._sides["receiver"][1].receive, self._compiled["receiver"]
        assert given
        assert given.octets.last
        full = 2 ** (min(design.widths[given.samples.i], 32) - 1)
        rows = np.rint(iq.view(np.float32).astype(float) * full).clip(-full, full - 1)
        patience = self.config.patience_clocks
        with Simulation(design, timeout_s=self.config.timeout_s) as simulation:
            most = iq.size * (self._pace or 1000) + 10 * patience
            (got,) = simulation.run([(rows, self._pace)], patience=patience, most=most).sinks
        ends = np.flatnonzero(got.unsigned(given.octets.last)) + 1
        octets = got.unsigned(given.octets.data).astype(np.uint8)
        return [frame.tobytes() for frame in np.split(octets, ends)[:-1]]
