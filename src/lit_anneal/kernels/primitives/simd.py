"""Explicit SIMD vectors for Numba.

LLVM's auto-vectoriser keeps neither accumulators in registers nor spins in bit masks, and both are
worth a factor of several here. A `Vector` is a plain LLVM vector, which LLVM splits to suit the CPU.
Operators work lane by lane and broadcast scalars. Offsets count the elements of a C-contiguous array
as if it were flat, and nothing is bounds-checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils, codegen
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Vec = Any  # how kernels annotate a Vector value
# Numba's own view of the CPU, which NUMBA_ENABLE_AVX=0 narrows.
_FEATURES = config.CPU_FEATURES if config.CPU_FEATURES is not None else codegen.get_host_cpu_features()
HAS_AVX512 = "+avx512f" in _FEATURES
HAS_AVX2 = "+avx2" in _FEATURES
_I32 = ir.IntType(32)
_ELEMENTS = {
    types.float32: ir.FloatType(),
    types.float64: ir.DoubleType(),
    types.uint32: _I32,
    types.int16: ir.IntType(16),
    types.boolean: ir.IntType(1),
}


class Vector(types.Type):
    """Is the Numba type of `lanes` values of one dtype; a boolean Vector is a mask."""

    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype = dtype
        self.lanes = lanes
        super().__init__(f"Vector({dtype}, {lanes})")

    @property
    def llvm(self) -> Any:
        return ir.VectorType(_ELEMENTS[self.dtype], self.lanes)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def aligned_zeros(shape: tuple[int, ...], dtype: Any = np.float32) -> np.ndarray:
    """Returns zeros that start on a cache line, so that no vector load straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_I32, len(picks)), picks))


def broadcast(builder: Any, scalar: Any, lanes: int) -> Any:
    single = builder.insert_element(ir.VectorType(scalar.type, 1)(ir.Undefined), scalar, _I32(0))
    return shuffle(builder, single, single, [0] * lanes)


def address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [offset])


def load_rows(builder: Any, start: Any, row: Vector, count: int) -> list[Any]:
    """Loads consecutive vectors of four-byte lanes, from the address `start`."""
    first = builder.bitcast(start, row.llvm.as_pointer())
    return [builder.load(builder.gep(first, [_I32(k)]), align=4) for k in range(count)]


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def store_whole(builder: Any, vector: Any, pointer: Any) -> None:
    """Stores a vector.

    The fence stops LLVM from masking the lanes that keep their value: AMD's AVX2 does that very slowly.
    """
    if not HAS_AVX512 and vector.type.element == ir.FloatType():
        vector = call(builder, f"llvm.arithmetic.fence.v{vector.type.count}f32", vector.type, vector)
    builder.store(vector, builder.bitcast(pointer, vector.type.as_pointer()), align=4)


def _as_vector(context: Any, builder: Any, value: Any, given: Any, wanted: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    return broadcast(builder, context.cast(builder, value, given, wanted.dtype), wanted.lanes)


def _register(operators: list[Any], emit: Callable[..., Any], gives_mask: bool = False) -> None:
    def result_type(left: Any, right: Any) -> Vector | None:
        vectors = {side for side in (left, right) if isinstance(side, Vector)}
        if len(vectors) != 1:
            return None
        vector = vectors.pop()
        return Vector(types.boolean, vector.lanes) if gives_mask else vector

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = next(side for side in signature.args if isinstance(side, Vector))
        sides = [_as_vector(context, builder, *pair, vector) for pair in zip(arguments, signature.args)]
        return emit(builder, isinstance(vector.dtype, types.Float), *sides)

    for function in operators:
        type_callable(function)(lambda context: result_type)
        for sides in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
            lower_builtin(function, *sides)(lower)


def _arithmetic(name: str, integer: str) -> None:
    def emit(builder: Any, is_float: bool, left: Any, right: Any) -> Any:
        if is_float:  # "contract" allows fused multiply-adds and nothing else
            return getattr(builder, "f" + integer.removeprefix("u"))(left, right, flags=["contract"])
        return getattr(builder, integer)(left, right)

    _register([getattr(operator, name), getattr(operator, "i" + name.rstrip("_"))], emit)


def _comparison(function: Any, symbol: str) -> None:
    def emit(builder: Any, is_float: bool, left: Any, right: Any) -> Any:
        return (builder.fcmp_ordered if is_float else builder.icmp_unsigned)(symbol, left, right)

    _register([function], emit, gives_mask=True)


for _name in ("add", "sub", "mul", "and_", "or_", "xor"):
    _arithmetic(_name, _name)
for _name, _instruction in (("truediv", "udiv"), ("lshift", "shl"), ("rshift", "lshr")):
    _arithmetic(_name, _instruction)
for _function, _symbol in ((operator.lt, "<"), (operator.gt, ">")):
    _comparison(_function, _symbol)


@intrinsic(prefer_literal=True)
def splat(typing: Any, value: Any, lanes: Any) -> Any:
    """Puts `value` in every lane: float32 for a float, uint32 for an integer."""
    vector = Vector(types.float32 if isinstance(value, types.Float) else types.uint32, lanes.literal_value)
    return vector(value, lanes), lambda c, b, s, a: _as_vector(c, b, a[0], value, vector)


@intrinsic(prefer_literal=True)
def load(typing: Any, array: Any, offset: Any, lanes: Any) -> Any:
    vector = Vector(array.dtype, lanes.literal_value)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = address(context, builder, array, *arguments[:2])
        return builder.load(builder.bitcast(pointer, vector.llvm.as_pointer()), align=4)

    return vector(array, types.intp, lanes), emit


@intrinsic
def store(typing: Any, array: Any, offset: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        store_whole(builder, arguments[2], address(context, builder, array, *arguments[:2]))

    return (types.void(array, types.intp, vector), emit) if array.dtype == vector.dtype else None


@intrinsic
def peek(typing: Any, array: Any, offset: Any) -> Any:
    """Reads one element, without the test for a negative index that `array[offset]` pays for."""
    return array.dtype(array, types.intp), lambda c, b, s, a: b.load(address(c, b, array, *a))


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    given = [side for side in (chosen, otherwise) if isinstance(side, Vector)]
    vector = given[0] if given else Vector(types.float32, mask.lanes)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sides = [_as_vector(context, builder, arguments[k], signature.args[k], vector) for k in (1, 2)]
        return builder.select(arguments[0], *sides)

    return vector(mask, chosen, otherwise), emit


@intrinsic(prefer_literal=True)
def to_mask(typing: Any, bits: Any, lanes: Any) -> Any:
    """Returns the mask whose lane k is bit k."""
    mask = Vector(types.boolean, lanes.literal_value)
    return mask(types.uint64, lanes), lambda c, b, s, a: b.bitcast(
        b.trunc(a[0], ir.IntType(mask.lanes)), mask.llvm
    )


@intrinsic
def to_bits(typing: Any, mask: Any) -> Any:
    return types.uint64(mask), lambda c, b, s, a: b.zext(
        b.bitcast(a[0], ir.IntType(mask.lanes)), ir.IntType(64)
    )


def _conversion(dtype: Any, instruction: str) -> Any:
    def convert(typing: Any, vector: Any) -> Any:
        result = Vector(dtype, vector.lanes)
        return result(vector), lambda c, b, s, a: getattr(b, instruction)(a[0], result.llvm)

    return intrinsic(convert)


def _elementwise(name: str) -> Any:
    def apply(typing: Any, vector: Any) -> Any:
        full_name = f"llvm.{name}.v{vector.lanes}f32"
        return vector(vector), lambda c, b, s, a: call(b, full_name, vector.llvm, a[0])

    return intrinsic(apply)


view_as_floats = _conversion(types.float32, "bitcast")
view_as_words = _conversion(types.uint32, "bitcast")
signed_to_floats = _conversion(types.float32, "sitofp")
floats_to_words = _conversion(types.uint32, "fptosi")
to_doubles = _conversion(types.float64, "fpext")
absolute = _elementwise("fabs")
sqrt = _elementwise("sqrt")


@intrinsic
def fold(typing: Any, vector: Any) -> Any:
    """Returns half as many lanes: the lower half plus the upper half."""
    half = vector.lanes // 2

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        halves = [list(range(half)), list(range(half, 2 * half))]
        return builder.fadd(*(shuffle(builder, arguments[0], arguments[0], picks) for picks in halves))

    return Vector(vector.dtype, half)(vector), emit


@intrinsic
def row_sums(typing: Any, array: Any, offset: Any) -> Any:
    """Returns the 16 row sums of the 16 x 16 float32 block at `offset`, for three instructions a row."""
    vector = Vector(types.float32, 16)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = load_rows(builder, address(context, builder, array, *arguments), vector, 16)
        even = list(range(0, 32, 2))
        odd = list(range(1, 32, 2))
        while len(rows) > 1:
            pairs = zip(rows[::2], rows[1::2])
            rows = [builder.fadd(shuffle(builder, *p, even), shuffle(builder, *p, odd)) for p in pairs]
        return rows[0]

    return vector(array, types.intp), emit


@intrinsic
def estimate_inverse_root(typing: Any, vector: Any) -> Any:
    """Estimates 1 / sqrt to 14 bits, for a multiple of 16 lanes. It needs AVX-512."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name = "llvm.x86.avx512.rsqrt14.ps.512"
        every = ir.IntType(16)(-1)
        parts = [
            shuffle(builder, arguments[0], arguments[0], [*range(at, at + 16)])
            for at in range(0, vector.lanes, 16)
        ]
        parts = [call(builder, name, part.type, part, part, every) for part in parts]
        while len(parts) > 1:
            both = [*range(2 * parts[0].type.count)]
            parts = [shuffle(builder, *pair, both) for pair in zip(parts[::2], parts[1::2])]
        return parts[0]

    return vector(vector), emit
