"""The manual's Python examples run."""

import re
from pathlib import Path
from types import SimpleNamespace

from hil import api
from hil.core import plugins

DOCS = Path(__file__).parents[1] / "docs"


def test_the_python_page(tmp_path, monkeypatch, bench):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in re.findall(r"```python\n(.*?)```", (DOCS / "python.md").read_text(), re.DOTALL):
        exec(code, names)
    names["test_the_top_rate"](bench)
    monkeypatch.setitem(
        plugins._installed("procedure"), "quiet", SimpleNamespace(load=lambda: names["Quiet"])
    )
    assert api.measure("quiet", limits={"level_dbfs": {"max": -70}}).verdict == "pass"
