"""Plans: what to test, against which limits."""

from hil.plan._schema import STANDARD, Plan, PlannedTest

__all__ = ["STANDARD", "Plan", "PlannedTest"]
