"""Finding the signal and its sample rate among the arrays of a NumPy or a MATLAB file."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hil.core.errors import InputError, suggest
from hil.iq._names import i_and_q, rate_from
from hil.iq._raw import Layout, Store, read_at, read_binary, size_of
from hil.iq._recording import MAX_CHANNELS, Choice, Recording, channel_of, joined

MAX_VARIABLES = 10_000
MAX_DEPTH = 16  # of structs within structs
SIMULATED = "hil_simulated"
_LISTED = 20


@dataclass(frozen=True, slots=True)
class Variable:
    """An array of numbers. Time runs along its longest side, and the other holds channels."""

    shape: tuple[int, ...]
    real: bool
    read: Callable[[int], Recording]  # one channel
    number: Callable[[], float]  # the first, as it is stored

    @property
    def count(self) -> int:
        return max(self.shape, default=1)

    @property
    def channels(self) -> int:
        return math.prod(self.shape) // max(self.count, 1)

    @property
    def usable(self) -> bool:
        return 1 <= self.channels <= MAX_CHANNELS and sum(size > 1 for size in self.shape) <= 2

    def __str__(self) -> str:
        return f"{' x '.join(map(str, self.shape)) or 1}, {'real' if self.real else 'complex'}"


def time_is_last(shape: tuple[int, ...]) -> bool:
    sides = [size for size in shape if size > 1]
    return len(sides) < 2 or sides[-1] > sides[0]


def first_number(path: Path, store: Store, offset: int, dtype: np.dtype[Any]) -> float:
    if len(stored := read_at(store, offset, dtype.itemsize)) < dtype.itemsize:
        raise InputError(f"{path}: it is shorter than its header says. Copy or save it again.")
    return float(np.frombuffer(stored, dtype)[0])


def read_channel(
    path: Path, format: str, store: Store, offset: int, layout: Layout, channel: int,
    *, shape: tuple[int, ...], by_column: bool,
) -> Recording:  # fmt: skip
    """Of an array that lies whole at `offset`. `layout` is that of one element."""
    count, size = max(shape, default=1), math.prod(shape) * layout.row_bytes
    channels = math.prod(shape) // count
    one_after_another = channels == 1 or time_is_last(shape) != by_column
    if one_after_another:
        first, end = (offset + n * size // channels for n in (channel, channel + 1))
    else:
        first, end = offset, offset + size
        layout = replace(layout, width=layout.width * channels, column=layout.width * channel)
    cut = size_of(store) < offset + size
    if cut and one_after_another and channels > 1:
        raise InputError(f"{path}: it is shorter than its header says. Copy or save it again.")
    recording = read_binary(path, format, layout, [(first, end)], store)
    note = f"{path} is cut short: {recording.sample_count} of its {count} samples are there."
    return replace(recording, warnings=(note,) * cut)


def signal_among(path: Path, variables: Mapping[str, Variable], choice: Choice) -> Recording:
    names = [_named(path, variables, name) for name in choice.names] or _likely(path, variables)
    chosen = [variables[name] for name in names]
    if len(chosen) > 1:
        if (
            len(chosen) > 2
            or len({(v.count, v.channels, v.real) for v in chosen} | {(chosen[0].count, 1, True)})
            > 1
        ):
            raise InputError(
                f"{path}: I and Q must be two real vectors of one length. It has "
                f"{_listed(variables, names)}."
            )
        i, q = (variable.read(0) for variable in chosen)
        if i.sample_count != q.sample_count:
            raise InputError(f"{path}: it is shorter than its header says. Copy or save it again.")
        recording = channel_of(path, 1, lambda _: joined(i, q), choice)
    elif not chosen[0].usable:
        raise InputError(
            f"{path}: {_listed(variables, names)} is no signal. Save a complex vector, or two "
            "columns."
        )
    else:
        recording = channel_of(path, chosen[0].channels, chosen[0].read, choice)
    return _with_rate(recording, variables, names[0])


def _listed(variables: Mapping[str, Variable], names: list[str]) -> str:
    shown = ", ".join(f"{name[:80]} ({variables[name]})" for name in names[:_LISTED])
    return shown + f" and {len(names) - _LISTED} more" * (len(names) > _LISTED)


def _named(path: Path, variables: Mapping[str, Variable], typed: str) -> str:
    alike = [name for name in variables if name.lower() == typed.lower()]
    if typed not in variables and len(alike) != 1:
        fix = suggest(typed, list(variables)[: 5 * _LISTED])
        raise InputError(f"{path}: it has no array of numbers named {typed!r}. {fix}")
    return typed if typed in variables else alike[0]


def _likely(path: Path, variables: Mapping[str, Variable]) -> list[str]:
    arrays = {name: v for name, v in variables.items() if v.usable and v.count > 1}
    vectors = [name for name, v in arrays.items() if v.real and v.channels == 1]
    options = [[name] for name, v in arrays.items() if not v.real or v.channels == 2]
    options += [[i, q] for i, q in i_and_q(vectors) if arrays[i].count == arrays[q].count]
    # Beside one of those, a real vector that is no longer is a time axis, or a setting.
    longest = max((arrays[names[0]].count for names in options), default=0)
    options += [[name] for name in vectors if arrays[name].count > longest]
    if len(options) == 1:
        return options[0]
    if not options:
        held = f" It has {_listed(variables, list(variables))}." * bool(variables)
        raise InputError(
            f"{path}: it holds no signal.{held} Save a complex vector, or two columns."
        )
    names = [name for option in options for name in option]
    raise InputError(
        f"{path}: several variables could be the signal: {_listed(variables, names)}. Name one "
        "with --variable NAME, or two with --variable I,Q (in a bench, `variable:`)."
    )


def _with_rate(recording: Recording, variables: Mapping[str, Variable], signal: str) -> Recording:
    def number(name: str) -> float:
        return variables[name].number()

    scalars = [name for name, v in variables.items() if v.real and math.prod(v.shape) == 1]
    rates = {name: rate_from(name, number(name)) for name in scalars if rate_from(name, 1)}
    # One in the signal's own struct comes before any other.
    owner = signal.rpartition(".")[0]
    rates = {name: r for name, r in rates.items() if name.rpartition(".")[0] == owner} or rates
    recording = replace(recording, simulated=SIMULATED in scalars and number(SIMULATED) == 1)
    if len(set(rates.values())) > 1:
        stated = ", ".join(
            f"{name} = {rate or 0:g}" for name, rate in list(rates.items())[:_LISTED]
        )
        return recording.noting(
            f"{recording.path} has several sample rates ({stated}); none is used."
        )
    return replace(recording, sample_rate_hz=next(iter(rates.values()), None))
