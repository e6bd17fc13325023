"""Reports. Each is a function of a run's record."""

from collections.abc import Sequence
from pathlib import Path

from hil.core.files import write_text
from hil.measure.modulation import Traces
from hil.report._junit import junit_xml
from hil.store import Results

__all__ = ["write_reports"]


def write_reports(results: Results, traces: Sequence[Traces], folder: Path) -> None:
    """Write junit.xml and report.html. `traces` has an entry for each point."""
    from hil.report._html import html_report  # matplotlib is slow to import

    write_text(folder / "junit.xml", junit_xml(results))
    write_text(folder / "report.html", html_report(results, traces))
