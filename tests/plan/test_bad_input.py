"""Each mistake is named with its file, its line and the likely fix."""

import pytest

from hil.core.errors import InputError
from hil.core.shipped import shipped
from hil.flows import load_setup
from tests.plan.samples import BENCH, PLAN


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(plan=PLAN, bench=BENCH, overrides=(), encoding="utf-8"):
        (tmp_path / "p.yaml").write_text(plan, encoding)
        (tmp_path / "b.yaml").write_text(bench, encoding)
        return load_setup("p.yaml", "b.yaml", overrides)

    return load


def message(load, **given):
    with pytest.raises(InputError) as caught:
        load(**given)
    return str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_combination_is_a_point(load, encoding):
    points = load(PLAN.replace("\n", "\r\n"), encoding=encoding).points
    pairs = [(point.params["rate_mbps"], point.params["snr_db"]) for point in points]
    assert pairs == [(6, 10), (6, 25), (54, 10), (54, 25)]


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("length:", "lenght:", "p.yaml:7: unknown key 'lenght'. Did you mean 'length'?"),
        ("snr_db:", "snr:", "p.yaml:6: unknown key 'snr'. Did you mean 'snr_db'?"),
        ("limits:", "limit:", "p.yaml:8: unknown key 'limit'. Did you mean 'limits'?"),
        ("[6, 54]", "[6, 11]", "p.yaml:6: 802.11a has no rate of 11 Mb/s. Choose from: 6, 9, 12"),
        ("[6, 54]", "[]", "p.yaml:6: the sweep over rate_mbps is empty, so nothing would be"),
        ("{rate_mbps: [6, 54], snr_db: [10, 25]}", "{}", "p.yaml:6: the sweep is empty. Fill it"),
        ("error_rate", "errorrate", "p.yaml:4: there is no procedure named 'errorrate'. Did you"),
        ("802.11a", "802.11z", "p.yaml:5: there is no phy named '802.11z'. Did you mean"),
        ("1000", "5000", "p.yaml:7: an 802.11a PSDU has 1 to 4095 bytes, not 5000."),
        ("200", "0", "p.yaml:7: frames must be greater than or equal to 1, not 0."),
        ("200", "true", "p.yaml:7: frames cannot be true; give a value."),
        ("[10, 25]", "[.nan]", "p.yaml:6: snr_db must be a finite number, not nan."),
        ("per:", "pre:", "p.yaml:8: error_rate does not measure 'pre'. Did you mean 'per'?"),
        ("0.1", "10", "p.yaml:8: per is a ratio from 0 to 1, so 10 could never fail. Write 10 %"),
        ("-8", "8", "p.yaml:8: evm_db is in dB, and 8 dB is more error than signal."),
        ("{max: 0.1}", "{}", "p.yaml:8: a limit needs `min`, `max` or both"),
        ("{max: 0.1}", "{max: .nan}", "p.yaml:8: max must be a finite number"),
        ("frames:", "snr_db:", "p.yaml:7: snr_db is in both `sweep` and `with`. Keep one."),
        ("frames:", "length:", 'p.yaml:7: found duplicate key "length". Keep one of the two.'),
        ("    phy", "\tphy", "p.yaml:5: this is not valid YAML"),
        ("name: nightly", "format: 2\nname: x", "p.yaml:1: format must be 1, not 2."),
        (PLAN, "", "p.yaml:1: the file is empty."),
        (PLAN, "name: x\ntests: []", "p.yaml:2: tests is empty. Give it a value."),
        (
            "nightly",
            "!!python/object/apply:os.getcwd []",
            "p.yaml:1: the tag !!python/object/apply:os.getcwd is not read",
        ),
    ],
)
def test_mistakes_in_a_plan(load, old, new, expected):
    assert message(load, plan=PLAN.replace(old, new, 1)).startswith(expected)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("cfo_hz", "cfo", "b.yaml:5: unknown key 'cfo'. Did you mean 'cfo_hz'?"),
        ("sim", "simm", "b.yaml:4: there is no driver named 'simm'. Did you mean 'sim'?"),
        ("rx: radio", "rx: radoi", "b.yaml:6: there is no device named 'radoi'. Did you mean"),
        (
            "sim\n    impairments: {cfo_hz: 100000}",
            "replay\n    file: gone.cf32",
            "b.yaml:5: gone.cf32: cannot read it: No such file or directory. Check the path.",
        ),
    ],
)
def test_mistakes_in_a_bench(load, old, new, expected):
    assert message(load, bench=BENCH.replace(old, new, 1)).startswith(expected)


def test_overrides(load):
    setup = load(
        overrides=[
            "plan.tests.0.with.frames=50",
            "plan.tests.waterfall.sweep.snr_db=[3]",
            "bench.devices.radio.impairments.cfo_hz=1e5",
        ]
    )
    assert [(p.params["frames"], p.params["snr_db"]) for p in setup.points] == [(50, 3)] * 2
    assert setup.bench.devices["radio"].config.impairments.cfo_hz == 1e5


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("frames=5", "start the key with `plan.` or `bench.`"),
        ("plan.tests.3.with.frames=5", "there is no entry '3'."),
        ("bench.devices.radio.impairments.cfo=1", "unknown key 'cfo'. Did you mean 'cfo_hz'?"),
        ("plan.name", "write it as KEY=VALUE."),
    ],
)
def test_a_mistaken_override_is_blamed_and_not_the_file(load, override, expected):
    assert message(load, overrides=[override]).startswith(f"--set {override}: {expected}")


def test_aliases_cannot_unfold_without_end(load):
    levels = [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, 12)]
    assert "aliases unfold" in message(load, plan="\n".join(["a0: &a0 [0]", *levels]))


@pytest.mark.parametrize("name", shipped("plan"))
def test_shipped_plans_load_and_bear_their_files_names(name):
    assert load_setup(name, "sim").plan.name == name
