"""IIO attributes, set and read back. pyadi-iio's own setters can do nothing and not say so."""

from typing import Any

from hil.bench import Steps, confirm
from hil.core.errors import BenchError, Refused


class Channel:
    def __init__(self, device: Any, name: str, *, output: bool, label: str) -> None:
        self._channel, self._label = device.find_channel(name, output), label

    def has(self, attribute: str) -> bool:
        return self._channel is not None and attribute in self._channel.attrs

    def text(self, attribute: str) -> str:
        if not self.has(attribute):
            raise Refused(f"it has no {self._label} {attribute}. Check that it is an AD936x board")
        return str(self._channel.attrs[attribute].value)

    def number(self, attribute: str) -> float:
        return float(self.text(attribute).removesuffix("dB"))

    def span(self, attribute: str, default: Steps) -> Steps:
        if not self.has(f"{attribute}_available"):
            return default
        low, step, high = map(float, self.text(f"{attribute}_available").strip("[] ").split())
        return Steps(low, high, step)

    def check_range(self, attribute: str, value: float) -> None:
        span = self.span(attribute, Steps(value, value, 1))
        if not span.low <= value <= span.high:
            raise Refused(
                f"its {self._label} {attribute} goes from {span.low:.10g} to {span.high:.10g}, "
                f"and cannot be {value:.10g}"
            )

    def set(self, attribute: str, value: float | str, *, step: float = 0) -> None:
        read = self.text if isinstance(value, str) else self.number
        if (got := read(attribute)) == value:
            return
        if not isinstance(value, str):
            self.check_range(attribute, value)
        try:
            self._channel.attrs[attribute].value = (
                value if isinstance(value, str) else f"{value:.12g}"
            )
        except OSError as error:
            raise BenchError(
                f"{self._label} {attribute} is {got}, and setting it to {value} failed: "
                f"{error.strerror}"
            ) from None
        confirm(f"{self._label} {attribute}", value, read(attribute), step=step)
