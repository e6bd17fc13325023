"""Run folders: the record of every run."""

from hil.store._evidence import JournalFile, PointCaptures, digest, read_capture
from hil.store._folder import RunFolder
from hil.store._records import PointRecord, Provenance, Results, Source, now, run_verdict

__all__ = [
    "JournalFile",
    "PointCaptures",
    "PointRecord",
    "Provenance",
    "Results",
    "RunFolder",
    "Source",
    "digest",
    "now",
    "read_capture",
    "run_verdict",
]
