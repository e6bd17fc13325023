"""Run folders: the record of every run."""

from hil.store._folder import RunFolder
from hil.store._records import PointRecord, Provenance, Results, Source, now

__all__ = ["PointRecord", "Provenance", "Results", "RunFolder", "Source", "now"]
