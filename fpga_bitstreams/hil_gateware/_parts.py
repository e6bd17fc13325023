"""Small pieces of logic. Each adds itself to a module, and gives its output."""

import cmath
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from amaranth import Array, Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib.memory import Memory

ANGLE_BITS = 12  # a whole turn
ANGLE_CLOCKS = 13
_ROTOR_PHASE_BITS, _ROTOR_SCALE_BITS = 10, 12


class Pair(NamedTuple):
    """A complex number."""

    i: Value
    q: Value

    def each(self, change: Callable[..., Value], *others: "Pair") -> "Pair":
        return Pair(*(change(*parts) for parts in zip(self, *others, strict=True)))

    @property
    def word(self) -> Value:
        return Cat(self.i, self.q)

    @classmethod
    def of(cls, word: Value) -> "Pair":
        half = len(word) // 2
        return cls(word[:half].as_signed(), word[half:].as_signed())


def packed(value: complex, bits: int) -> int:
    """As `Pair.of` reads it."""
    return round(value.real) % (1 << bits) | round(value.imag) % (1 << bits) << bits


def wire(m: Module, value: Value) -> Signal:
    """Amaranth builds an expression again at each use, unless it has a name."""
    out = Signal(Value.cast(value).shape(), name="w")
    m.d.comb += out.eq(value)
    return out


def held(m: Module, value: Any, clocks: int = 1) -> Any:
    """A value or a pair, so many clocks later. Inside an `If`, it would move only then."""
    if isinstance(value, Pair):
        return value.each(lambda part: held(m, part, clocks))
    for _ in range(clocks):
        out = Signal(Value.cast(value).shape(), name="r", reset_less=True)
        m.d.sync += out.eq(value)
        value = out
    return value


def memory(m: Module, *, width: int, depth: int, init: Sequence[int] = ()) -> Memory:
    made = Memory(shape=width, depth=depth, init=init)
    m.submodules += made
    return made


def read(m: Module, source: Memory, address: Value) -> Value:
    """A clock later."""
    port = source.read_port()
    m.d.comb += port.addr.eq(address)
    return port.data


def write(m: Module, target: Memory, address: Value, data: Value, when: Value) -> None:
    port = target.write_port()
    m.d.comb += [port.addr.eq(address), port.data.eq(data), port.en.eq(when)]


def rom(m: Module, values: Sequence[int], address: Value) -> Value:
    """A clock later."""
    width = max(values).bit_length()
    return read(m, memory(m, width=width, depth=len(values), init=values), address)


def table(m: Module, values: Sequence[Any], index: Value) -> Value:
    """At once."""
    return wire(m, Array(values)[index])


def delay_line(m: Module, value: Value, clocks: int) -> Value:
    """As `held`, in memory where that is smaller."""
    if clocks <= 4:
        return held(m, value, clocks)
    line, place = memory(m, width=len(value), depth=clocks), Signal(range(clocks))
    following = wire(m, Mux(place == clocks - 1, 0, place + 1))
    m.d.sync += place.eq(following)
    write(m, line, place, value, 1)
    out = read(m, line, following)
    return out.as_signed() if value.shape().signed else out


def moving_sum(m: Module, value: Value, count: int) -> Signal:
    total = Signal(signed(len(value) + count.bit_length()))
    m.d.sync += total.eq(total + value - delay_line(m, value, count))
    return total


def narrowed(value: Value, bits: int) -> Value:
    """For a value that is known to fit."""
    return value[:bits].as_signed()


def rounded(value: Value, shift: int) -> Value:
    return (value + (1 << shift - 1)).shift_right(shift)


def saturated(m: Module, value: Value, bits: int) -> Value:
    value, most = wire(m, value), (1 << bits - 1) - 1
    fits = value[bits - 1 :].all() | ~value[bits - 1 :].any()
    return narrowed(wire(m, Mux(fits, value, Mux(value[-1], -most, most))), bits)


def product(m: Module, a: Pair, b: Pair, *, shift: int, bits: int) -> Pair:
    """a conj(b), scaled down and saturated, three clocks later."""
    ii, qq, qi, iq = (held(m, x * y) for x, y in ((a.i, b.i), (a.q, b.q), (a.q, b.i), (a.i, b.q)))
    sums = held(m, Pair(ii + qq, qi - iq))
    out: Pair = held(m, sums.each(lambda part: saturated(m, rounded(part, shift), bits)))
    return out


def turned_back(m: Module, value: Pair, phase: Value, *, bits: int) -> Pair:
    """`phase` is a share of a turn, and comes two clocks before `value`. Three clocks later."""
    size, width = 1 << _ROTOR_PHASE_BITS, _ROTOR_SCALE_BITS + 2
    circle = [
        packed(cmath.rect(1 << _ROTOR_SCALE_BITS, 2 * math.pi * (n + 0.5) / size), width)
        for n in range(size)
    ]
    rotor = Pair.of(held(m, rom(m, circle, phase[-_ROTOR_PHASE_BITS:])))
    return product(m, value, rotor, shift=_ROTOR_SCALE_BITS, bits=bits)


def magnitude(m: Module, value: Pair) -> Value:
    """To within 7 %, two clocks later."""
    i, q = held(m, value.each(abs))
    larger, smaller = wire(m, Mux(i > q, i, q)), wire(m, Mux(i > q, q, i))
    return held(m, larger + smaller[2:] + smaller[3:])


def angle(m: Module, value: Pair, start: Value) -> Signal:
    """By CORDIC. It stands from `ANGLE_CLOCKS` after `start` until the next is ready."""
    steps, fine = ANGLE_CLOCKS - 2, ANGLE_BITS + 2
    x, y = (Signal(signed(len(value.i) + 2), name=name) for name in "xy")
    turned, step = Signal(fine), Signal(range(steps + 2), init=steps + 1)
    out = Signal(signed(ANGLE_BITS))
    arcs = [round(math.atan(2**-n) / (2 * math.pi) * (1 << fine)) for n in range(steps)]
    arc, behind = table(m, arcs, step), value.i[-1]
    x_part, y_part = wire(m, x >> step), wire(m, y >> step)
    with m.If(step < steps):
        m.d.sync += step.eq(step + 1)
        with m.If(y[-1]):
            m.d.sync += [x.eq(x - y_part), y.eq(y + x_part), turned.eq(turned - arc)]
        with m.Else():
            m.d.sync += [x.eq(x + y_part), y.eq(y - x_part), turned.eq(turned + arc)]
    with m.Elif(step == steps):
        m.d.sync += [out.eq(rounded(turned, 2)), step.eq(steps + 1)]
    with m.If(start):
        m.d.sync += [
            x.eq(Mux(behind, -value.i, value.i)),
            y.eq(Mux(behind, -value.q, value.q)),
            turned.eq(Cat(Const(0, fine - 1), behind)),
            step.eq(0),
        ]
    return out


def scrambler_step(state: Value) -> tuple[Value, Value]:
    """x^7 + x^4 + 1: its output, and its next state. The newest bit is the lowest."""
    out = state[6] ^ state[3]
    return out, Cat(out, state[:6])


def linear(m: Module, function: Callable[[int], int], value: Value, bits: int) -> Value:
    """A function that is linear over GF(2), as a parity for each bit."""
    columns = [function(1 << n) for n in range(len(value))]
    masks = (sum((c >> bit & 1) << n for n, c in enumerate(columns)) for bit in range(bits))
    value = wire(m, value)
    return wire(m, Cat((value & mask).xor() for mask in masks))


CRC_START, CRC_RESIDUE = 0xFFFF_FFFF, 0xDEBB_20E3


def crc_step(m: Module, crc: Value, octet: Value) -> Value:
    """Ethernet's CRC-32, an octet on."""

    def shifted(state: int) -> int:
        for _ in range(8):
            state = state >> 1 ^ 0xEDB8_8320 * (state & 1)
        return state

    return wire(m, linear(m, shifted, crc[:8] ^ octet, 32) ^ crc[8:])
