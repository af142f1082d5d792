"""values[offset + index] for a vector of indices."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .simd import HAS_AVX2, HAS_AVX512, Vector, address, call, load_rows, shuffle

WINDOW = 16 if HAS_AVX512 else 8  # entries that one register holds
_I32 = ir.IntType(32)


def _one_by_one(builder: Any, start: Any, indices: Any, vector: Vector) -> Any:
    """Loads the lanes one by one, which is no slower than the gather instruction, on AMD's CPUs."""
    result = vector.llvm(ir.Undefined)
    for lane in map(_I32, range(vector.lanes)):
        value = builder.load(builder.gep(start, [builder.extract_element(indices, lane)]))
        result = builder.insert_element(result, value, lane)
    return result


def _by_permuting(builder: Any, start: Any, indices: Any, vector: Vector) -> Any:
    if not HAS_AVX2:
        return _one_by_one(builder, start, indices, vector)
    (window,) = load_rows(builder, start, Vector(types.float32, WINDOW), 1)
    if HAS_AVX512:
        return call(builder, "llvm.x86.avx512.permvar.sf.512", window.type, window, indices)
    halves = (shuffle(builder, indices, indices, list(range(first, first + 8))) for first in (0, 8))
    low, high = (call(builder, "llvm.x86.avx2.permps", window.type, window, half) for half in halves)
    return shuffle(builder, low, high, list(range(16)))


def _lookup(method: Any) -> Any:
    def look_up(typing: Any, values: Any, offset: Any, indices: Any) -> Any:
        vector = Vector(types.float32, 16)

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return method(builder, address(context, builder, values, *arguments[:2]), arguments[2], vector)

        is_sound = values.dtype == types.float32 and indices == Vector(types.uint32, 16)
        return (vector(values, types.intp, indices), emit) if is_sound else None

    return intrinsic(look_up)


gather = _lookup(_one_by_one)
gather_near = _lookup(_by_permuting)  # for indices below WINDOW; it reads that many values
