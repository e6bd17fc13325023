import os
import signal
from contextlib import ExitStack
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import settings

from hil.core import plugins
from hil.flows import load_bench
from hil.flows.server import Server
from hil_drivers.sim import Sim
from tests.support import one_device, saved

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
os.environ["HIL_COMPILE_NOTE"] = "0"  # which test compiles first is chance
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers fill the cores already
# Tests talk only to what they start, whatever server the user's shell names.
for name in [name for name in os.environ if name.startswith("PREFECT_")]:
    del os.environ[name]
# A shell's background job ignores Ctrl-C, and so would each command that a test interrupts.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True, scope="session")
def _own_folders(tmp_path_factory, pytestconfig):
    """The user's calibrations stay out of it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_DATA_HOME", str(tmp_path_factory.mktemp("data")))
        # Workers give their made-up devices the same names. A real bench keeps the machine's locks.
        if not pytestconfig.getoption("--bench"):
            patch.setenv("HIL_LOCK_DIR", str(tmp_path_factory.mktemp("locks")))
        yield


@pytest.fixture
def lab(tmp_path):
    """Starts a bench's emulators. Gives them by name, and `file`, the bench that joins them."""
    with ExitStack() as stack:

        def start(bench, *overrides):
            built = load_bench(saved(tmp_path, "virtual.yaml", bench), overrides)
            addresses = stack.enter_context(built.lab.running())
            file = saved(tmp_path, f"joined-{id(built)}.yaml", built.connected_to(addresses))
            return SimpleNamespace(file=file, addresses=addresses, **built.lab.emulators)

        yield start


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture(scope="session")
def prefect_url(tmp_path_factory):
    home = tmp_path_factory.mktemp("prefect")
    server = Server(home, home / "server.log")
    try:
        server.wait_until_up()
        yield server.url
    finally:
        server.stop()


@pytest.fixture
def with_server(prefect_url, monkeypatch):
    """`hil run` finds a running server, and so starts sooner."""
    monkeypatch.setenv("PREFECT_API_URL", prefect_url)
    return prefect_url


@pytest.fixture
def tampered(monkeypatch):
    """Makes a bench whose radio is `sim`, with each burst's samples changed by a function."""

    def bench(change):
        class Tampered(Sim):
            def transmit(self, burst):
                super().transmit(replace(burst, iq=change(burst.iq.copy(), burst.frame_starts)))

        point = SimpleNamespace(load=lambda: Tampered)
        monkeypatch.setitem(plugins._installed("driver"), "tampered", point)
        return one_device("tampered")

    return bench
