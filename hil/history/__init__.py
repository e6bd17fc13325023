"""Runs over time. Their folders are the record, and the database is an index of them."""

from hil.history._alarms import Alarm, Review, review
from hil.history._compare import Comparison, Difference, compare, thresholds_from
from hil.history._database import History, RunRow
from hil.history._keeping import find_run, note_review, pin, prune

__all__ = [
    "Alarm",
    "Comparison",
    "Difference",
    "History",
    "Review",
    "RunRow",
    "compare",
    "find_run",
    "note_review",
    "pin",
    "prune",
    "review",
    "thresholds_from",
]
