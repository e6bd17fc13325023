"""Which of a design's ports are which."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from hil.core.settings import Settings
from hil_drivers.gateware._compile import Stream, Wiring

Name = Annotated[str, Field(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")]
# The RATE field of 802.11a, with its first bit lowest.
_RATE_FIELDS: dict[float, int] = {6: 11, 9: 15, 12: 10, 18: 14, 24: 9, 36: 13, 48: 8, 54: 12}


class _Handshake(Settings):
    valid: Name
    ready: Name | None = None

    def stream(self, *fields: str | None, last: str | None = None) -> Stream:
        return Stream(self.valid, self.ready, tuple(filter(None, (*fields, last))), last)


class Octets(_Handshake):
    data: Name
    last: Name | None = None


class Samples(_Handshake):
    i: Name
    q: Name
    last: Name | None = None
    scale: float | None = Field(None, gt=0)  # what the reference model's 1.0 comes to


class Tap(_Handshake):
    """Bits, the first lowest, of which `count` may say how many; or else points."""

    data: Name | None = None
    count: Name | None = None
    i: Name | None = None
    q: Name | None = None
    scale: float | None = Field(None, gt=0)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        points = (self.i, self.q, self.scale)
        if not ((self.data and not any(points)) or (all(points) and not self.data)):
            raise ValueError("give a tap either `data`, or all of `i`, `q` and `scale`")
        return self


class Transmit(Settings):
    octets: Octets
    samples: Samples
    # These stand for the whole of a frame.
    rate: Name | None = None
    length: Name | None = None
    seed: Name | None = None
    rate_codes: dict[float, int] = Field(_RATE_FIELDS)
    taps: dict[str, Tap] = Field({})


class Receive(Settings):
    samples: Samples
    octets: Octets

    @model_validator(mode="after")
    def _frames_end(self) -> Self:
        if not self.octets.last:
            raise ValueError("a receiver's octets need a `last`, which ends each frame")
        return self


class PortMap(Settings):
    clock: Name = "clk"
    reset: Name | None = None
    reset_n: Name | None = None
    tied: dict[Name, Annotated[int, Field(ge=0, lt=2**32)]] = Field({})  # other inputs are 0
    transmit: Transmit | None = None
    receive: Receive | None = None

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if not (self.transmit or self.receive):
            raise ValueError("give `transmit`, `receive` or both")
        return self

    def transmit_wiring(self) -> Wiring:
        assert self.transmit
        given, out = self.transmit, self.transmit.samples
        fields = (given.octets.data, given.octets.last, given.rate, given.length, given.seed)
        tapped = [tap.stream(tap.data, tap.count, tap.i, tap.q) for tap in given.taps.values()]
        return self._wiring(
            given.octets.stream(*fields), out.stream(out.i, out.q, last=out.last), *tapped
        )

    def receive_wiring(self) -> Wiring:
        assert self.receive
        given, out = self.receive.samples, self.receive.octets
        return self._wiring(given.stream(given.i, given.q), out.stream(out.data, last=out.last))

    def _wiring(self, source: Stream, *sinks: Stream) -> Wiring:
        reset = self.reset or self.reset_n
        return Wiring(
            (source,), sinks, self.clock, reset, bool(self.reset), tuple(self.tied.items())
        )


def _named(prefix: str, *parts: str) -> dict[str, Any]:
    return {part: f"{prefix}_{part}" for part in ("valid", *parts)}


def _our_transmitter() -> dict[str, Any]:
    scales = {"preamble": 32768, "mapper": 2048, "pilots": 2048, "ifft": 32768, "guard": 32768}
    taps = {
        stage: _named(f"tap_{stage}", "data")
        for stage in ("header", "data", "scrambler", "encoder")
    }
    taps |= {
        stage: _named(f"tap_{stage}", "data", "count") for stage in ("puncturer", "interleaver")
    }
    taps |= {stage: _named(f"tap_{stage}", "i", "q") | {"scale": n} for stage, n in scales.items()}
    return {
        "octets": _named("octets", "ready", "data"),
        "samples": _named("samples", "ready", "i", "q", "last") | {"scale": 32768},
        **{name: name for name in ("rate", "length", "seed")},
        "taps": taps,
    }


OUR_PORTS = {
    "transmitter": PortMap.model_validate({"reset": "rst", "transmit": _our_transmitter()}),
    "receiver": PortMap.model_validate(
        {
            "reset": "rst",
            "receive": {
                "samples": _named("samples", "ready", "i", "q"),
                "octets": _named("octets", "data", "last"),
            },
        }
    ),
}
