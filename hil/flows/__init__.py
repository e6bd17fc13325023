"""Running a plan as a Prefect flow. Prefect is imported only once a run is known to be sound."""

from hil.flows._execute import conducted, execute, stopping_on_signals
from hil.flows._images import images_for, loadable
from hil.flows._run import Observer, Run
from hil.flows._setup import (
    Setup,
    check_together,
    load_bench,
    load_setup,
    pool_setup,
    scheduled_setup,
)
from hil.flows._verify import verify

__all__ = [
    "Observer",
    "Run",
    "Setup",
    "check_together",
    "conducted",
    "execute",
    "images_for",
    "load_bench",
    "load_setup",
    "loadable",
    "pool_setup",
    "scheduled_setup",
    "stopping_on_signals",
    "verify",
]
