"""junit.xml, for CI systems. Only a pass is a passing test case."""

import re
from xml.etree import ElementTree

from hil.measure.verdicts import Verdict
from hil.report import wording
from hil.store import PointRecord, Results

_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_ELEMENTS = {
    Verdict.FAIL: "failure",
    Verdict.ERROR: "error",
    Verdict.INCONCLUSIVE: "error",  # CI reads a skip as success
    Verdict.MEASURED: "skipped",
    Verdict.NOT_APPLICABLE: "skipped",
}


def junit_xml(results: Results) -> str:
    provenance, root = results.provenance, ElementTree.Element("testsuites")
    name = f"{'SIMULATED ' if results.simulated else ''}{provenance.plan.name}"
    suite = ElementTree.SubElement(root, "testsuite", name=name, timestamp=provenance.started_at)
    properties = ElementTree.SubElement(suite, "properties")
    for key, value in {
        "simulated": str(results.simulated).lower(),
        "verdict": results.verdict.value,
        "bench": provenance.bench.name,
        "seed": str(provenance.seed),
        "decision": provenance.decision,
    }.items():
        ElementTree.SubElement(properties, "property", name=key, value=value)
    for text in provenance.warnings:
        ElementTree.SubElement(properties, "property", name="warning", value=text)
    for point, label in zip(results.points, wording.point_names(results), strict=True):
        _add_case(suite, point, label)
    if results.reason or results.verdict is Verdict.NOT_APPLICABLE:
        case = ElementTree.SubElement(suite, "testcase", classname=name, name="the run as a whole")
        message = results.reason or "this bench could measure none of the points"
        ElementTree.SubElement(case, "error", type=results.verdict.value, message=message)
    for element in (root, suite):
        element.set("tests", str(len(suite.findall("testcase"))))
        for attribute, tag in (
            ("failures", "failure"),
            ("errors", "error"),
            ("skipped", "skipped"),
        ):
            element.set(attribute, str(len(suite.findall(f"testcase/{tag}"))))
        element.set("time", f"{sum(point.duration_s for point in results.points):.3f}")
    ElementTree.indent(root)
    text = ElementTree.tostring(root, encoding="unicode")
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + _NOT_XML.sub("\ufffd", text) + "\n"


def _add_case(suite: ElementTree.Element, point: PointRecord, label: str) -> None:
    case = ElementTree.SubElement(
        suite, "testcase", classname=point.test, name=label, time=f"{point.duration_s:.3f}"
    )
    if point.standing is not Verdict.PASS:
        message = f"{wording.verdict_text(point.verdict)}: {point.reason}"
        ElementTree.SubElement(
            case, _ELEMENTS[point.standing], type=point.verdict.value, message=message
        )
    ElementTree.SubElement(case, "system-out").text = (
        "\n".join(
            f"{name} {wording.value_text(m)} {m.unit} {wording.interval_text(m)}".strip()
            + (f"; limit {m.limit}: {m.verdict}" if m.limit else "")
            for name, m in point.measurements.items()
        )
        + "".join(f"\nretried: {why}" for why in point.retries)
        + "".join(f"\n{f.fault}: {f.detail}" for f in point.findings)
    )
