"""Plans and benches as people type and save them."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.core.document import MAX_BYTES
from hil.core.errors import InputError
from hil.core.quantities import quantity
from hil.flows import load_setup
from hil.plan._ranges import axis
from tests.plan.samples import BENCH, PLAN
from tests.support import measure, one_device, one_test


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    folder = tmp_path_factory.mktemp("typed")

    def load(plan=PLAN, bench=BENCH, overrides=(), encoding="utf-8"):
        (folder / "p.yaml").write_bytes(plan.encode(encoding))
        (folder / "b.yaml").write_bytes(bench.encode(encoding))
        return load_setup(folder / "p.yaml", folder / "b.yaml", overrides)

    return load


def meaning(setup):
    points = [(p.test.procedure, p.phy.name, p.params, p.limits.given) for p in setup.points]
    return points, [device.config for device in setup.bench.devices.values()]


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\r", "\r\n"])
def test_encodings_and_line_ends(load, encoding, end):
    setup = load(PLAN.replace("nightly", "Prüfung").replace("\n", end), encoding=encoding)
    assert (setup.plan.name, meaning(setup)) == ("Prüfung", meaning(load()))
    assert ("Windows-1252" in " ".join(setup.warnings)) == (encoding == "cp1252")


def test_names_in_any_letter_case(load):
    bench = BENCH.upper().replace("TX: RADIO", "tx: Radio")
    overrides = ["Plan.tests.waterfall.With.frames=7", "bench.devices.radio.impairments.cfo_hz=3"]
    assert meaning(load(PLAN.upper(), bench, overrides)) == meaning(load(overrides=overrides))


def test_units_in_a_plan_and_a_bench(load):
    plan = PLAN.replace("[6, 54]", "[6 Mb/s, 54M]").replace("[10, 25]", "10 dB to 25 dB step 15")
    plan = (
        plan.replace("1000", "1k")
        .replace("200", "2e2")
        .replace("0.1", "10 %")
        .replace("-8", "\u22128 dB")
    )
    assert meaning(load(plan, BENCH.replace("100000", "0.1 MHz"))) == meaning(load())


@pytest.mark.parametrize(
    ("text", "key", "expected"),
    [
        ("5.18 GHz", "frequency_hz", 5_180_000_000),
        ("2437mhz", "frequency_hz", 2_437_000_000),
        ("5,18 GHz", "frequency_hz", 5_180_000_000),
        ("30.72 MS/s", "sample_rate_hz", 30_720_000),
        ("1 000 000", "frames", 10**6),
        ("1,000,000", "frames", 10**6),
        ("0,001", "ber", 0.001),
        ("-70 dBm", "rx_power_dbm", -70),
        ("500 kb/s", "rate_mbps", 0.5),
        ("0.1 µs", "delay_spread_ns", 100),
        ("2 min", "timeout_s", 120),
        ("1500 bytes", "length", 1500),
        ("3°", "iq_phase_deg", 3),
        ("1.2.3", "frames", None),
        ("many", "frames", None),
    ],
)
def test_quantities(text, key, expected):
    assert quantity(text, key) == expected


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("-70 dB", "rx_power_dbm"), ("20 dBm", "snr_db"), ("20 ppm", "cfo_hz"), ("10%", "evm_db"),
        ("10%", "frames_heard"), ("20m", "cfo_hz"), ("20 mHz", "cfo_hz"), ("54 MB/s", "rate_mbps"),
        ("20 MS/s", "frequency_hz"), ("1k", "snr_db"), ("1,000", "frames"),
    ],
)  # fmt: skip
def test_a_unit_that_does_not_fit(text, key):
    with pytest.raises(ValueError, match=key):
        quantity(text, key)


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ({"From": -1, "to": 1.4, "step": 0.5}, [-1, -0.5, 0, 0.5, 1]),
        ({"start": "-60 dBm", "stop": -70, "step": "-5 dB"}, [-60, -65, -70]),
        ({"from": -0.3, "to": 0.3, "points": 7}, [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3]),
        (["1..3", 9, "0:10:20"], [1, 2, 3, 9, 0, 10, 20]),
        ({"tfc": 2}, [{"tfc": 2}]),
    ],
)
def test_ranges(typed, expected):
    assert axis("rx_power_dbm", typed) == expected


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("[10, 25]", "[10, 25 dBm]", "6: snr_db is in dB, so it cannot be '25 dBm'."),
        ("-8", "10%", "8: evm_db is in dB, so it cannot be '10%'."),
        ("frames:", "Length:", "7: found duplicate key 'length', in another letter case."),
        ("length:", "LENGHT:", "7: unknown key 'lenght'. Did you mean 'length'?"),
        ("[10, 25]", "{from: 9, to: 0, step: 1}", "6: steps of 1 never lead snr_db from 9 to 0."),
        (
            "[10, 25]",
            "{from: 0, to: 9, stpe: 1}",
            "6: a range has no key 'stpe'. Did you mean 'step'?",
        ),
        ("[10, 25]", "'0:30:2'", "6: 0:30:2 is read as first:step:last"),
        ("[10, 25]", "{from: 0, to: 9, step: 1e-300}", "6: the sweep over snr_db has over 50000"),
        ("[10, 25]", "0..30 step 0.001", "6: the plan has over 50000 points."),
        ("200", "1e13", "7: frames must be less than or equal to"),
        ("200", "[" * 50_000, "7: it is nested over 32 deep."),
        ("nightly", "&a [*a]", "1: it is nested over 32 deep."),
        ("nightly", "x" * MAX_BYTES, " it is over 256 kB"),
        ("tests:", "---\ntests:", "3: a second document starts here."),
    ],
    ids=range(14),
)
def test_refusals(load, old, new, expected):
    with pytest.raises(InputError) as caught:
        load(PLAN.replace(old, new, 1))
    assert f"p.yaml:{expected}" in str(caught.value)


def test_merges_cannot_unfold_without_end(load):
    levels = [f"a{n}: &a{n} {{<<: [{', '.join([f'*a{n - 1}'] * 9)}]}}" for n in range(1, 12)]
    with pytest.raises(InputError, match="aliases unfold"):
        load("\n".join(["a0: &a0 {x: 1}", *levels]))


@pytest.mark.parametrize(("phy", "verdict"), [("802.11G", "pass"), ("802.11a", "fail")])
def test_802_11g_is_judged_at_2_4_ghz(tmp_path, phy, verdict):
    """23 ppm is inside 802.11g's 25, and outside 802.11a's 20."""
    plan = one_test(limits={"clock_error_ppm": "Standard"}, rate_mbps=6, frames=5, snr_db=40)
    plan["tests"][0]["phy"] = phy
    assert (
        measure(tmp_path, plan, one_device(impairments={"clock_error_ppm": 23})).verdict == verdict
    )


PIECES = [
    *"[]{}:,-&*!|>'\"#%?\n\t \0",
    "<<",
    "1e999",
    ".nan",
    "null",
    "9" * 400,
    "0..",
    "~x",
    "!!int",
    "!!set",
]


@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(PLAN + BENCH)),
            st.integers(0, 8),
            st.sampled_from(PIECES) | st.text(max_size=3),
        ),
        min_size=1,
        max_size=3,
    )
)
def test_any_slip_loads_or_is_refused_with_its_file(load, slips):
    texts = [PLAN, BENCH]
    for place, size, piece in slips:
        which, at = divmod(place, len(PLAN))
        texts[which] = texts[which][:at] + piece + texts[which][at + size :]
    try:
        said = f"{len(load(*texts).points)} points of p.yaml:"
    except InputError as error:
        said = str(error)
    assert ".yaml:" in said
