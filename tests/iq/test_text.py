"""One signal, written in each of the ways that programs and people write text."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hil.core.errors import InputError
from hil.iq import open_recording

COUNTS = np.random.default_rng(11).integers(-2000, 2000, (200, 2)).tolist()
IQ = np.array(COUNTS, "f4").view("c8").ravel() / 2**15


def written(row, top=""):
    def fields(n, i, q):
        words = {"wi": i % 2**16, "wq": q % 2**16, "si": i % 2**12, "sq": q % 2**12}
        z = complex(i, q) / 2**15
        signs = {"sign": "+-"[q < 0], "size": abs(z.imag)}
        return (
            {"n": n, "t": n / 30.72e6, "i": i, "q": q, "a": z.real, "b": z.imag, "z": z}
            | words
            | signs
        )

    return top + "".join(row.format(**fields(n, *pair)) for n, pair in enumerate(COUNTS))


def commas(text):
    return text.replace(".", ",")


ILA = "Sample in Buffer,Sample in Window,TRIGGER,u_rx/adc_q[11:0],u_rx/adc_i[11:0],u_rx/adc_valid\n"
FORMS = {
    "comma": written("{a},{b}\n"),
    "semicolon and decimal comma": commas(written("{a};{b}\n", "Messung 3, µs\nI;Q\n")),
    "tab and decimal comma": commas(written("{n}\t{a}\t{b}\n")),
    "space and decimal comma": commas(written("{a} {b}\n")),
    "quoted decimal comma": commas(written('"{a}","{b}"\n')),
    "aligned": written("{n:6d} {a:24.16f} {b:24.16f}\n", "Run 12\n\n Index  Re (V)  Im (V)\n"),
    "savetxt": written("{b:.18e} {a:.18e}\n", "# Q I\n"),
    "spreadsheet": written(",{a},{b},,\n,,,,\n", "sep=,\nCapture,,,,\n,Re,Im,,\n,V,V,,\n"),
    "notes": written("2026-03-01 02:00:00,{a},{b},all well\n", "when,I,Q,note\n"),
    "time": written("{t:.6e},{a},{b}\n", "Time [s],CH1,CH2\n"),
    "accounts": re.sub(r"-([\d.]+)(?=[,\n])", r"(\1)", written("{a:.15f},{b:.15f}\n")),
    "pairs": written("({a},{b})\n"),
    "matlab": written("   {a:.15f} {sign} {size:.15f}i\n", "x =\n\n"),
    "python": written(" {z}\n"),
    "unit first": written("{a:.15f} {sign} j{size:.15f}\n"),
    "complex with an index": written("{n},{a}{b:+}i\n"),
    "complex with decimal commas": commas(written("{a:.15f}{b:+.15f}i\n")),
    "complex row": written("{a}{b:+}i,") + "\n",
    "python list": "[" + written("{z}, ") + "]",
    "counts": written("{i} {q}\n"),
    "list": written("{i}, {q}, "),
    "in turn": written("{i}\n{q}\n"),
    "two rows": written("{a},") + "\n" + written("{b},"),
    "hex words": written("{wi:04x}{wq:04x}\n", "// dump\n@0\n"),
    "hex columns": written("0x{wi:04X}, 0x{wq:04X}\n"),
    "hex lines": written("{wi:04x}_{wq:04x} "),
    "binary": written("{wi:016b} {wq:016b}\n"),
    "bus": written("{n},{wi:04x}{wq:04x}\n", "Sample in Buffer,m_axis_tdata[31:0]\n"),
}  # fmt: skip


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "x.log").write_bytes(text.encode(encoding))
        return open_recording(tmp_path / "x.log", **options)

    return read


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("encoding", "end"),
    [("utf-8", "\n"), ("utf-16", "\r\n"), ("cp1252", "\r"), ("utf-16-be", "\r\r\n")],
)
def test_every_form_gives_the_same_samples(read, form, encoding, end):
    assert_array_equal(read(FORMS[form].replace("\n", end), encoding).read(), IQ)


@pytest.mark.parametrize(
    ("radix", "row"),
    [("HEX", "{sq:03x},{si:03x}"), ("SIGNED", "{q},{i}"), ("UNSIGNED", "{sq},{si}")],
)
def test_a_logic_analysers_valid_rows(read, radix, row):
    top = ILA + f"Radix - UNSIGNED,UNSIGNED,UNSIGNED,{radix},{radix},HEX\n"
    recording = read(written("{n}0,0,0," + row + ",1\n{n}5,0,0,7,7,0\n", top))
    assert_array_equal(recording.read(), IQ * 16)  # 12 bits are its full scale
    assert ["u_rx/adc_valid is 1" in note for note in recording.warnings] == [True]


@pytest.mark.parametrize(
    "text",
    [
        FORMS["time"],
        written("{t:.4e} {a} {b}\n"),
        written("{a},{b}\n", "Sample rate: 30.72 MHz\n"),
        written("{a},{b}\n", "# fs = 30.72e6\n"),
    ],
)
def test_a_stated_rate(read, text):
    assert read(text).sample_rate_hz == 30.72e6


def test_the_order_and_width_of_words_can_be_given(read):
    words = written("{sq:03x}{si:03x}\n")
    assert "--format hex_qi" in read(words).warnings[0]
    assert_array_equal(read(words, format="hex_qi").read(), IQ * 16)
    assert_array_equal(read(FORMS["hex words"], bits=12).read(), IQ * 16)
    assert_array_equal(read(FORMS["counts"], bits=12).read(), IQ * 16)
    assert_array_equal(read(written("{wi:04x}\n{wq:04x}\n"), bits=16).read(), IQ)


def test_columns_can_be_named(read):
    text = written("{b},0.5,{a},0.25\n", "left,up,right,down\n")
    for names in ("Right,left", "3,1"):
        assert_array_equal(read(text, variable=names).read(), IQ)
    assert read(text, variable="right").real


@pytest.mark.parametrize(
    ("text", "samples", "note"),
    [
        (FORMS["comma"] + "0.25", 200, "ends inside a row"),
        (FORMS["comma"] + "0.25,-", 200, "ends inside a row"),
        (FORMS["python"] + " (0.25+0.1", 200, "ends inside a row"),
        (FORMS["hex words"] + "12a", 200, "ends inside a row"),
        (FORMS["list"] + "7", 200, "an I that has no Q"),
        ("xxxxxxxx\n" + written("{wi:04x}{wq:04x}\n"), 201, "x or z in 1 words"),
        (written("{n},{a},{b}\n") + "300,0.5,0.5\n", 201, "rows may be missing"),
        (FORMS["counts"], 200, "counts of 16 bits"),
        (FORMS["in turn"], 200, "I and Q in turn"),
    ],
    ids=range(9),
)
def test_what_is_mended_or_assumed_is_said(read, text, samples, note):
    recording = read(text)
    assert recording.sample_count == samples
    assert note in " ".join(recording.warnings)


def test_nan_is_kept(read):
    assert_allclose(
        read("0.5,0.25\nNaN,nan\n0.5,-inf\n").read().view("f4"),
        [0.5, 0.25, np.nan, np.nan, 0.5, -np.inf],
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (commas(written("{a},{b}\n")), "both decimals and columns"),
        (written("{i:,};{q:,}\n"), "may separate thousands"),
        (written("{a},{b},{b},{a}\n"), "--variable 2,3"),
        (written("{a},{b},{b},{a}\n", "tx_i,tx_q,rx_i,rx_q\n"), "tx_i, tx_q, rx_i, rx_q"),
        (written("{wi:04x}\n"), "--bits 8 or --bits 16"),
        (FORMS["comma"] + ",0.5\n0.5,0.5\n", "x.log:201: '' is not a number"),
        (FORMS["comma"] + "#DIV/0!,0.5\n", "x.log:201: '#DIV/0!' is not a number"),
        (FORMS["comma"] + "Total,3\n", "x.log:201: 'Total' is not a number"),
    ],
    ids=range(8),
)
def test_what_is_ambiguous_or_damaged_is_refused(read, text, expected):
    with pytest.raises(InputError, match=expected):
        read(text)
