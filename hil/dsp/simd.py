"""Vectors for kernels, as LLVM vector types.

A vector holds `LANES` integers, or `LANES` floats that pair up as `COMPLEX_LANES` complex numbers.
Signed octets have `OCTET_LANES`, as many as the CPU's widest register holds.
LLVM splits a vector over whatever registers the CPU has.
`load` and `store` take a flat index into a C-contiguous array and check no bounds.
"""

import cmath
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, register_model

LANES = 32
_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
OCTET_LANES = 64 if "+avx512bw" in _FEATURES else 32
COMPLEX_LANES = LANES // 2
_INDEX = ir.IntType(32)
_FUSE = ("contract",)


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any, lanes: int = LANES) -> None:
        self.element, self.lanes = element, lanes
        super().__init__(name=f"Vector({element} x {lanes})")


def _llvm_type(vector: _Vector) -> Any:
    is_complex = vector.element == types.complex64
    element = ir.FloatType() if is_complex else ir.IntType(vector.element.bitwidth)
    return ir.VectorType(element, vector.lanes)


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, _llvm_type(vector))


register_model(_Vector)(_VectorModel)
_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(data, [context.cast(builder, args[1], signature.args[1], types.intp)])


def _shuffle(builder: Any, order: Iterable[int], a: Any, b: Any = None) -> Any:
    lanes = list(order)
    mask = ir.Constant(ir.VectorType(_INDEX, len(lanes)), lanes)
    return builder.shuffle_vector(a, a if b is None else b, mask)


@_intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """A vector of the elements from `index` on."""
    vector = _Vector(array.dtype, OCTET_LANES if array.dtype == types.int8 else LANES)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        return builder.load(builder.bitcast(address, _llvm_type(vector).as_pointer()), align=1)

    return vector(array, index), emit


@_intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write every lane, from `index` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args)
        builder.store(args[2], builder.bitcast(address, args[2].type.as_pointer()), align=1)

    return (types.none(array, index, vector), emit) if vector.element == array.dtype else None


@_intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for the cache line that holds an element. Any index is safe."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        builder.call(function, [address, _INDEX(0), _INDEX(3), _INDEX(1)])  # read, keep, data

    return types.none(array, index), emit


def _lanewise(operation: Callable[[Any, Any, Any], Any]) -> Callable[..., Any]:
    def define(_: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return operation(builder, *args)

        return (a(a, b), emit) if a == b else None

    return _intrinsic(define)


def _complex_product(builder: Any, a: Any, b: Any, *, conjugate_b: bool = False) -> Any:
    lanes = range(LANES)
    signs = [(-1.0, 1.0)[lane % 2 ^ conjugate_b] for lane in lanes]
    direct = builder.fmul(a, _shuffle(builder, (lane & ~1 for lane in lanes), b), flags=_FUSE)
    imag = builder.fmul(_shuffle(builder, (lane | 1 for lane in lanes), b), b.type(signs))
    crossed = builder.fmul(_shuffle(builder, (lane ^ 1 for lane in lanes), a), imag, flags=_FUSE)
    return builder.fadd(direct, crossed, flags=_FUSE)


def _saturating(name: str) -> Callable[[Any, Any, Any], Any]:
    def operation(builder: Any, a: Any, b: Any) -> Any:
        kind, full_name = ir.FunctionType(a.type, [a.type] * 2), f"llvm.{name}.sat"
        suffix = f"v{a.type.count}i{a.type.element.width}"
        return builder.call(
            builder.module.declare_intrinsic(f"{full_name}.{suffix}", fnty=kind), [a, b]
        )

    return operation


add = _lanewise(_saturating("sadd"))  # integers stop at the ends of their range
subtract = _lanewise(_saturating("ssub"))
bitwise_and = _lanewise(lambda builder, a, b: builder.and_(a, b))
bitwise_xor = _lanewise(lambda builder, a, b: builder.xor(a, b))
maximum = _lanewise(lambda builder, a, b: builder.select(builder.icmp_signed(">", a, b), a, b))
complex_add = _lanewise(lambda builder, a, b: builder.fadd(a, b))
real_multiply = _lanewise(lambda builder, a, b: builder.fmul(a, b))  # I by I, and Q by Q
complex_subtract = _lanewise(lambda builder, a, b: builder.fsub(a, b))
complex_multiply = _lanewise(_complex_product)
multiply_conjugate = _lanewise(lambda build, a, b: _complex_product(build, a, b, conjugate_b=True))


@_intrinsic
def greater_bits(_: Any, a: Any, b: Any) -> Any:
    """An integer whose bit i says whether lane i of `a` is above lane i of `b`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(builder.icmp_signed(">", *args), ir.IntType(a.lanes))

    return types.Integer(f"uint{a.lanes}")(a, b), emit


@_intrinsic
def push_bits(_: Any, octets: Any, word: Any) -> Any:
    """Each 8-bit lane shifted up by one, with its bit of `word` entering at the bottom."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        fitted = context.cast(builder, args[1], word, types.Integer(f"uint{octets.lanes}"))
        bits = builder.bitcast(fitted, ir.VectorType(ir.IntType(1), octets.lanes))
        return builder.or_(builder.add(args[0], args[0]), builder.zext(bits, args[0].type))

    return octets(octets, word), emit


@_intrinsic
def select_bits(_: Any, words: Any, index: Any, address: Any) -> Any:
    """A word whose bit i is bit i of words[index + a], where a is lane i's own address.

    `address` is a tuple of words, lowest place first; bit i of each is a digit of lane i's a.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.VectorType(ir.IntType(words.dtype.bitwidth), 1 << len(address))
        pointer = builder.bitcast(_address(context, builder, signature, args), kind.as_pointer())
        choices = builder.load(pointer, align=1)
        for place in reversed(range(len(address))):
            half = 1 << place
            low, high = (_shuffle(builder, range(n, n + half), choices) for n in (0, half))
            digit = builder.insert_element(
                low.type(None), builder.extract_value(args[2], place), _INDEX(0)
            )
            change = builder.and_(builder.xor(low, high), _shuffle(builder, [0] * half, digit))
            choices = builder.xor(low, change)
        return builder.extract_element(choices, _INDEX(0))

    return words.dtype(words, index, address), emit


@_intrinsic
def interleave(_: Any, a: Any, b: Any) -> Any:
    """Integers a0, b0, a1, b1 ...: a vector of twice the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _shuffle(builder, (n // 2 + n % 2 * a.lanes for n in range(2 * a.lanes)), *args)

    return _Vector(a.element, 2 * a.lanes)(a, b), emit


@_intrinsic
def complex_splat(_: Any, value: Any) -> Any:
    """A complex number in every lane."""
    vector = _Vector(value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pair = _llvm_type(vector)(None)
        for part in range(2):
            pair = builder.insert_element(pair, builder.extract_value(args[0], part), _INDEX(part))
        return _shuffle(builder, (lane % 2 for lane in range(LANES)), pair)

    return (vector(value), emit) if value == types.complex64 else None


@_intrinsic
def complex_sum(_: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total = args[0]
        while (half := total.type.count // 2) > 1:
            halves = (_shuffle(builder, range(first, first + half), total) for first in (0, half))
            total = builder.fadd(*halves)
        result = context.make_complex(builder, vector.element)
        result.real, result.imag = (builder.extract_element(total, _INDEX(n)) for n in range(2))
        return result._getvalue()

    return vector.element(vector), emit


@_intrinsic
def transform(_: Any, vector: Any) -> Any:
    """The 16-point DFT of the lanes, in bit-reversed order."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = args[0]
        for span in (8, 4, 2, 1):
            partner = _shuffle(builder, (lane ^ 2 * span for lane in range(LANES)), value)
            signs = value.type([-1.0 if lane & 2 * span else 1.0 for lane in range(LANES)])
            value = builder.fadd(builder.fmul(value, signs, flags=_FUSE), partner, flags=_FUSE)
            turns = [bool(n & span) * (n % span) / span for n in range(COMPLEX_LANES)]
            twiddles = [cmath.rect(1, -cmath.pi * turn) for turn in turns]
            if span > 1:
                parts = [part for twiddle in twiddles for part in (twiddle.real, twiddle.imag)]
                value = _complex_product(builder, value, value.type(parts))
        return value

    return vector(vector), emit
