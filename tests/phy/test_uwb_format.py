"""The UWB transmitter against check values, and against the frame's rules written out plainly."""

import csv
import zlib
from itertools import combinations

import numpy as np
import pytest
from pydantic import ValidationError

from hil.core.document import to_yaml
from hil.core.errors import SettingError
from hil.dsp.lfsr import unpack
from hil.phy.uwb import Ecma368, Mboa, _format, _reed_solomon, _tables, _theory
from tests import needs
from tests.support import frames_in

PSDU = Ecma368().with_fcs(bytes(range(256)) * 4)
TABLES = needs.CAPTURES.parent / "facts" / "tables"
printed = pytest.mark.skipif(not TABLES.is_dir(), reason="needs the tables in ../shared")


def table(name):
    lines = (TABLES / f"uwb_{name}.csv").read_text().splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


def octets(bits):
    return np.packbits(bits, bitorder="little").tobytes().hex()


@printed
@pytest.mark.parametrize("tfc", range(1, 8))
@pytest.mark.parametrize("kind", ["standard", "burst"])
def test_preambles_are_the_printed_tables(tfc, kind):
    symbols = (
        Ecma368(tfc=tfc, preamble=kind).stages(PSDU, rate_mbps=480)["preamble"].reshape(-1, 165)
    )
    covers = [row for row in table("covers") if row["preamble"] == kind]
    cover = column(covers, "tfc1_2" if tfc < 3 else "tfc3_4" if tfc < 5 else "tfc5_7")
    base = column(table("base_sequences"), f"tfc{tfc}")
    assert np.abs(symbols[:-6, :128] - np.outer(cover, base)).max() < 5.2e-5
    assert not symbols[:, 128:].any()
    rows = table("channel_estimation")
    tones = np.fft.fft(symbols[-6:, :128], norm="ortho")[:, column(rows, "tone").astype(int)]
    assert np.abs(tones * np.sqrt(2) - column(rows, "i") - 1j * column(rows, "q")).max() < 1e-5


@printed
def test_dcm_tones_and_pilots_are_the_printed_tables():
    stages = Ecma368().stages(PSDU, rate_mbps=320)
    pairs = {
        tuple(map(int, values[:4])): np.array(values[4:], float).view(complex)
        for values in (list(row.values()) for row in table("dcm_map"))
    }
    bits = stages["interleaver"].reshape(-1, 200)
    for k in range(50):
        g = 2 * k + 50 * (k >= 25)
        wanted = [pairs[tuple(row)] for row in bits[:, [g, g + 1, g + 50, g + 51]].tolist()]
        assert np.allclose(stages["mapper"][:, [k, k + 50]] * np.sqrt(10), wanted, atol=1e-5)
    polarity = column(table("pilot_polarity"), "p")[6 : 6 + len(bits)]
    for row, sent in zip(table("tone_map"), stages["pilots"].T, strict=True):
        if row["role"] == "pilot":
            sign = 1 if abs(int(row["tone"])) in (25, 55) else -1
            assert np.allclose(sent, sign * polarity * (1 + 1j) / np.sqrt(2))
        else:
            assert (sent == (stages["mapper"][:, int(row["index"])] if row["index"] else 0)).all()


def test_the_scrambler_starts_as_it_should():
    for seed, word in {"00": 0x0008, "01": 0x0004, "10": 0x000E, "11": 0x0002}.items():
        bits = Ecma368(scrambler_seed=seed).stages(bytes(8), rate_mbps=200)["scrambler"]
        assert int("".join(map(str, bits[:16])), 2) == word
        assert not bits[64:70].any()  # the tail


def test_the_header_example():
    phy = Ecma368(scrambler_seed="01", mac_header="00010203040506070809")
    bits = phy.stages(PSDU, rate_mbps=200)["header"]
    assert octets(bits[:40]) == "2000849000"
    assert octets(bits[46:142]) == "0021021b040f8600280b5857"
    assert octets(bits[126:142] ^ unpack(_format.scrambling()[1, 10:12])) == "c056"
    assert octets(bits[148:196]) == "4bb9b0d2630a"
    assert not bits[np.r_[40:46, 142:148, 196:200]].any()
    assert (
        octets(Mboa(scrambler_seed="01").stages(PSDU, rate_mbps=200)["header"][:40]) == "2000840000"
    )


def test_reed_solomon_corrects_any_three_octets():
    assert _reed_solomon.GENERATOR == [1, 126, 4, 158, 58, 49, 117]
    rng = np.random.default_rng(0)
    word = (message := rng.bytes(17)) + _reed_solomon.parity(message)

    def mended(places):
        damaged = np.frombuffer(word, np.uint8).copy()
        damaged[list(places)] ^= rng.integers(1, 256, len(places), np.uint8)
        return _reed_solomon.corrected(damaged.tobytes())

    assert {mended(p) for count in range(4) for p in combinations(range(23), count)} == {word}
    assert {mended(rng.choice(23, 4, replace=False)) for _ in range(100)} == {None}


@pytest.mark.parametrize(
    ("rate_mbps", "size", "sources"),
    [(53.3, 100, [30, 100]), (200, 200, [30, 190]), (480, 200, [60, 787])],
)
def test_interleaver_indices(rate_mbps, size, sources):
    order = _format.interleaver(Ecma368()._mode(rate_mbps))
    assert order[[1, size]].tolist() == sources
    assert sorted(order) == list(range(order.size))


def test_free_distances():
    modes = {mode.code_rate: mode for mode in Mboa()._modes}
    found = {rate: np.flatnonzero(_theory.distance_spectrum(m)[0])[0] for rate, m in modes.items()}
    assert found == {"1/3": 15, "11/32": 14, "1/2": 10, "5/8": 6, "3/4": 5}


@pytest.mark.parametrize(
    ("phy", "rate_mbps", "sent"),
    [
        (Ecma368, 53.3, "A0 B0 C0"),
        (Ecma368, 80, "A0 C0"),
        (Ecma368, 200, "A0 B0 C1 A2 B2 C3 A4 B4"),
        (Mboa, 110, " ".join(f"A{n} B{n} C{n}" for n in range(11)).removesuffix(" C10")),
        (Mboa, 480, "A0 B0 C1 C2"),
    ],
)
def test_the_waveform_follows_the_rules_one_bit_at_a_time(phy, rate_mbps, sent):
    psdu = b"plain rules" * 9
    psdu += zlib.crc32(psdu).to_bytes(4, "little")
    iq = phy(scrambler_seed="10").transmit([psdu], rate_mbps=rate_mbps, rng=None).iq[0]
    assert np.array_equal(
        iq, phy(scrambler_seed="10").stages(psdu, rate_mbps=rate_mbps)["waveform"]
    )
    tones = np.fft.fft(iq.reshape(-1, 165)[42:, :128], norm="ortho")
    size, copies = 100 if rate_mbps < 100 else 200, 2 if rate_mbps <= 200 else 1
    noise, bits = [1] * 13 + [0, 1], []
    for n, bit in enumerate([*unpack(np.frombuffer(psdu, np.uint8)).tolist(), *[0] * 1000]):
        noise.append(noise[-14] ^ noise[-15])
        bits.append(0 if 0 <= n - 8 * len(psdu) < 6 else bit ^ noise[-1])
    outputs = {
        name: np.convolve(bits, list(map(int, f"{taps:b}"))) % 2
        for name, taps in zip("ABC", (0o133, 0o165, 0o171), strict=True)
    }
    period = int(sent.split()[-1][1:]) + 1
    coded = [
        outputs[s[0]][n + int(s[1:])]
        for n in range(0, len(bits) - 11, period)
        for s in sent.split()
    ]
    depth, turn = 6 // copies, 66 if 100 < rate_mbps <= 200 else 33
    data = [k for k in range(-56, 57) if k and abs(k) % 10 != 5]
    for q, symbol in enumerate(tones[::copies]):
        block, m = divmod(q, depth)
        first = coded[block * depth * size :][m : depth * size : depth]
        second = [first[j // (size // 10) + 10 * (j % (size // 10))] for j in range(size)]
        points = (2.0 * np.roll(second, -m * turn) - 1).view(complex) / np.sqrt(2)
        wanted = points if size == 200 else np.r_[points, points[::-1].conj()]
        assert np.allclose(symbol[data], wanted, atol=1e-5)
    if copies == 2:
        one, two = np.moveaxis(iq.reshape(-1, 2, 165)[21:], 1, 0)
        copy = one if size == 100 else one.imag + 1j * one.real
        assert np.allclose(two, copy * _format.polarity(12, len(one))[:, None], atol=1e-5)
    assert (np.abs(iq.imag).max() < 1e-5) == (size == 100)


@pytest.mark.parametrize(
    ("tfc", "bands"), [(1, [-1, 0, 1] * 2), (4, [-1, -1, 1, 1, 0, 0]), (7, [1] * 6)]
)
def test_the_wide_form_really_hops(tfc, bands):
    iq = Ecma368(tfc=tfc, form="wide").transmit([PSDU], rate_mbps=480, rng=None, oversample=4).iq
    powers = np.abs(np.fft.fft(iq.reshape(-1, 6, 660))) ** 2
    centres_hz = powers @ np.fft.fftfreq(660, 1 / 2112e6) / powers.sum(axis=-1)
    assert np.abs(centres_hz / 528e6 - bands).max() < 0.1
    assert Ecma368(tfc=tfc).bands().centres_hz == tuple(3960e6 + 528e6 * n for n in bands)


@pytest.mark.parametrize(
    ("phy", "options", "words"),
    [
        (Mboa, {"tfc": 5}, "mboa has no TFC 5 in band group 1. Choose from: 1, 2, 3, 4"),
        (Mboa, {"band_group": 6}, "mboa has no band group 6. Choose from: 1, 2, 3, 4, 5"),
        (Mboa, {"band_group": 5, "tfc": 5}, "does not have the hopping, base_sequence"),
        (Ecma368, {"band_group": 5}, "no TFC 1 in band group 5. Choose from: 5, 6, 8"),
        (Ecma368, {"tfc": 9}, "the base_sequence of ecma-368's TFC 9.*1, 2, 3, 4, 5, 6, 7"),
        (Ecma368, {"band": 15}, "no band 15. Choose from: 1, 2"),
        (Ecma368, {"band": 14, "tfc": 1}, "band 14 is TFC 6 of band group 5"),
        (Ecma368, {"mac_header": "12"}, "ten octets"),
        (Ecma368, {"scrambler_seed": "1011101"}, "00, 01, 10 or 11"),
        (Ecma368, {"tables": "absent.yaml"}, "no file of tables"),
    ],
)
def test_what_a_profile_lacks_is_refused(phy, options, words):
    with pytest.raises(ValidationError, match=words):
        phy(**options)


def test_bad_frames_are_refused():
    with pytest.raises(SettingError, match=r"no rate of 110 Mb/s. Choose from: 53.3, 80, 106.7"):
        Ecma368().frame_samples(100, rate_mbps=110)
    with pytest.raises(SettingError, match="above 200"):
        Ecma368(preamble="burst").frame_samples(100, rate_mbps=200)
    for length in (4, 4100):
        with pytest.raises(SettingError, match="5 to 4099"):
            Ecma368().frame_samples(length, rate_mbps=200)


def test_a_users_tables_replace_ours_and_leave_the_caveats(tmp_path):
    made_up = np.roll(_tables.base_sequence(2), 40)[::-1] * (-1) ** np.arange(128)
    own = {
        "tfcs": {8: {"base_sequence": made_up.round(4).tolist(), "hopping": [2, 1] * 3}},
        "estimation_tones": np.random.default_rng(0).choice([-1, 1], (122, 2)).tolist(),
        "puncturing": {"1/2": ["1", "1", "0"]},
    }
    (file := tmp_path / "own.yaml").write_text(to_yaml(own))
    phy = Ecma368(tfc=8, tables=str(file))
    iq = phy.transmit([PSDU], rate_mbps=160, rng=None).iq[0]
    assert np.allclose(iq[:128], made_up, atol=1e-4)
    assert phy.bands().centres_hz[:2] == (3960e6, 3432e6)
    (frame,) = frames_in(iq, Ecma368(tables=str(file)))
    assert (frame.psdu, frame.details["tfc"]) == (PSDU, 8)
    assert not any(frame.fcs_ok for frame in frames_in(iq, Ecma368()))
    assert "unverified" in phy.caveats[0]
    assert phy.caveats[1].endswith("unconfirmed tables: TFC 8's standard cover.")
    assert "own.yaml" in phy.caveats[2]
    assert "puncturing" not in phy.rate_caveats(160)[0]
    assert "rate-1/2 puncturing" in Ecma368().rate_caveats(160)[0]
    assert "TFC 3's hopping, base sequence, standard cover" in Ecma368(tfc=3).caveats[1]


@pytest.mark.parametrize(
    ("own", "words"),
    [
        ({"tfcs": {8: {"base_sequence": [1] * 127}}}, "takes 128 numbers, not 127"),
        ({"tfcs": {8: {"base_sequence": [0] * 128}}}, "add up to about 128"),
        ({"puncturing": {"3/4": ["111", "100", "011"]}}, "with 4 ones in all"),
        ({"covers": {}}, "unknown key 'covers'"),
    ],
)
def test_bad_tables_are_refused(tmp_path, own, words):
    (file := tmp_path / "own.yaml").write_text(to_yaml(own))
    with pytest.raises(ValidationError, match=words):
        Ecma368(tables=str(file))
