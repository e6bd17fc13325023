"""The page of `hil analyze --html`."""

from collections.abc import Mapping, Sequence
from typing import Any

from hil.measure.modulation import Traces, spectrum
from hil.measure.survey import Survey
from hil.phy import Finding, Frame, Phy, Undecoded
from hil.report import _plots, wording
from hil.report._html import render
from hil.report._requirement_plots import transmitter_views

_FIGURES = (
    "iq_gain_db",
    "iq_phase_deg",
    "lo_leakage_db",
    "flatness_margin_db",
    "mask_margin_db",
    "papr_db",
)


def analysis_page(
    name: str,
    head: Mapping[str, Any],
    survey: Survey,
    rows: Sequence[tuple[Phy, Frame | Undecoded, Mapping[str, float | None]]],
    findings: Sequence[Finding],
) -> str:
    iq, first = survey.stretch()
    whole = Traces(
        spectrum_dbr_by_mhz=spectrum(
            [iq[n : n + (1 << 12)] for n in range(0, iq.size, 1 << 16)], head["sample_rate_hz"]
        )
    )
    views = []
    for (_, rate_mbps), quality in sorted(survey.quality.items()):
        phy = quality.phy
        traces = quality.traces(survey.rule(phy, "flatness", rate_mbps)).model_copy(
            update={"spectrum_dbr_by_mhz": whole.spectrum_dbr_by_mhz}
        )
        images = [
            _plots.signal_views(traces, survey.rule(phy, "evm_db", rate_mbps)),
        ]
        if traces.flatness_db_by_tone:
            images.append(_plots.as_uri(transmitter_views(traces, _plots.as_svg)))
        views.append((phy.name, phy.rate(rate_mbps), quality.frames, images))
    return render(
        "analysis.html",
        name=name,
        head=head,
        findings=findings,
        rows=rows,
        views=views,
        figures=_FIGURES,
        overview=_plots.overview(iq, first, whole),
        words=wording,
    )
