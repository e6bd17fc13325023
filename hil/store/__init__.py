"""Run folders: the record of every run."""

from hil.store._evidence import JournalFile, PointCaptures, digest, inside, read_capture
from hil.store._folder import PRUNED, RunFolder, is_held, read_results
from hil.store._records import PointRecord, Provenance, Results, Source, now, run_verdict

__all__ = [
    "PRUNED",
    "JournalFile",
    "PointCaptures",
    "PointRecord",
    "Provenance",
    "Results",
    "RunFolder",
    "Source",
    "digest",
    "inside",
    "is_held",
    "now",
    "read_capture",
    "read_results",
    "run_verdict",
]
