import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from jsonschema import Draft7Validator
from typer.main import get_command

from hil.cli._arguments import app
from hil.cli._run import _summarise
from hil.cli._schemas import KINDS, schema_text
from hil.core.document import load_document
from hil.core.plugins import plugin_names
from hil.core.shipped import shipped
from tests import needs
from tests.support import HIL, measure, one_device, one_test

ROOT = Path(__file__).parents[2]


def test_each_commands_help_has_an_example_of_its_own_options(command):
    def check(node, words):
        code, out, _ = command(f"{' '.join(words)} --help")
        example = shlex.split(re.search(r"Example: (?:eval \"\$\()?(hil [^)\n]*)", out)[1])
        assert (code, example[1 : len(words) + 1]) == (0, words)
        if not hasattr(node, "commands"):
            known = {name for parameter in node.params for name in parameter.opts}
            assert {word for word in example if word.startswith("--")} <= known
        for name, child in getattr(node, "commands", {}).items():
            check(child, [*words, name])

    check(get_command(app), [])


@needs.program("bash", "bash")
def test_bash_completes_commands_options_and_names(tmp_path):
    (tmp_path / "smooth.yaml").touch()
    script = """
        eval "$(hil completion bash)"
        offer() {
            COMP_WORDS=(hil "$@"); COMP_CWORD=$#; _hil_completion hil
            echo "${COMPREPLY[*]}" | xargs
        }
        offer conv; offer run smo; offer analyze x --var
    """
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-c", script],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.stdout.splitlines() == ["convert", "smoke smooth.yaml", "--variable"]


def test_a_closed_pipe_is_no_failed_device():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*HIL, "completion", "zsh"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.parametrize(
    ("variables", "coloured"), [("", False), ("FORCE_COLOR", True), ("FORCE_COLOR NO_COLOR", False)]
)
def test_colour_is_for_terminals_that_want_it(tmp_path, monkeypatch, capsys, variables, coloured):
    monkeypatch.setenv("TERM", "xterm")
    for name in ("FORCE_COLOR", "NO_COLOR"):
        monkeypatch.setenv(name, "1") if name in variables else monkeypatch.delenv(name, False)
    _summarise(measure(tmp_path, one_test(rate_mbps=54, frames=1)), tmp_path)
    assert ("\x1b" in capsys.readouterr().out) == coloured


def test_list_shows_everything_with_its_parameters(command):
    listed = json.loads(command("list --json")[1])
    for kind in ("phy", "procedure", "driver"):
        assert [entry["name"] for entry in listed[f"{kind}s"]] == plugin_names(kind)
    text = command("list")[1]
    assert all(f"\n  {name}" in text for name in [*shipped("plan"), *shipped("bench")])
    assert "decisions=soft" in text
    assert re.search(r"frames +200 +whole number >= 1", command("list Error_Rate")[1])
    assert "Did you mean 'error_rate'?" in command("list errorrate")[2]


def test_the_manual_names_every_shipped_plan_and_procedure():
    page = (ROOT / "docs/plans.md").read_text()
    assert [n for n in [*shipped("plan"), *plugin_names("procedure")] if f"`{n}`" not in page] == []


def test_a_plans_duration_grows_with_its_frames(command):
    out = command("check smoke --set plan.tests.0.with.frames=1G")[1]
    assert re.search(r"roughly \d+ days on sim", out)


@pytest.mark.parametrize("kind", KINDS)
def test_the_published_schemas_are_todays(kind):
    published = (ROOT / "schemas" / f"{kind}.json").read_text()
    assert published == schema_text(kind), "run `hil schema --out schemas`"
    Draft7Validator.check_schema(json.loads(published))


def mistakes(kind, data):
    return [
        error.message for error in Draft7Validator(json.loads(schema_text(kind))).iter_errors(data)
    ]


def test_the_schemas_accept_every_shipped_file():
    files = {
        "plan": shipped("plan").values(),
        "bench": shipped("bench").values(),
        "limits": ROOT.glob("hil/phy/**/limits.yaml"),
        "manifest": [ROOT / "fpga_bitstreams/manifest.yaml"],
    }
    for kind, paths in files.items():
        validator = Draft7Validator(json.loads(schema_text(kind)))
        for path in paths:
            validator.validate(load_document(path).data)
    typed = one_test(limits={"per": {"max": "10%"}}, sweep={"snr_db": "0..9"}, cfo_hz="1 kHz")
    assert not mistakes("plan", typed)


@pytest.mark.parametrize(
    ("kind", "data"),
    [
        ("plan", one_test(lenght=100)),
        ("plan", one_test(frames=0)),
        ("plan", one_test(decisions="firm")),
        ("plan", one_test(limits={"papr_db": {"max": 9}})),
        ("plan", one_test("error_rat")),
        ("bench", one_device(impairments={"cfo": 1})),
        ("bench", one_device("replay")),
    ],
)
def test_the_schemas_find_mistakes(kind, data):
    assert mistakes(kind, data)
