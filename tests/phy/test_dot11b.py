"""802.11b against the standard's vectors, other people's waveforms, and an ideal detector."""

import json

import numpy as np
import pytest
from scipy import ndimage, signal

from hil.channel import Impairments, impair
from hil.cli._analyze import analyze_file
from hil.core.errors import SettingError
from hil.measure.diagnosis import Clues, diagnose
from hil.phy import Frame
from hil.phy.dot11a import Dot11a
from hil.phy.dot11b import Dot11b
from hil.phy.dot11b import _format as fmt
from tests import needs
from tests.support import frame_train, frames_in, noise, turned

MODES = [("long", 1), *((kind, rate) for kind in ("long", "short") for rate in (2, 5.5, 11))]
BARKER = np.array([1, -1, 1, 1, -1, 1, 1, 1, -1, -1, -1])


def text(bits):
    return "".join(map(str, bits))


def heard(iq, rng, power, snr_db, rate_hz=11e6, **impairments):
    return impair(
        np.pad(iq, (0, 600)), Impairments(**impairments), sample_rate_hz=rate_hz, rng=rng,
        frame_power=power, noise_power=power * rate_hz / 11e6 * 10 ** (-snr_db / 10),
    )  # fmt: skip


@pytest.mark.parametrize(
    ("kind", "first", "sfd"),
    [
        ("long", "0111111011101100", "0000100101001001"),
        ("short", "0001100110101001", "1000110001111111"),
    ],
)
def test_the_scrambled_preamble(kind, first, sfd):
    sent = Dot11b(preamble=kind).stages(b"abcd", rate_mbps=2)["header.scrambler"]
    assert (text(sent[:16]), text(sent[-64:-48])) == (first, sfd)


def test_the_headers_crc_and_length():
    assert text(Dot11b().stages(bytes(24), rate_mbps=1)["header"][32:]) == "0101101101010111"
    for length, micros, extended in [
        (1023, 744, 0),
        (1024, 745, 0),
        (1025, 746, 0),
        (1026, 747, 1),
    ]:
        header = Dot11b().stages(bytes(length), rate_mbps=11)["header"]
        assert (int(text(header[16:32])[::-1], 2), header[15]) == (micros, extended)


def test_the_four_words_of_5_5_mbps():
    j = 1j
    words = {
        (0, 0): [j, 1, j, -1, j, 1, -j, 1],
        (0, 1): [-j, -1, -j, 1, j, 1, -j, 1],
        (1, 0): [-j, 1, -j, -1, -j, 1, j, 1],
        (1, 1): [j, -1, j, 1, -j, 1, j, 1],
    }
    for bits, word in words.items():
        labels = fmt.to_labels(np.array([0, 0, *bits], np.uint8), fmt.MODES[2])
        assert fmt.to_chips(labels, fmt.MODES[2])[0].tolist() == word


@pytest.mark.parametrize("rate", [5.5, 11])
def test_cck_follows_the_formula_symbol_by_symbol(rng, rate):
    stages = Dot11b().stages(rng.bytes(300), rate_mbps=rate)
    a = stages["header.spreader"][-1, 0]
    for n, bits in enumerate(stages["scrambler"].reshape(len(stages["spreader"]), -1).tolist()):
        a *= {(0, 0): 1, (0, 1): 1j, (1, 1): -1, (1, 0): -1j}[bits[0], bits[1]] * (-1) ** n
        if rate == 11:
            b, c, d = (1j ** (2 * bits[k] + bits[k + 1]) for k in (2, 4, 6))
        else:
            b, c, d = 1j * (-1) ** bits[2], 1, (-1) ** bits[3]
        word = a * np.array([b * c * d, c * d, b * d, -d, b * c, c, -b, 1])
        assert np.allclose(stages["spreader"][n], word)


@needs.captures
def test_other_peoples_frames_are_found_unasked_and_made_again(capsys):
    files = json.loads((needs.CAPTURES / "truth.json").read_text())["files"]
    files = [file for file in files if file["phy"] == "802.11b"]
    assert len(files) == 3
    for file in files:
        path, (known,) = needs.CAPTURES / file["path"], file["frames"]
        analyze_file(path, None, file["format"], file["sample_rate"], [], as_json=True)
        found = json.loads(capsys.readouterr().out)
        (ours,) = found["frames"]
        assert (found["phy"], found["findings"], ours["fcs_ok"]) == ("802.11b", [], True)
        assert (ours["psdu_hex"], ours["rate_mbps"]) == (known["psdu_hex"], known["rate_mbps"])
        assert abs(ours["start_sample"] - known["start_sample"]) <= 4
        assert ours["evm_db"] < -35
        theirs = np.fromfile(path, "i1").astype("f4").view("c8")[known["start_sample"] :: 4]
        likeness = []
        for phy in Dot11b(preamble=ours["preamble"]).free_choices():
            chips = phy.stages(bytes.fromhex(known["psdu_hex"]), rate_mbps=known["rate_mbps"])
            chips = chips["waveform"]
            part = theirs[: chips.size]
            likeness.append(abs(np.vdot(chips, part)) / np.linalg.norm(part) / chips.size**0.5)
        assert max(likeness) > 0.98


@pytest.mark.parametrize(("kind", "rate"), MODES)
@pytest.mark.parametrize(("oversample", "sign"), [(1, 1), (2, -1)])
def test_both_offsets_at_45_ppm(rng, kind, rate, oversample, sign):
    phy, rate_hz = Dot11b(preamble=kind), 11e6 * oversample
    for length, count in [(1023, 1), (1024, 4), (1025, 1), (1026, 1), (4095, 1)]:
        psdus, iq, power = frame_train(
            rng, rate_mbps=rate, length=length, count=count, phy=phy, oversample=oversample, gap=700
        )
        iq = heard(iq, rng, power, 13, rate_hz, cfo_hz=111e3 * sign, clock_error_ppm=45 * sign)
        frames = frames_in(iq, Dot11b(), sample_rate_hz=rate_hz)
        assert [frame.psdu for frame in frames] == psdus
    assert frames[0].cfo_hz == pytest.approx(111e3 * sign, abs=100)
    assert frames[0].clock_error_ppm == pytest.approx(45 * sign, abs=1.5)
    assert frames[0].details["preamble"] == kind


@pytest.mark.parametrize("rate_hz", [12.5e6, 20e6, 80e6, 120e6])
@pytest.mark.parametrize("pulse", ["rectangular", "gaussian"])
def test_pulses_and_rates_that_are_not_ours(rng, rate_hz, pulse):
    for kind, rate in MODES[::2]:
        psdu = Dot11b().random_psdu(200, rng)
        fine = np.repeat(Dot11b(preamble=kind).stages(psdu, rate_mbps=rate)["waveform"], 8)
        fine = ndimage.gaussian_filter1d(fine, 8 * 0.265) if pulse == "gaussian" else fine
        iq = signal.resample_poly(fine, round(rate_hz / 5e5), 176).astype("c8")
        (frame,) = frames_in(turned(iq, -120e3, rate_hz), Dot11b(), sample_rate_hz=rate_hz)
        assert (frame.psdu, frame.rate_mbps) == (psdu, rate)
        assert frame.start_sample < rate_hz / 5e6


def ideal_errors(rng, rate, snr_db, length, count):
    """Frames lost by the same detectors, on chips with white noise and nothing else."""
    mode, bad = next(mode for mode in fmt.MODES if mode.mbps == rate), 0
    words = fmt.to_chips(np.add.outer(4 * mode.word_of, np.arange(4)).ravel(), mode)
    for _ in range(count):
        sent = words[rng.integers(len(words) if rate > 2 else 1, size=mode.symbol_count(length))]
        got = sent + noise(rng, sent.size, 10 ** (-snr_db / 10)).reshape(sent.shape)
        if rate > 2:
            bad += (words[(got @ words.conj().T).real.argmax(axis=1)] != sent).any()
        else:
            symbols = got @ BARKER
            bad += (np.abs(np.angle(symbols[1:] / symbols[:-1])) > np.pi / 2**mode.bits).any()
    return bad


@pytest.mark.parametrize(("rate", "snr_db"), [(1, -0.7), (2, 4.0), (5.5, 4.1), (11, 7.0)])
def test_sensitivity_is_within_1_db_of_an_ideal_detectors(rng, rate, snr_db):
    count = 40
    psdus, iq, power = frame_train(
        rng, rate_mbps=rate, length=1024, count=count, phy=Dot11b(), oversample=2
    )
    iq = heard(iq, rng, power, snr_db + 1, 22e6, cfo_hz=110e3, clock_error_ppm=45)
    ours = count - sum(f.psdu in psdus for f in frames_in(iq, Dot11b(), sample_rate_hz=22e6))
    ideal = ideal_errors(rng, rate, snr_db, 1024, count)
    assert ours < ideal < 0.6 * count


def test_decision_feedback_undoes_strong_echoes(rng):
    psdus, iq, power = frame_train(
        rng, rate_mbps=11, length=500, count=6, phy=Dot11b(), oversample=2
    )
    echoed = np.convolve(iq, [1, 0, 0, 0.5j, 0, 0, 0, 0, -0.45]).astype("c8")
    frames = frames_in(heard(echoed, rng, power, 16, 22e6), Dot11b(), sample_rate_hz=22e6)
    assert [frame.psdu for frame in frames] == psdus


def with_header(change, psdu, kind="long"):
    def header_bits(*given, real=fmt.header_bits):
        return change(real(*given))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fmt, "header_bits", header_bits)
        return Dot11b(preamble=kind).stages(psdu, rate_mbps=11)["waveform"]


def resealed(octet, value):
    def change(bits):
        bits[8 * octet : 8 * octet + 8] = value >> np.arange(8) & 1
        return np.append(bits[:32], fmt.crc_bits(bits[:32]))

    return change


@pytest.mark.parametrize(
    ("change", "kind", "reason", "detail"),
    [
        (lambda bits: bits ^ (np.arange(48) == 40), "long", "bad_header", "fails its CRC"),
        (resealed(1, fmt.PBCC), "long", "other_phy", "PBCC"),
        (resealed(0, 10), "short", "bad_header", "a short preamble cannot carry 1 Mb/s"),
        (resealed(0, 220), "long", "other_phy", "22 Mb/s"),
    ],
)
def test_a_refused_frame_has_a_reason_and_hides_no_other(rng, change, kind, reason, detail):
    psdu = Dot11b().random_psdu(100, rng)
    good = Dot11b().stages(psdu, rate_mbps=11)["waveform"]
    iq = np.concatenate([with_header(change, psdu, kind), np.zeros(110), good, good]).astype("c8")
    refused, *frames = Dot11b().receive(heard(iq, rng, 1, 25))
    assert refused.reason == reason
    assert detail in refused.detail
    assert [frame.psdu for frame in frames] == [psdu, psdu]


def test_a_short_preamble_cannot_be_sent_at_1_mbps():
    with pytest.raises(SettingError, match=r"cannot carry 1 Mb/s\. Use `preamble: long`"):
        Dot11b(preamble="short").frame_samples(100, rate_mbps=1)


def test_noise_and_tones_hold_no_frame(rng):
    iq = noise(rng, 1 << 20) + turned(np.full(1 << 20, 3), 1.7e6, 22e6) + 2
    assert not any(isinstance(e, Frame) for e in Dot11b().receive(iq, sample_rate_hz=22e6))


@pytest.mark.parametrize("bug", ["word", "chips", "mapper", "sfd", "crc", "scrambler"])
def test_diagnosis_names_the_stage(rng, bug):
    psdu = Dot11b().random_psdu(1000, rng)
    stages = Dot11b().stages(psdu, rate_mbps=11)
    lead, own = stages["header.spreader"].copy(), stages["spreader"].copy()
    if bug == "word":
        lead = lead[:, ::-1]
    elif bug == "chips":
        own[:, 3] *= -1
        own[:, 5] *= 1j
    elif bug == "mapper":
        own *= (-1) ** ((np.arange(len(own))[:, None] + 1) // 2)
    elif bug == "sfd":
        lead[130:144:3] *= -1
    elif bug == "crc":
        lead = with_header(lambda bits: bits ^ (np.arange(48) > 31), psdu)[: lead.size]
    else:
        plain = fmt.to_labels(stages["data"], fmt.MODES[3])
        own = fmt.to_chips(plain, fmt.MODES[3]) * lead[-1, 0]
    iq = heard(np.pad(np.append(lead, own), (500, 0)).astype("c8"), rng, 1, 30)
    first = diagnose(Dot11b(), iq, sample_rate_hz=11e6, clues=Clues(psdus=[psdu]))[0]
    stage = {"word": "spreader", "chips": "spreader", "sfd": "preamble", "crc": "header"}.get(
        bug, bug
    )
    assert (first.fault, first.stage) == ("transmitter_bug", stage)


def test_analyze_tells_two_phys_apart_in_one_recording(rng, tmp_path, capsys):
    parts, sent = [], []
    for phy, rate, up, down in [
        (Dot11a(), 54, 1, 1),
        (Dot11b(), 11, 20, 11),
        (Dot11b(), 1, 20, 11),
        (Dot11a(), 6, 1, 1),
    ]:
        psdu = phy.random_psdu(120, rng)
        iq = phy.transmit([psdu], rate_mbps=rate, rng=rng, oversample=2).iq[0]
        parts += [signal.resample_poly(iq / iq.std(), up, down), np.zeros(400)]
        sent.append((phy.name, rate, psdu.hex()))
    iq = np.concatenate(parts).astype("c8")
    (iq + noise(rng, iq.size, 1e-3)).tofile(tmp_path / "mixed.cf32")
    analyze_file(tmp_path / "mixed.cf32", None, None, 40e6, [], as_json=True)
    found = json.loads(capsys.readouterr().out)
    assert [(f["phy"], f["rate_mbps"], f["psdu_hex"]) for f in found["frames"]] == sent
    assert (found["phys"], found["not_decoded"]) == (["802.11a", "802.11b"], [])
    assert found["findings"] == []
