import pytest

from tests import needs
from tests.support import hil, measure, results_in
from tests.virtual import BENCHES, REVERSED, setting, values

RUNGS = [
    "power",
    "console",
    "identity",
    "registers",
    "digital-loopback",
    "noise-floor",
    "tone",
    "gain-linearity",
    "frames",
]


@pytest.mark.parametrize("bench", [*BENCHES, "sim", "sim-impaired"])
def test_a_sound_bench_climbs_the_whole_ladder(tmp_path, bench):
    results = measure(tmp_path, "bringup", bench, "plan.tests.frames.with.frames=40")
    assert results.verdict == "pass", [point.reason for point in results.points]
    assert list(dict.fromkeys(point.test for point in results.points)) == RUNGS
    assert [point.params["rate_mbps"] for point in results.points[-8:]] == [
        6,
        9,
        12,
        18,
        24,
        36,
        48,
        54,
    ]


@needs.iio
def test_a_receiving_modem_is_brought_up_too(tmp_path):
    assert measure(tmp_path, "bringup", "virtual-modem", *REVERSED).verdict == "pass"


@needs.iio
@pytest.mark.parametrize(
    ("flaw", "rung", "verdict", "why"),
    [
        (setting("supply", virtual__load_a=4), "power", "fail", "at its current limit"),
        (setting("supply", virtual__load_a=0), "power", "fail", "draws no current"),
        (
            setting("console", virtual__console="silent", timeout_s=1),
            "console",
            "error",
            "it said nothing",
        ),
        (
            setting("radio", expect__firmware="v0.38"),
            "identity",
            "fail",
            "is emulator, and the bench expects v0.38",
        ),
        (
            setting("radio", registers="[{address: 0x37, equals: 0x0B}]"),
            "registers",
            "fail",
            "reads 0xa, not 0xb",
        ),
        (
            setting("radio", virtual__stuck_bits=4),
            "registers",
            "fail",
            "reads 0x55555551, not 0x55555555",
        ),
        (
            setting("radio", virtual__stuck_bits=0x40, registers=[]),
            "digital-loopback",
            "fail",
            "in bits 0x040",
        ),
        (
            setting("radio", virtual__noise_figure_db=26),
            "noise-floor",
            "fail",
            "noise_figure_db: 26",
        ),
        (setting("radio", virtual__extra_loss_db=200), "tone", "fail", "no tone arrived"),
        (setting("radio", virtual__extra_loss_db=20), "tone", "fail", "level_error_db: -20"),
        (setting("radio", virtual__swap_iq=True), "tone", "fail", "wrong side of the carrier"),
        (setting("radio", virtual__impairments__cfo_hz=3e5), "tone", "fail", "tone_error_hz: 3"),
        (setting("radio", virtual__impairments__iq_gain_db=2), "tone", "fail", "image_db: -18.8"),
        (setting("radio", virtual__gain_slope=0.8), "gain-linearity", "fail", "tx_gain_error_db: "),
        (setting("radio", virtual__impairments__snr_db=15), "frames", "fail", "per: "),
    ],
)
def test_it_stops_at_the_rung_that_is_broken(tmp_path, flaw, rung, verdict, why):
    results = measure(tmp_path, "bringup", "virtual-pluto", *flaw)
    *below, last = results.points
    assert (last.test, last.verdict, results.verdict) == (rung, verdict, verdict)
    assert why in last.reason
    assert "heck" in last.advice
    assert {point.verdict for point in below} <= {"pass", "measured", "not_applicable"}


@needs.iio
def test_the_tone_shows_two_clocks(tmp_path):
    tone = measure(
        tmp_path, "bringup", "virtual-air", "plan.tests.frames.sweep.rate_mbps=[6]"
    ).points[6]
    assert values(tone)["tone_error_hz"] == pytest.approx(13 * (2437 + 1.25), abs=5)
    assert values(tone)["level_error_db"] == pytest.approx(0, abs=0.1)


@needs.iio
def test_the_command_says_what_to_check(with_server, tmp_path):
    done = hil(
        "bringup",
        "--bench",
        "virtual-pluto",
        "--out",
        tmp_path,
        "--set",
        *setting("radio", virtual__swap_iq=True),
    )
    assert (done.returncode, results_in(tmp_path)["reason"]) == (
        1,
        "the run ended after 7 of 16 points: tone did not pass",
    )
    for text in (done.stdout, (tmp_path / "report.html").read_text()):
        assert "I and Q are swapped" in text
        assert "check the RF cables" in text
