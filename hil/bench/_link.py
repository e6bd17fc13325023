"""A transmitting port joined to a receiving one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hil.bench._ports import Burst, CaptureRequest, SampleSink, SampleSource, Stream
from hil.channel import add_noise
from hil.core.arrays import Iq
from hil.core.errors import BenchError

_LATENCY_SAMPLES = 1024


@dataclass(frozen=True, slots=True)
class Link:
    sink: SampleSink | None
    source: SampleSource

    @property
    def why_no_exchange(self) -> str | None:
        """Why frames cannot be sent over this link and heard, if they cannot."""
        if not self.source.live:
            return "the link's receiver plays a recording, so it cannot hear frames sent now"
        return "the link has no transmitter" if self.sink is None else None

    def exchange(self, burst: Burst) -> tuple[Iq, float]:
        """Send a burst. Returns what was captured meanwhile, and its sample rate."""
        assert self.sink is not None
        if not self.source.adds_noise:
            rng = np.random.default_rng([*burst.entropy, 0])
            noisy = add_noise(burst.iq, noise_power=burst.noise_power, rng=rng)
            burst = replace(burst, iq=noisy, noise_power=0.0)
        wanted = burst.iq.size + _LATENCY_SAMPLES
        streams = self.source.capture(CaptureRequest(burst.sample_rate_hz, wanted, burst.entropy))
        try:
            self.sink.transmit(burst)
            stream = next(streams, None)
            blocks = list(stream.blocks) if stream else []
        finally:
            self.sink.mute()
        got = sum(block.size for block in blocks)
        if stream is None or got / stream.sample_rate_hz < (wanted - 1) / burst.sample_rate_hz:
            raise BenchError(f"the capture ended after {got} samples, before the burst did")
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks), stream.sample_rate_hz

    def listen(self, request: CaptureRequest) -> Iterator[Stream]:
        return self.source.capture(request)
