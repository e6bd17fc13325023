"""Giving Prefect a server: the user's if there is one, or else a private one for this process.

Prefect's own temporary server shares one database between runs, can outlive a killed run, and
gives up after a fixed time on a busy machine. This one has none of those faults.
"""

import atexit
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx
from platformdirs import user_data_path

from hil.core.errors import BenchError, InputError
from hil.core.files import is_locked, take_lock

NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}
_START_TIMEOUT_S = 300


def _prepare_environment(home: Path | None = None) -> Path:
    """What Prefect reads on import."""
    if not home:
        home = Path(tempfile.mkdtemp(prefix="hil-prefect-"))
        # Registered before Prefect's own exit handlers, this runs after them.
        atexit.register(shutil.rmtree, home, ignore_errors=True)
    os.environ.update(NO_TELEMETRY, PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL="CRITICAL")
    os.environ.setdefault("PREFECT_HOME", str(home))
    os.environ.setdefault("PREFECT_LOGGING_TO_API_WHEN_MISSING_FLOW", "ignore")
    os.environ.setdefault("PREFECT_WORKER_QUERY_SECONDS", "2")
    for name in ("no_proxy", "NO_PROXY"):
        given = (os.environ.get(name) or os.environ.get(name.swapcase()) or "").split(",")
        os.environ[name] = ",".join(filter(None, dict.fromkeys([*given, "127.0.0.1"])))
    return home


def lab_note() -> dict[str, str] | None:
    """Where this user's `hil serve` is, while it runs."""
    with suppress(OSError, ValueError), _note().open() as file:
        return dict(json.load(file)) if is_locked(file.fileno()) else None
    return None


def _note() -> Path:
    return user_data_path("sdr-hil") / "serving.json"


def _found() -> bool:
    url = os.environ.get("PREFECT_API_URL") or (lab_note() or {}).get("api")
    if found := bool(url and _answers(url, timeout_s=10)):
        os.environ["PREFECT_API_URL"] = url or ""
    return found


def connect(log_path: Path, warn: Callable[[str], None]) -> Callable[[], None]:
    """Returns a wait for the server to be up."""
    home = _prepare_environment()
    if _found():
        return lambda: None
    if os.environ.get("PREFECT_API_URL"):
        warn("No Prefect server answers at PREFECT_API_URL, so this run uses a temporary one.")
    server = Server(home, log_path)
    atexit.register(server.stop)
    os.environ.update(PREFECT_API_URL=server.url, PREFECT_LOGGING_TO_API_ENABLED="false")
    return server.wait_until_up


def join(who: str) -> None:
    _prepare_environment()
    if not _found():
        raise BenchError(f"{who} needs a Prefect server. Start `hil serve`, or set PREFECT_API_URL")


@contextmanager
def for_lab(home: Path, port: int, reports: Path, dashboard: str) -> Iterator[str]:
    """The server at PREFECT_API_URL, or else one that keeps its database in `home`."""
    home.mkdir(exist_ok=True, mode=0o700)
    with ExitStack() as stack:
        stack.callback(os.close, lab := os.open(home, os.O_RDONLY))
        try:
            take_lock(lab)
        except BlockingIOError:
            raise BenchError("this lab is already being served") from None
        _prepare_environment(home)
        if not os.environ.get("PREFECT_API_URL"):
            try:
                server = Server(home, home / "server.log", port=port, lasting=True)
            except OSError as error:
                raise InputError(
                    f"Prefect cannot listen on port {port}: {error.strerror}. Set prefect_port."
                ) from None
            stack.callback(server.stop)
            server.wait_until_up()
            os.environ["PREFECT_API_URL"] = server.url
        elif not _found():
            raise BenchError(
                "no Prefect server answers at PREFECT_API_URL. Start it, or unset that"
            )
        url = os.environ["PREFECT_API_URL"]
        with suppress(OSError):  # if another lab has it, `hil run` goes on using that one
            _note().parent.mkdir(parents=True, exist_ok=True)
            note = stack.enter_context(
                os.fdopen(os.open(_note(), os.O_RDWR | os.O_CREAT, 0o600), "w")
            )
            take_lock(note.fileno())
            json.dump({"api": url, "reports": str(reports.resolve()), "dashboard": dashboard}, note)
            note.truncate()
            note.flush()
        yield url


class Server:
    """A Prefect server on loopback, with its database in `home`. It ends when this process does."""

    def __init__(self, home: Path, log_path: Path, *, port: int = 0, lasting: bool = False) -> None:
        self._log_path = log_path
        # None of the user's Prefect settings: one of them could name a real database.
        env = {k: v for k, v in os.environ.items() if not k.startswith("PREFECT_")} | NO_TELEMETRY
        env |= {"PREFECT_HOME": str(home), "PREFECT_LOGGING_LEVEL": "ERROR"}
        with socket.create_server(("127.0.0.1", port)) as listener, log_path.open("ab") as log:
            self.url = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
            env["PREFECT_SERVER_UI_API_URL"] = self.url
            program = Path(__file__).with_name("_server_main.py")
            self._process = subprocess.Popen(
                [
                    sys.executable,
                    "-P",
                    str(program),
                    str(listener.fileno()),
                    *["lasting"] * lasting,
                ],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                cwd=home,
                env=env,
                pass_fds=[listener.fileno()],
                start_new_session=True,  # Ctrl-C is for the run, which needs the server to end well
            )

    def wait_until_up(self) -> None:
        deadline = time.monotonic() + _START_TIMEOUT_S
        while not _answers(self.url, timeout_s=5):
            if self._process.poll() is not None or time.monotonic() > deadline:
                raise BenchError(f"the Prefect server did not start; {self._log_path} says why")
            time.sleep(0.1)

    def stop(self) -> None:
        self._process.kill()
        self._process.communicate()


def _answers(url: str, *, timeout_s: float) -> bool:
    try:
        # A server that wants a key, or has a certificate of its own, is Prefect's to deal with.
        reply = httpx.get(f"{url.rstrip('/')}/health", timeout=timeout_s)
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        return "CERTIFICATE" in str(error)
    return reply.status_code in (200, 401, 403)
