"""Plans: what to test, against which limits."""

from hil.plan._ranges import RANGE_KEYS
from hil.plan._schema import STANDARD, Plan, PlannedTest

__all__ = ["RANGE_KEYS", "STANDARD", "Plan", "PlannedTest"]
