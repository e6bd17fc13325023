"""The front panel of `hil watch`: what its pages ask for, and what they are shown."""

import itertools
import threading
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware
from starlette.requests import Request
from starlette.responses import (
    FileResponse,
    HTMLResponse,
    JSONResponse,
    PlainTextResponse,
    Response,
)
from starlette.routing import Route

from hil.core.errors import InputError, suggest
from hil.core.settings import Settings, explain
from hil.report import wording
from hil.report.pages import templates
from hil.service import _server

LEASE_S = 3.0  # for which a page's last word keeps the transmitter on
_POLL_S, _MAX_REQUEST_BYTES = 0.5, 4096
_POLICY = "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'unsafe-inline'"
_GONE = "its page went away"

Values = dict[str, float | None]


@dataclass(frozen=True, slots=True)
class Knob:
    """With `choices`, its value is the number of one. With `unset`, it may have no value."""

    title: str
    low: float
    high: float
    step: float = 1
    unset: str = ""  # what having none is called
    usual: float = 0  # where it starts once it is given a value
    choices: tuple[str, ...] = ()

    def check(self, value: float | None) -> None:
        if value is None and self.unset:
            return
        if value is None or not self.low <= value <= self.high or (self.choices and value % 1):
            raise InputError(f"{self.title} goes from {self.low:g} to {self.high:g}, not {value}.")


class _Message(Settings):
    page: str = Field(min_length=1, max_length=64)
    action: Literal["poll", "start", "stop", "leave", "reset", "turn"]
    seen: int = -1
    values: Values = Field({})


@dataclass(frozen=True, slots=True)
class Order:
    """What the bench is to do. Counting starts again whenever `number` changes."""

    number: int
    values: Values = field(compare=False)


class Panel:
    """Shared by the server's threads and the bench's. It sends only while a page is there."""

    def __init__(self, knobs: dict[str, Knob], values: Values) -> None:
        self._changed, self._numbers = threading.Condition(), itertools.count(1)
        self._knobs, self._order = knobs, Order(0, values)
        self._owner: str | None = None  # the page that pressed Start
        self._heard_at, self._version = 0.0, 0
        self._stopped, self._problem = "", ""
        self._reading: Mapping[str, Any] | None = None

    def next_order(self, timeout_s: float) -> Order | None:
        """None if nothing is to be sent."""
        with self._changed:
            ready = self._changed.wait_for(lambda: self._sending and not self._problem, timeout_s)
            return self._order if ready else None

    def show(self, order: Order, reading: Mapping[str, Any]) -> None:
        with self._changing():
            if order == self._order:
                self._reading = {**reading, "number": next(self._numbers)}

    def offer(self, knobs: dict[str, Knob]) -> None:
        """A radio tells the range of its gains only once it is tuned."""
        with self._changed:
            self._knobs = knobs

    def hold(self, order: Order, why: str) -> None:
        """Send nothing until a knob is turned."""
        with self._changing():
            if order == self._order:
                self._problem = why

    def stop(self, why: str) -> None:
        with self._changing():
            self._owner, self._problem, self._stopped = None, why, "the bench went wrong"

    def answer(self, message: _Message) -> dict[str, Any]:
        with self._changed:
            if self._sending and message.page == self._owner:
                self._heard_at = time.monotonic()
            if message.action == "poll":
                self._changed.wait_for(lambda: self._version != message.seen, _POLL_S)
            else:
                self._act(message)
            return {
                "sending": self._sending,
                "version": self._version,
                "count": self._order.number,
                "stopped": self._stopped,
                "abandoned": self._stopped == _GONE,
                "problem": self._problem,
                "knobs": {name: asdict(knob) for name, knob in self._knobs.items()},
                "values": self._order.values,
                "reading": self._reading,
            }

    def _act(self, message: _Message) -> None:
        for name, value in message.values.items():
            if name not in self._knobs:
                raise InputError(f"there is no knob named {name!r}. {suggest(name, self._knobs)}")
            self._knobs[name].check(value)
        with self._changing():
            if message.action == "stop":
                self._owner, self._stopped = None, "Stop was pressed"
            elif message.action == "leave":
                if message.page == self._owner:
                    self._owner, self._stopped = None, _GONE
            else:
                self._order = Order(self._order.number + 1, self._order.values | message.values)
                self._problem, self._reading = "", None
            if message.action == "start":
                self._owner, self._heard_at, self._stopped = message.page, time.monotonic(), ""

    @property
    def _sending(self) -> bool:
        if self._owner and time.monotonic() - self._heard_at > LEASE_S:
            self._owner, self._stopped = None, _GONE
        return self._owner is not None

    @contextmanager
    def _changing(self) -> Iterator[None]:
        with self._changed:
            yield
            self._version += 1
            self._changed.notify_all()


async def _guard(request: Request, respond: Callable[[Request], Awaitable[Response]]) -> Response:
    own = f"http://{request.headers.get('Host')}"
    if (
        _server.host_of(request) not in _server.LOOPBACK_NAMES
        or request.headers.get("Origin", own) != own
        or request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
    ):
        return PlainTextResponse("Only its own page may use it. Type in its address.", 403)
    response = await respond(request)
    response.headers.update(_server.HEADERS | {"Content-Security-Policy": _POLICY})
    return response


def _application(panel: Panel, about: Mapping[str, Any]) -> Starlette:
    page = templates("hil.service").get_template("watch.html").render(words=wording, **about)

    async def exchange(request: Request) -> Response:
        # No other site's form can send this type, even from a browser that names no origin.
        if request.headers.get("Content-Type") != "application/json":
            return PlainTextResponse("Send application/json.", 415)
        if not 0 < int(request.headers.get("Content-Length", 0)) <= _MAX_REQUEST_BYTES:
            return PlainTextResponse(f"Send 1 to {_MAX_REQUEST_BYTES} bytes.", 413)
        try:
            message = _Message.model_validate_json(await request.body())
            return JSONResponse(await run_in_threadpool(panel.answer, message))
        except ValidationError as error:
            return PlainTextResponse(next(explain(error, _Message)).message, 400)
        except InputError as error:
            return PlainTextResponse(str(error), 400)

    script = Path(__file__).with_name("templates") / "watch.js"
    routes = [
        Route("/", lambda _: HTMLResponse(page.encode(errors="backslashreplace"))),
        Route("/watch.js", lambda _: FileResponse(script, media_type="text/javascript")),
        Route("/panel", exchange, methods=["POST"]),
    ]
    return Starlette(routes=routes, middleware=[Middleware(BaseHTTPMiddleware, dispatch=_guard)])


@contextmanager
def serving(panel: Panel, about: Mapping[str, Any], port: int) -> Iterator[str]:
    """On loopback only. Gives its address."""
    try:
        listener = _server.listen("127.0.0.1", port)
    except OSError as error:
        raise InputError(
            f"cannot listen on port {port}: {error.strerror}. Give another --port."
        ) from None
    with _server.running(_application(panel, about), listener) as address:
        yield address
