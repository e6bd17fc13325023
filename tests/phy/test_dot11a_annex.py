"""The transmitter against the standard's worked example, and the fact sheet's vectors."""

import numpy as np
import pytest

from hil.phy.dot11a import Dot11a
from tests import needs
from tests.support import RATES

ANNEX = needs.CAPTURES / "annex"
ROUNDING = 0.00051  # the tables have three decimals
PSDU = (
    bytes.fromhex("0402002e006008cd37a60020d6013cf1006008ad3baf0000")
    + b"Joy, bright spark of divinity,\nDaughter of Elysium,\nFire-insired we trea"
)
WHOLE, FIRST_144, LAST_144, SYMBOL_1 = slice(None), slice(144), slice(-144, None), slice(192)
TABLES = {
    "data_bits.txt": ("data", WHOLE),
    "data_bits_first144.txt": ("data", FIRST_144),
    "data_bits_last144.txt": ("data", LAST_144),
    "scrambled_bits.txt": ("scrambler", WHOLE),
    "scrambled_bits_first144.txt": ("scrambler", FIRST_144),
    "scrambled_bits_last144.txt": ("scrambler", LAST_144),
    "coded_bits.txt": ("puncturer", WHOLE),
    "symbol1_coded_bits.txt": ("puncturer", SYMBOL_1),
    "symbol1_interleaved_bits.txt": ("interleaver", SYMBOL_1),
    "signal_bits.txt": ("header", WHOLE),
    "signal_coded_bits.txt": ("header.encoder", WHOLE),
    "signal_interleaved_bits.txt": ("header.interleaver", WHOLE),
    "signal_tones.csv": ("header.pilots", 0),
    "symbol1_tones.csv": ("pilots", 0),
    "stf_tones.csv": ("preamble.stf", WHOLE),
    "ltf_tones.csv": ("preamble.ltf", WHOLE),
    "packet.csv": ("waveform", WHOLE),
}


@needs.captures
@pytest.mark.parametrize(("year", "tables"), [("1999", 14), ("2012", 10)])
def test_every_table_of_the_annex(year, tables):
    psdu = bytes.fromhex((ANNEX / year / "psdu.hex").read_text())
    stages = Dot11a().stages(psdu, rate_mbps=36)
    paths = [path for path in (ANNEX / year).iterdir() if path.name != "psdu.hex"]
    assert len(paths) == tables
    for path in paths:
        stage, part = TABLES[path.name]
        ours = stages[stage][part]
        if path.suffix == ".txt":
            assert "".join(map(str, ours)) == "".join(path.read_text().split()), path.name
        else:
            theirs = np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:]
            assert np.abs(np.c_[ours.real, ours.imag] - theirs).max() < ROUNDING, path.name


def test_the_annexs_check_values():
    phy = Dot11a()
    psdu = phy.with_fcs(PSDU)
    stages = phy.stages(psdu, rate_mbps=36)
    names = ["header", "header.encoder", "header.interleaver"]
    names += ["scrambler", "puncturer", "interleaver"]
    assert psdu[-4:].hex() == "673321b6"
    assert [np.packbits(stages[name][:48]).tobytes().hex() for name in names] == [
        "b13000", "d1a1023e7000", "94d014832494", "6c19898f6821", "2b08a1f09db5", "77f0efc47300",
    ]  # fmt: skip
    samples = {0: 0.023 + 0.023j, 160: -0.055 + 0.023j, 400: -0.139 + 0.05j, 880: 0.004 - 0.059j}
    assert stages["waveform"].size == 881
    assert np.abs(stages["waveform"][list(samples)] - list(samples.values())).max() < 0.00072


def test_a_seed_is_written_oldest_bit_first():
    # The annex's seed is a palindrome. From 1000000, s[n] = s[n-7] ^ s[n-4] begins 1000100.
    stages = Dot11a(scrambler_seed="1000000").stages(b"\0", rate_mbps=6)
    assert stages["scrambler"][:7].tolist() == [1, 0, 0, 0, 1, 0, 0]


@pytest.mark.parametrize("window", [True, False])
@pytest.mark.parametrize("rate", RATES)
def test_the_fused_transmitter_is_the_staged_one(rng, rate, window):
    phy = Dot11a(scrambler_seed="0010111", window=window)
    for length in (1, 2, 3, 100, 4095):
        psdu = rng.bytes(length)
        fused = phy.transmit([psdu], rate_mbps=rate, rng=rng).iq[0]
        assert fused.size == phy.frame_samples(length, rate_mbps=rate) + window
        assert np.abs(fused - phy.stages(psdu, rate_mbps=rate)["waveform"]).max() < 1e-6


@pytest.mark.parametrize("window", [True, False])
def test_oversampling_passes_through_the_base_rates_samples(rng, window):
    phy = Dot11a(scrambler_seed="1011101", window=window)
    base, fast = (phy.transmit([PSDU], rate_mbps=54, rng=rng, oversample=n).iq[0] for n in (1, 4))
    assert np.abs(fast[::4] - base).max() < 1e-6


@pytest.mark.parametrize(("length", "rate"), [(0, 6), (4096, 6), (10, 11)])
def test_what_the_standard_lacks_is_refused(rng, length, rate):
    with pytest.raises(ValueError, match=r"1 to 4095 bytes|no rate of 11 Mb/s"):
        Dot11a().transmit([bytes(length)], rate_mbps=rate, rng=rng)
