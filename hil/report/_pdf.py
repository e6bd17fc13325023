"""report.pdf. The verdict and the worst margin stand at the top of its first page."""

import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import matplotlib
from reportlab.lib.colors import HexColor, white
from reportlab.lib.pagesizes import A4
from reportlab.lib.styles import ParagraphStyle
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.platypus import (
    CondPageBreak,
    Flowable,
    Image,
    KeepTogether,
    Paragraph,
    SimpleDocTemplate,
    Spacer,
    Table,
)

from hil.measure.modulation import Traces
from hil.measure.verdicts import Verdict
from hil.report import _requirement_plots as plots
from hil.report import requirements as req
from hil.report import wording
from hil.report._plots import as_png
from hil.store import Results

_MARGIN = 40
_WIDTH = A4[0] - 2 * _MARGIN
_LINE, _SOFT, _NAVY = HexColor("#d9dde3"), HexColor("#5a6472"), HexColor("#1b2f4a")
_TONES = {
    Verdict.PASS: ("#14602f", "#e2f4e6"), Verdict.FAIL: ("#a3190f", "#fde3e0"),
    Verdict.ERROR: ("#6b2a94", "#f1e4fa"), Verdict.INCONCLUSIVE: ("#7a5200", "#fff1c9"),
}  # fmt: skip
_NEUTRAL = ("#424c5a", "#f1f3f6")
_MAX_CHARACTERS = 1200  # a table's cell cannot run over a page
_MAX_FINDINGS, _MAX_PLOTTED = 60, 30


def _text(
    text: object, size: float = 8, *, bold: bool = False, colour: Any = None, **style: Any
) -> Paragraph:
    """All text comes through here, so none of it is ever read as markup."""
    plain = "".join(c if c.isprintable() else " " for c in str(text))
    plain = plain if len(plain) <= _MAX_CHARACTERS else plain[:_MAX_CHARACTERS] + " ..."
    font = "Bold" if bold else "Plain"
    return Paragraph(
        escape(plain),
        ParagraphStyle(
            "",
            fontName=font,
            fontSize=size,
            leading=1.25 * size,
            textColor=colour or HexColor("#1b2129"),
            **style,
        ),
    )


def _heading(text: str, size: float = 12) -> Paragraph:
    return _text(text, size, bold=True, spaceBefore=12, spaceAfter=4, keepWithNext=True)


def _verdict(verdict: Verdict, size: float = 7.5) -> Paragraph:
    return _text(
        wording.verdict_text(verdict).upper(),
        size,
        bold=True,
        colour=HexColor(_TONES.get(verdict, _NEUTRAL)[0]),
    )


def _table(
    heads: Sequence[str],
    rows: Sequence[Sequence[Any]],
    shares: Sequence[float],
    verdicts: Sequence[Verdict] = (),
) -> Table:
    cells = [
        [cell if isinstance(cell, Flowable | list) else _text(cell, 7.2) for cell in row]
        for row in rows
    ]
    style: list[Any] = [
        ("LINEBELOW", (0, 0), (-1, -1), 0.4, _LINE),
        ("VALIGN", (0, 0), (-1, -1), "MIDDLE" if heads else "TOP"),
    ]
    style += [
        (f"{side}PADDING", (0, 0), (-1, -1), 1.5 if side in ("TOP", "BOTTOM") else 3)
        for side in ("TOP", "BOTTOM", "LEFT", "RIGHT")
    ]
    style += [
        ("BACKGROUND", (0, n), (-1, n), HexColor(_TONES.get(verdict, _NEUTRAL)[1]))
        for n, verdict in enumerate(verdicts, start=1)
        if verdict is not Verdict.PASS
    ]
    head = [[_text(name, 7.2, bold=True, colour=_SOFT) for name in heads]] if heads else []
    return Table(
        head + cells,
        [_WIDTH * share / sum(shares) for share in shares],
        style=style,
        repeatRows=len(head),
    )


def _first_page(results: Results, found: list[req.Requirement]) -> Iterator[Flowable]:
    provenance, (ink, wash) = (
        results.provenance,
        map(HexColor, _TONES.get(results.verdict, _NEUTRAL)),
    )
    yield _text(f"Test report: {provenance.plan.name}", 16, bold=True, spaceAfter=2)
    yield _text(
        f"{provenance.plan.description} {wording.NOT_A_CERTIFICATE}".strip(),
        colour=_SOFT,
        spaceAfter=8,
    )
    lines = [
        _text(req.worst_margin(found) or "No limit was measured.", 10, bold=True),
        _text(f"{wording.tally(results)}.", 9),
    ]
    lines += [_text(line, 9) for line in (*wording.caveats(results), *req.poor_bench(found)[:4])]
    size = 28 if len(results.verdict.value) < 6 else 14
    style: list[Any] = [
        ("BACKGROUND", (0, 0), (-1, -1), wash),
        ("LINEBEFORE", (0, 0), (0, 0), 5, ink),
        ("VALIGN", (0, 0), (-1, -1), "MIDDLE"),
    ]
    style += [(f"{side}PADDING", (0, 0), (-1, -1), 10) for side in ("TOP", "BOTTOM", "LEFT")]
    yield Table([[_verdict(results.verdict, size), lines]], [140, _WIDTH - 140], style=style)
    if found:
        yield _heading("Requirements, each at its worst point")
        rows = [
            [
                [_text(r.title, 7.2, bold=True), _text(r.worst.where, 6.5, colour=_SOFT)],
                *r.worst.cells.values(),
                [_verdict(r.verdict, 6.8), _text(r.tally, 6.5, colour=_SOFT)],
                Image(io.BytesIO(plots.sparkline(r, as_png)), 64, 18) if n < _MAX_PLOTTED else "",
            ]
            for n, r in enumerate(found)
        ]
        yield _table(
            ["Requirement", "Limit", "Value", "Interval", "Margin", "Verdict", "Every point"],
            rows,
            [122, 80, 52, 66, 56, 70, 70],
            [r.verdict for r in found],
        )
    if any(row.limit.confirmed is False for r in found for row in r.rows):
        yield _text(f"† {req.UNCONFIRMED}", 7, colour=_SOFT, spaceBefore=3)
    yield _heading("What was tested, and how")
    yield _table(
        [],
        [[_text(label, 7.2, colour=_SOFT), text] for label, text in wording.facts(results)],
        [1, 6],
    )


def _details(
    results: Results, traces: Sequence[Traces], found: list[req.Requirement]
) -> Iterator[Flowable]:
    yield _heading("Not tested")
    yield from [_text(f"• {line}") for line in req.not_tested(results, found)] or [
        _text("The plan lists nothing.")
    ]
    if troubled := wording.troubled(results):
        yield _heading("Findings, likeliest first")
        rows = [
            [
                name,
                _verdict(point.verdict, 6.8),
                [_text(line, 7.2) for line in wording.account(point)[:4]],
            ]
            for _, point, name in troubled[:_MAX_FINDINGS]
        ]
        yield _table(["Point", "Verdict", "Why"], rows, [130, 70, 315])
        yield _text(
            f"report.html has {len(troubled) - _MAX_FINDINGS} more."
            * (len(troubled) > _MAX_FINDINGS)
        )
    for n, requirement in enumerate(found):
        opening: list[Flowable] = [
            _heading(f"{requirement.title}: {wording.verdict_text(requirement.verdict)}")
        ]
        opening.append(_text(f"Source: {'. '.join(requirement.sources)}.", 7.2, colour=_SOFT))
        if n < _MAX_PLOTTED:
            image = plots.requirement_figure(requirement, traces[requirement.worst.number], as_png)
            opening.append(Image(io.BytesIO(image), _WIDTH, _WIDTH * 0.26))
        yield from (CondPageBreak(230), KeepTogether(opening), Spacer(1, 2))
        rows = [
            [row.where, *row.cells.values(), _verdict(row.verdict, 6.8)] for row in requirement.rows
        ]
        yield _table(
            ["Point", "Limit", "Value", "Interval", "Margin", "Verdict"],
            rows,
            [150, 100, 60, 85, 60, 70],
            [row.verdict for row in requirement.rows],
        )


def pdf_report(results: Results, traces: Sequence[Traces]) -> bytes:
    fonts = Path(matplotlib.get_data_path(), "fonts", "ttf")  # they have far more than Latin-1
    for name, file in (("Plain", "DejaVuSans.ttf"), ("Bold", "DejaVuSans-Bold.ttf")):
        pdfmetrics.registerFont(TTFont(name, str(fonts / file)))
    out, found, provenance = io.BytesIO(), req.requirements(results), results.provenance

    def frame(canvas: Any, document: Any) -> None:
        if results.simulated:
            canvas.setFillColor(_NAVY)
            canvas.rect(0, A4[1] - 22, A4[0], 22, stroke=0, fill=1)
            canvas.setFillColor(white)
            canvas.setFont("Bold", 8.5)
            canvas.drawString(_MARGIN, A4[1] - 14.5, wording.SIMULATED)
        canvas.setFillColor(_SOFT)
        canvas.setFont("Plain", 7)
        canvas.drawString(
            _MARGIN,
            22,
            f"{provenance.plan.name[:50]} on {provenance.bench.name[:40]}, "
            f"{wording.moment(provenance.started_at)}",
        )
        canvas.drawRightString(
            A4[0] - _MARGIN,
            22,
            f"{wording.verdict_text(results.verdict).upper()}, page {document.page}",
        )

    document = SimpleDocTemplate(
        out,
        pagesize=A4,
        leftMargin=_MARGIN - 6,
        rightMargin=_MARGIN - 6,
        topMargin=30,
        bottomMargin=34,
        title=f"Test report: {provenance.plan.name}",
        author="sdr-hil",
    )
    document.build(
        [*_first_page(results, found), *_details(results, traces, found)],
        onFirstPage=frame,
        onLaterPages=frame,
    )
    return out.getvalue()
