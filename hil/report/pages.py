"""HTML from templates, in which users' text stays text."""

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined


def templates(*packages: str) -> Environment:
    """Those of the reports, and of any further packages."""
    return Environment(
        loader=ChoiceLoader([PackageLoader(name) for name in (*packages, "hil.report")]),
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True,
    )  # fmt: skip
