"""Reports. Each is a function of a run's record."""

from collections.abc import Sequence
from pathlib import Path

from hil.core.files import replacing, write_text
from hil.measure.modulation import Traces
from hil.report._junit import junit_xml
from hil.report.requirements import requirements_csv
from hil.store import Results

__all__ = ["write_reports"]


def write_reports(
    results: Results, traces: Sequence[Traces], folder: Path, *, pdf: bool = False
) -> list[str]:
    """`traces` has an entry for each point. Gives the files' names."""
    from hil.report._html import html_report  # matplotlib is slow to import

    write_text(folder / "junit.xml", junit_xml(results))
    write_text(folder / "requirements.csv", requirements_csv(results))
    write_text(folder / "report.html", html_report(results, traces, folder))
    if pdf:
        from hil.report._pdf import pdf_report

        with replacing(folder / "report.pdf") as file:
            file.write(pdf_report(results, traces))
    return ["junit.xml", "requirements.csv", "report.html", *["report.pdf"] * pdf]
