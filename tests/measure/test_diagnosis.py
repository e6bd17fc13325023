import json
import sys

import numpy as np
import pytest

from benchmarks import diagnosis, faults
from hil.cli._analyze import analyze_file
from hil.measure.diagnosis import Clues, diagnose
from hil.phy.dot11a import Dot11a
from tests import needs
from tests.drivers.test_command import bench
from tests.support import measure, one_device, one_test
from tests.virtual import PER_LIMIT, point


@pytest.mark.long
def test_the_first_finding_is_right_and_a_healthy_link_has_none():
    """A fifth of the cases of `python -m benchmarks.diagnosis`, with other seeds."""
    right, alarms = diagnosis.scores(diagnosis.table(5000, cases=6, healthy_cases=100))
    assert (right.met, alarms.met) == (True, True), (right, alarms)


@pytest.mark.parametrize(
    ("kind", "key", "truth_key", "tolerance"),
    [
        ("spur", "frequency_hz", "spur_hz", 1e4),
        ("dropped_samples", "sample", "sample", 160),
        ("wrong_sample_rate", "sample_rate_hz", "sample_rate_hz", 1),
        ("carrier_offset", "cfo_hz", "cfo_hz", 500),
    ],
)
def test_a_finding_gives_its_number(kind, key, truth_key, tolerance):
    for seed in range(5):
        (first, *_), truth = diagnosis.case(kind, seed)
        assert first.values[key] == pytest.approx(truth[truth_key], abs=tolerance)


def traced(rng, sender, mbps=36, length=300):
    psdus, iq, _ = faults.train(rng, mbps, length=length, frames=3, sender=sender)
    return diagnose(
        Dot11a(), iq.astype("c8"), sample_rate_hz=20e6, clues=Clues(psdus=psdus, rate_mbps=mbps)
    )


@pytest.mark.parametrize(
    ("sender", "stage", "how"),
    [
        (faults.Transmitter(taps=(7, 3)), "scrambler", "polynomial is x^7 + x^3 + 1"),
        (
            faults.Transmitter(changes={"octets": lambda b: b[:, ::-1]}),
            "scrambler",
            "high bit first",
        ),
        (
            faults.Transmitter(changes={"tail": lambda t: t[::-1]}),
            "scrambler",
            "tail bits are not set back to zero",
        ),
        (
            faults.Transmitter(changes={"pad": np.zeros_like}),
            "scrambler",
            "the pad is not scrambled",
        ),
        (
            faults.Transmitter(generators=(0o171, 0o133)),
            "encoder",
            "171 and 133, not 133 and 171 octal: they are swapped",
        ),
        (faults.Transmitter(generators=(0o133, 0o165)), "encoder", "133 and 165"),
        (faults.Transmitter(mask="110110"), "puncturer", "it sends A0 B0 B1 A2, not A0 B0 A1 B2"),
        (
            faults.Transmitter(changes={"places": lambda p: p[1:]}),
            "interleaver",
            "second permutation is left out",
        ),
        (
            faults.Transmitter(changes={"places": lambda p: np.argsort(np.sin(p + 1))}),
            "interleaver",
            "in another order",
        ),
        (faults.Transmitter(changes={"levels": np.sort}), "mapper", "binary order, not Gray"),
        (
            faults.Transmitter(changes={"polarity": lambda p: p[1:]}),
            "pilots",
            "sequence is 1 ahead",
        ),
        (
            faults.Transmitter(changes={"long": lambda x: faults.flipped(x, [5])}),
            "preamble",
            "wrong on tones 5",
        ),
        (
            faults.Transmitter(changes={"header": lambda b: faults.flipped(b, 17)}),
            "header",
            "the parity is odd",
        ),
    ],
)
def test_a_stage_finding_says_how(rng, sender, stage, how):
    first = traced(rng, sender)[0]
    assert (first.stage, how in first.detail) == (stage, True), first


def test_an_unknown_bug_is_given_its_first_wrong_symbol_and_bit(rng):
    def change(groups):
        return faults.flipped(
            groups, (slice(5, None), slice(10, None, 3), slice(1, 2), slice(1, 2))
        )

    (finding,) = traced(rng, faults.Transmitter(changes={"groups": change}))
    assert (finding.stage, finding.values) == (None, {"symbol": 5, "bit": 43})


@pytest.mark.parametrize("mbps", faults.MODES)
@pytest.mark.parametrize("length", [14, 1500])
def test_a_seed_of_its_own_is_no_fault(rng, mbps, length):
    assert traced(rng, faults.Transmitter(), mbps, length) == []


def program(sender, scale="1", dtype="c8"):
    code = (
        f"import sys; sys.path.insert(0, {faults.__file__.rpartition('benchmarks')[0]!r})\n"
        f"import numpy as np; from benchmarks.faults import *; sender = {sender}\n"
        "rows = [np.pad(sender.frame(bytes.fromhex(line), 36, 93), 200) for line in sys.stdin]\n"
        f"(np.concatenate(rows).view(float) * {scale}).astype({dtype!r}.replace('c8', "
        "'f4')).tofile(sys.argv[1])"
    )
    return bench("modem", transmit=[sys.executable, "-c", code, "{iq_file}"])


@pytest.mark.parametrize(
    ("where", "verdict", "name"),
    [
        (program("Transmitter(generators=(0o171, 0o133))"), "fail", "encoder"),
        (program("Transmitter(changes=dict(pad=np.zeros_like))"), "pass", "scrambler"),
        (program("Transmitter()", scale=4000, dtype="i2"), "error", "wrong_format"),
        (one_device(impairments={"snr_db": 8}), "fail", "low_snr"),
        (one_device(impairments={"cfo_hz": 1.5e6}), "fail", "carrier_offset"),
        (one_device(impairments={"clip_db": -2}), "fail", "clipping"),
        (one_device(impairments={"iq_gain_db": 5}), "fail", "iq_imbalance"),
        (one_device(impairments={"phase_noise_linewidth_hz": 2e4}), "fail", "phase_noise"),
        (one_device(impairments={"delay_spread_ns": 600}), "fail", "multipath"),
        (one_device(impairments={"spur_db": 6}), "fail", "spur"),
    ],
)
def test_a_point_says_why(tmp_path, where, verdict, name):
    record = point(tmp_path, where, rate_mbps=36, snr_db=35)
    assert (record.verdict, diagnosis.first_name(record.findings)) == (verdict, name), (
        record.findings
    )


def test_every_point_that_does_not_pass_has_a_finding(tmp_path):
    assert point(tmp_path, "sim", frames=10).findings[0].fault == "too_little_evidence"
    assert point(tmp_path, bench(rx="modem"), snr_db=5).findings[0].fault == "low_snr"
    assert point(tmp_path, bench(rx="modem", receive=["true"])).findings[0].fault == "unexplained"
    assert point(tmp_path, bench(rx="modem", receive=["false"])).findings[0].fault == "bench_error"
    assert (
        measure(tmp_path, one_test(limits=PER_LIMIT, rate_mbps=54), "sim-impaired")
        .points[0]
        .findings
        == []
    )


@needs.captures
def test_recordings_of_real_radios(capsys):
    def faults_in(path, format, rate_hz=20e6):
        analyze_file(needs.CAPTURES / path, "802.11a", format, rate_hz, [], as_json=True)
        return [finding["fault"] for finding in json.loads(capsys.readouterr().out)["findings"]]

    cabled = sorted((needs.CAPTURES / "ofdm_real/openofdm_conducted").glob("*.dat"))
    assert [faults_in(path, "ci16") for path in cabled] == [[]] * 16
    assert faults_in(cabled[0], "ci16", 25e6) == ["wrong_sample_rate"]
    assert faults_in(cabled[0], "cf32") == faults_in(cabled[0], "ci8") == ["wrong_format"]
    assert faults_in("ofdm_real/ziria/pkt3.infile", "text") == ["dc_offset"]
    assert faults_in("annex/1999/packet.csv", "text") == ["bad_fcs"]
