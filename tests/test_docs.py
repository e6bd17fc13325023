"""The manual's examples run, its commands parse, and its links lead somewhere."""

import gzip
import importlib
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from importlib.metadata import entry_points
from pathlib import Path

import pytest
import typer
from PIL import Image
from ruamel.yaml import YAML

from hil.cli._app import app
from hil.cli._check import check_files
from hil.core.document import to_yaml
from tests import needs
from tests.support import measure, one_device, one_test, saved
from tests.virtual import pair

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text(), re.M | re.S)


def pages_with(language):
    return [page for page in PAGES if blocks(page, language)]


def write_named_files(page, folder):
    """A block whose first line is a comment with a file's name is that file."""
    for text in blocks(page, r"\w+"):
        if named := re.match(r"# (\w[\w/-]*\.\w+)\n", text):
            (folder / named[1]).parent.mkdir(exist_ok=True)
            (folder / named[1]).write_text(text)


@pytest.mark.parametrize("page", pages_with("python"))
def test_python(page, tmp_path, monkeypatch, bench):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": __name__}
    for code in blocks(page, "python"):
        exec(code, names)
    for name in [name for name in names if name.startswith("test_")]:
        names[name](bench)


def whole_file(data):
    """An excerpt, with the least that makes it a plan or a bench."""
    if isinstance(data, list):
        return {"name": "excerpt", "tests": data}
    if data.keys() & {"tests", "link", "rules", "schedules", "images"}:
        return data if "images" in data else {"name": "excerpt"} | data
    if all(isinstance(keys, dict) and "driver" in keys for keys in data.values()):
        levels = {"frequency_hz": 2437e6, "loss_db": 30, "rx": next(iter(data))}
        return {"name": "excerpt", "devices": data, "link": levels}
    if "impairments" in data:
        return one_device(**data)
    plan = one_test() if "rate_mbps" in data.get("sweep", ()) else one_test(rate_mbps=6)
    plan["tests"][0] |= data
    return plan


@needs.iio
@needs.loader
@needs.gateware
@pytest.mark.parametrize("page", sorted(set(pages_with("yaml")) - {"extending.md"}))
def test_yaml_passes_the_checker(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The user's own files, which the examples name.
    Image.new("L", (8, 8)).save("photo.png")
    for name in ("tx", "rx", "tx.v", "tables.hex"):
        Path(name).touch(0o755)
    saved(tmp_path, "nightly.yaml", one_test(rate_mbps=6))
    shutil.copy(ROOT / "benches/virtual-fpga.yaml", "desk.yaml")
    Path("build").mkdir()
    image = ROOT / "fpga_bitstreams/images/transmitter.bit.gz"
    Path("build/top.bit").write_bytes(gzip.decompress(image.read_bytes()))
    for text in blocks(page, "yaml"):
        Path("example.yaml").write_text(to_yaml(whole_file(YAML(typ="safe").load(text))))
        check_files(["example.yaml"], None, [])


@pytest.mark.parametrize("page", pages_with("sh"))
def test_commands_parse(page):
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        for part in re.split(r"&&|\||>", line.partition(" #")[0]):
            if part.split()[:1] != ["hil"]:
                continue
            command, words = typer.main.get_command(app), shlex.split(part)[1:]
            while words and words[0] in getattr(command, "commands", ()):
                command = command.commands[words.pop(0)]
            # The parser alone, since an option such as --version acts once it is processed.
            _, left, _ = command.make_parser(typer.Context(command)).parse_args(words)
            assert left == [], line


def anchors(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)
    titles = re.findall(r"^#+ (.*)", prose, re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def test_links_lead_somewhere():
    broken = [
        f"{name}: {path}#{anchor}"
        for name, page in PAGES.items()
        for path, anchor in re.findall(r"\]\((?!http)([\w./-]*)#?([\w-]*)\)", page.read_text())
        if not (target := page.parent / (path or name)).exists()
        or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_the_public_api_exists_and_names_every_phy():
    rows = re.findall(r"^\| `(hil[\w.]+)` \| (.*?) \|", PAGES["python.md"].read_text(), re.M)
    named = {
        getattr(importlib.import_module(module), name)
        for module, names in rows
        for name in re.findall(r"`(\w+)`", names)
    }
    ours = [point for point in entry_points(group="hil.phys") if point.dist.name == "sdr-hil"]
    assert ours
    assert [point.name for point in ours if point.load() not in named] == []


@needs.iio
def test_the_first_report_on_an_emulated_pluto(tmp_path):
    write_named_files("first-report.md", tmp_path)
    bench = YAML(typ="safe").load(tmp_path / "desk.yaml")
    del bench["devices"]["radio"]["uri"]
    bench["devices"]["radio"]["virtual"] = {}
    results = measure(tmp_path, str(tmp_path / "first.yaml"), bench)
    assert (results.verdict, len(results.points)) == ("pass", 3)


USE_MY_LAB = """
import json, sys
from hil import api

on_sim = api.run_plan("plan.yaml", seed=1, report=False)
cabled = api.measure("error_rate", bench="desk.yaml", rate_mbps=6, frames=5, attenuation_db=12.5)
json.dump([*(point.verdict for point in on_sim.points), cabled.verdict, cabled.reason], sys.stdout)
"""


@pytest.mark.long
def test_a_separate_package_adds_a_driver_a_procedure_and_a_phy(lab, tmp_path):
    write_named_files("extending.md", tmp_path)
    (tmp_path / "my_lab/__init__.py").touch()
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir"]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *offline, "--target", "site", "."],
        cwd=tmp_path, check=True,
    )  # fmt: skip
    (gain := tmp_path / "hardwaregain").write_text("0.000000 dB\n")
    bench = YAML(typ="safe").load(Path(lab(pair({"driver": "uart"}, {"driver": "uart"})).file))
    bench["link"]["attenuator"] = "pad"
    bench["devices"]["pad"] = {"driver": "sysfs_attenuator", "path": str(gain)}
    saved(tmp_path, "desk.yaml", bench)
    done = subprocess.run(
        [sys.executable, "-P", "-c", USE_MY_LAB], cwd=tmp_path, stdout=subprocess.PIPE, check=True,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
    )  # fmt: skip
    assert json.loads(done.stdout) == ["pass", "pass", "measured", "no limit was set"]
    assert gain.read_text() == "-12.5\n"
