"""The dashboard: pages that only read, and the runs' reports."""

import base64
import hmac
import threading
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware
from starlette.requests import Request
from starlette.responses import FileResponse, HTMLResponse, PlainTextResponse, Response
from starlette.routing import Route

from hil.bench import Bench, holder_of
from hil.core.document import load_document
from hil.core.errors import BenchError, InputError
from hil.core.shipped import locate
from hil.history import History, Review, RunRow, compare
from hil.report import wording
from hil.report.pages import templates
from hil.service import _server
from hil.service._lab import Lab
from hil.service._trend import trend_figure
from hil.store import read_results

_FILES = ("report.html", "report.pdf", "results.json", "requirements.csv", "junit.xml")
_SYNC_S, _STRIP, _PAGE = 3, 14, 100
_WORST_FIRST = ("fail", "error", "interrupted", "inconclusive")


class Pages:
    def __init__(self, lab: Lab, history: History) -> None:
        self._lab, self._history = lab, history
        self._templates = templates("hil.service")
        self._templates.filters["part"] = lambda text: quote(text, safe="")
        self._templates.globals |= {"words": wording, "lab": lab.file, "review_of": Review.of}

    def _page(self, template: str, status: int = 200, **values: Any) -> Response:
        text = self._templates.get_template(template).render(**values)
        return HTMLResponse(text.encode(errors="backslashreplace"), status)

    def _run(self, name: str) -> tuple[RunRow, Path]:
        """Only a name that the history has, and only a folder that is really among the reports."""
        for run in self._history.runs(id=name) if name else ():
            if (
                folder := (self._history.reports / run.id).resolve()
            ).parent == self._history.reports.resolve():
                return run, folder
        raise HTTPException(404, "There is no such run.")

    def home(self, request: Request) -> Response:
        def urgency(run: RunRow) -> int:
            return (*_WORST_FIRST, run.verdict).index(run.verdict) + (
                run.verdict not in _WORST_FIRST and not Review.of(run).alarms
            )

        latest = sorted(self._history.latest(), key=urgency)
        strips = {
            run.id: self._history.runs(plan=run.plan, bench=run.bench, last=_STRIP)[::-1]
            for run in latest
        }
        return self._page(
            "home.html",
            latest=latest,
            strips=strips,
            running=self._history.runs(verdict="running"),
            benches=list(self._benches()),
        )

    def _benches(self) -> Iterator[tuple[str, str, bool]]:
        given = self._lab.file
        for name in dict.fromkeys([*given.benches, *(s.bench for s in given.schedules if s.bench)]):
            try:
                bench = Bench(load_document(locate(self._lab.locate(name), "bench")))
                holder = next(filter(None, map(holder_of, bench.lock_names)), None)
                yield bench.file.name, f"held by {holder}" if holder else "free", bench.simulated
            except (InputError, OSError):
                yield name, "its file cannot be used; `hil check` says why", False

    def runs(self, request: Request) -> Response:
        given = {
            key: request.query_params.get(key) or None
            for key in ("plan", "bench", "verdict", "until")
        }
        runs = self._history.runs(last=_PAGE + 1, **given)
        older = (
            request.url.include_query_params(until=runs[-1].started_at).query
            if len(runs) > _PAGE
            else ""
        )
        return self._page("runs.html", runs=runs[:_PAGE], older=older, given=given)

    def run(self, request: Request) -> Response:
        run, folder = self._run(request.path_params["run"])
        results, points = read_results(folder), defaultdict[tuple[str, str], dict[str, Any]](dict)
        for row in self._history.measurements([run.id]):
            points[row.point, row.bench][row.name] = row
        earlier = self._history.runs(plan=run.plan, bench=run.bench, until=run.started_at, last=2)[
            1:
        ]
        return self._page(
            "run.html", run=run, results=results, names=wording.point_names(results), points=points,
            columns=wording.headline_names(results.points), earlier=earlier,
            files=[name for name in _FILES if (folder / name).is_file()],
        )  # fmt: skip

    def trend(self, request: Request) -> Response:
        about, rows = self._history.trend(request.path_params["series"])
        if not (about and rows and about.name != "verdict"):
            raise HTTPException(404, "There is no such measurement.")
        figure = trend_figure(rows, wording.title(about.name))
        return self._page(
            "trend.html", about=about, figure=figure, rows=rows[:-31:-1], count=len(rows)
        )

    def compare(self, request: Request) -> Response:
        (a, first), (b, second) = (self._run(request.query_params.get(key, "")) for key in "ab")
        found = compare(read_results(first), read_results(second), self._lab.thresholds)
        return self._page("compare.html", a=a, b=b, found=found)

    def file(self, request: Request) -> Response:
        folder, name = self._run(request.path_params["run"])[1], request.path_params["name"]
        if name not in _FILES or (folder / name).is_symlink() or not (folder / name).is_file():
            raise HTTPException(404, "The run has no such file.")
        return FileResponse(folder / name)

    def trouble(self, request: Request, error: Exception) -> Response:
        if isinstance(error, HTTPException):
            return self._page("trouble.html", error.status_code, text=error.detail)
        return self._page("trouble.html", 503, text=str(error))


def _has_token(request: Request, token: str) -> bool:
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    offered = given.encode(errors="replace")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            offered = base64.b64decode(given).partition(b":")[2]
    return hmac.compare_digest(offered, token.encode())


def dashboard(lab: Lab, history: History) -> Starlette:
    given, pages = lab.file.dashboard, Pages(lab, history)
    token = given.token_env and lab.secret(given.token_env, "dashboard", "token_env")
    hosts = _server.LOOPBACK_NAMES | {given.host, urlsplit(given.url or "").hostname}

    async def guard(
        request: Request, respond: Callable[[Request], Awaitable[Response]]
    ) -> Response:
        if token and not _has_token(request, token):
            return PlainTextResponse(
                "Give the token as the password.",
                401,
                {"WWW-Authenticate": 'Basic realm="sdr-hil"'},
            )
        if not token and _server.host_of(request) not in hosts:
            return PlainTextResponse("To reach it by that name, set dashboard.url.", 421)
        response = await respond(request)
        response.headers.update(_server.HEADERS)
        return response

    paths = {
        "/": pages.home,
        "/runs": pages.runs,
        "/runs/{run}": pages.run,
        "/runs/{run}/{name}": pages.file,
        "/trends/{series}": pages.trend,
        "/compare": pages.compare,
    }
    return Starlette(
        routes=[Route(path, page) for path, page in paths.items()],
        middleware=[Middleware(BaseHTTPMiddleware, dispatch=guard)],
        exception_handlers=dict.fromkeys((HTTPException, InputError, BenchError), pages.trouble),
    )


@contextmanager
def serving(lab: Lab, history: History, *, syncs: bool = True) -> Iterator[str]:
    """In threads of its own. Gives its address."""
    given, app, stopped = lab.file.dashboard, dashboard(lab, history), threading.Event()
    try:
        listener = _server.listen(given.host, given.port)
    except OSError as error:
        raise lab.error(
            ("dashboard", "port"), f"cannot listen there: {error.strerror}. Choose another port."
        ) from None

    def keep_up() -> None:
        while syncs and not stopped.wait(_SYNC_S):
            with suppress(BenchError, OSError):  # the pages say so themselves
                history.sync()

    with _server.running(app, listener) as address:
        (thread := threading.Thread(target=keep_up, daemon=True)).start()
        try:
            yield address
        finally:
            stopped.set()
            thread.join(10)
