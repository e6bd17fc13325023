"""The wheel, in an environment that has only what it asks for. Nothing is downloaded."""

import subprocess
import sys
import venv
import zipfile
from importlib import metadata
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
PLACES = {
    "hil": "hil",
    "drivers/hil_drivers": "hil_drivers",
    "fpga_bitstreams/hil_gateware": "hil_gateware",
    "testplans": "hil/shipped/testplans",
    "benches": "hil/shipped/benches",
}
FPGA_FILES = ("manifest.yaml", "images/transmitter.bit.gz")


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    return Path(next(WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"])))


def test_it_holds_every_file_and_no_others(wheel):
    wanted = {f"hil/shipped/fpga_bitstreams/{name}" for name in FPGA_FILES} | {
        f"{place}/{file.relative_to(ROOT / folder)}"
        for folder, place in PLACES.items()
        for file in (ROOT / folder).rglob("*")
        if file.is_file() and "__pycache__" not in file.parts
    }
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == wanted


def needed_by(distribution, extras, seen):
    for requirement in map(Requirement, distribution.requires or ()):
        marker, key = requirement.marker, (requirement.name, *sorted(requirement.extras))
        if key not in seen and (not marker or any(marker.evaluate({"extra": e}) for e in extras)):
            seen.add(key)
            yield (found := metadata.distribution(requirement.name))
            yield from needed_by(found, ["", *requirement.extras], seen)


@pytest.mark.long
def test_smoke_passes_with_no_extras(wheel, tmp_path):
    venv.create(tmp_path / "venv", symlinks=True)
    (site,) = tmp_path.glob("venv/lib/*/site-packages")
    pip = [sys.executable, "-m", "pip", "--python", tmp_path / "venv/bin/python", "install"]
    subprocess.run([*pip, "--no-index", "--no-deps", "--no-compile", wheel], check=True)
    (ours,) = metadata.distributions(path=[str(site)])
    for found in needed_by(ours, [""], set()):
        for top in {file.parts[0] for file in found.files} - {"..", "__pycache__"}:
            if not (site / top).exists():
                (site / top).symlink_to(found.locate_file(top))

    def hil(*arguments):
        command = [tmp_path / "venv/bin/hil", *arguments]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)

    smoke = hil("run", "smoke", "--out", "run")
    assert (smoke.returncode, "Verdict: PASS" in smoke.stdout) == (0, True), smoke.stderr
    for bench, extra in (("virtual-pluto", "hardware"), ("gateware", "gateware")):
        refused = hil("run", "smoke", "--bench", bench)
        assert (refused.returncode, f"[{extra}]" in refused.stderr) == (2, True), refused.stderr
