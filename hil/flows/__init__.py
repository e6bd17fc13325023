"""Running a plan as a Prefect flow. Prefect is imported only once a run is known to be sound."""

from hil.flows._execute import execute
from hil.flows._run import Observer, Run
from hil.flows._setup import Setup, load_setup

__all__ = ["Observer", "Run", "Setup", "execute", "load_setup"]
