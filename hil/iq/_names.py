"""What the name of a variable or a column says that it holds."""

import re
from collections.abc import Iterable

_PARTS = {
    **dict.fromkeys(("i", "re", "real", "inphase", "idata", "iout", "iin", "datai", "realteil"), 0),
    **dict.fromkeys(
        ("q", "im", "imag", "imaginary", "quadrature", "qdata", "qout", "qin", "dataq"), 1
    ),
}
_RATE = re.compile(
    r"(fs|fsamp|fsample|sr|srate|samp(le|ling)?(rate|freq|frequency)|clockrate)(hz)?"
)
_PERIOD = re.compile(r"xdelta|sampl(e|ing)(time|period|interval)")


def words(name: str) -> list[str]:
    """Of the last part of a path.

    >>> words("top/u_rx/adcData_Q0[11:0]")
    ['adc', 'data', 'q']
    """
    last = re.split(r"[/.](?=[A-Za-z_])", re.sub(r"[\[(].*", "", name))[-1]
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", last).lower().replace("in-phase", "inphase")
    return re.findall("[a-z]+", spaced.replace("in phase", "inphase"))


def i_and_q(names: Iterable[str]) -> list[tuple[str, str]]:
    """The pairs of names that differ only as I does from Q.

    >>> i_and_q(["i_clk", "i_data_q", "i_data_i", "time"])
    [('i_data_i', 'i_data_q')]
    """
    found: dict[tuple[str, ...], dict[int, str]] = {}
    for name in names:
        parts = words(name)[:16]
        prefix = re.sub(r"[^/.]*$", "", re.sub(r"[\[(].*", "", name))
        for n, word in enumerate(parts):
            if word in _PARTS:
                rest = (prefix, *parts[:n], "", *parts[n + 1 :], *re.findall(r"\d+", name))
                found.setdefault(rest, {}).setdefault(_PARTS[word], name)
    return [(pair[0], pair[1]) for pair in found.values() if len(pair) == 2]


def rate_from(name: str, value: float) -> float | None:
    """The sample rate, if that is what a number of this name gives."""
    plain = "".join(words(name))
    if _PERIOD.fullmatch(plain) and value > 0:
        return float(f"{1 / value:.12g}")
    return value if _RATE.fullmatch(plain) else None
