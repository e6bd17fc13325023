"""Giving Prefect a server: the user's if there is one, or else a private one for this process.

Prefect's own temporary server shares one database between runs, can outlive a killed run, and
gives up after a fixed time on a busy machine. This one has none of those faults.
"""

import atexit
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import httpx

from hil.core.errors import BenchError

NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}
_START_TIMEOUT_S = 300


def connect_to_prefect(log_path: Path, warn: Callable[[str], None]) -> Callable[[], None]:
    """Set the environment that Prefect reads on import. Returns a wait for the server to be up."""
    home = Path(tempfile.mkdtemp(prefix="hil-prefect-"))
    # Registered before Prefect's own exit handlers, these run after them.
    atexit.register(shutil.rmtree, home, ignore_errors=True)
    os.environ.update(NO_TELEMETRY, PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL="CRITICAL")
    os.environ.setdefault("PREFECT_HOME", str(home))
    os.environ.setdefault("PREFECT_LOGGING_TO_API_WHEN_MISSING_FLOW", "ignore")
    for name in ("no_proxy", "NO_PROXY"):
        os.environ[name] = ",".join(
            filter(None, [os.environ.get(name) or os.environ.get(name.swapcase()), "127.0.0.1"])
        )
    if given := os.environ.get("PREFECT_API_URL"):
        if _answers(given, timeout_s=10):
            return lambda: None
        warn("No Prefect server answers at PREFECT_API_URL, so this run uses a temporary one.")
    server = TemporaryServer(home, log_path)
    atexit.register(server.stop)
    os.environ.update(PREFECT_API_URL=server.url, PREFECT_LOGGING_TO_API_ENABLED="false")
    return server.wait_until_up


class TemporaryServer:
    """A Prefect server on loopback, with its database in `home`. It ends when this process does."""

    def __init__(self, home: Path, log_path: Path) -> None:
        # None of the user's Prefect settings: one of them could name a real database.
        env = {k: v for k, v in os.environ.items() if not k.startswith("PREFECT_")} | NO_TELEMETRY
        env |= {"PREFECT_HOME": str(home), "PREFECT_LOGGING_LEVEL": "ERROR"}
        with socket.create_server(("127.0.0.1", 0)) as listener, log_path.open("ab") as log:
            self.url = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
            program = Path(__file__).with_name("_server_main.py")
            self._process = subprocess.Popen(
                [sys.executable, "-P", str(program), str(listener.fileno())],
                stdin=subprocess.PIPE, stdout=log, stderr=log, cwd=home, env=env,
                pass_fds=[listener.fileno()],
                start_new_session=True,  # Ctrl-C is for the run, which needs the server to end well
            )  # fmt: skip

    def wait_until_up(self) -> None:
        deadline = time.monotonic() + _START_TIMEOUT_S
        while not _answers(self.url, timeout_s=5):
            if self._process.poll() is not None or time.monotonic() > deadline:
                raise BenchError("the temporary Prefect server did not start; run.log says why")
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
