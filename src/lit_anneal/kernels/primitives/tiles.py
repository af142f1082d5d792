"""Register tiles for small matrix products: TILE vectors of 16 floats that accumulate side by side."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .jit import inlined
from .simd import HAS_AVX512, Vector, address, broadcast, call, load_rows, shuffle, store_whole

WIDTH = 16
TILE = 10 if HAS_AVX512 else 5  # as many as the registers hold; both divide 20, 40 and 50
_ROW = Vector(types.float32, WIDTH)
_TILE = types.UniTuple(_ROW, TILE)


@intrinsic
def zero_tile(typing: Any) -> Any:
    return _TILE(), lambda c, b, s, a: c.make_tuple(b, _TILE, [_ROW.llvm(None)] * TILE)


@intrinsic
def load_tile(typing: Any, array: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = load_rows(builder, address(context, builder, array, *arguments), _ROW, TILE)
        return context.make_tuple(builder, _TILE, rows)

    return _TILE(array, types.intp), emit


@intrinsic
def add_products(typing: Any, tile: Any, scalars: Any, offset: Any, stride: Any, vector: Any) -> Any:
    """Returns tile[r] + scalars[offset + r * stride] * vector, for every r."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows, array, start, step, shared = arguments
        first = address(context, builder, scalars, array, start)
        sums = []
        for r in range(TILE):
            scalar = builder.load(builder.gep(first, [builder.mul(step, step.type(r))]))
            product = builder.fmul(broadcast(builder, scalar, WIDTH), shared, flags=["contract"])
            sums.append(builder.fadd(builder.extract_value(rows, r), product, flags=["contract"]))
        return context.make_tuple(builder, _TILE, sums)

    return _TILE(tile, scalars, types.intp, types.intp, vector), emit


@intrinsic
def add_where(typing: Any, tile: Any, mask: Any, more: Any) -> Any:
    """Returns tile[r] + more[r] in the lanes of the mask, and tile[r] in the others."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = ([builder.extract_value(arguments[k], r) for k in (0, 2)] for r in range(TILE))
        sums = [builder.select(arguments[1], builder.fadd(old, new), old) for old, new in rows]
        return context.make_tuple(builder, _TILE, sums)

    return _TILE(tile, mask, more), emit


@intrinsic
def store_rows(typing: Any, array: Any, offset: Any, stride: Any, tile: Any) -> Any:
    """Writes row r at offset + r * stride."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        first = address(context, builder, array, *arguments[:2])
        step = arguments[2]
        for r in range(TILE):
            pointer = builder.gep(first, [builder.mul(step, step.type(r))])
            store_whole(builder, builder.extract_value(arguments[3], r), pointer)

    return types.void(array, types.intp, types.intp, tile), emit


@inlined
def store_tile(array: np.ndarray, offset: int, tile: Any) -> None:
    store_rows(array, offset, WIDTH, tile)


@intrinsic
def prefetch(typing: Any, array: Any, offset: Any) -> Any:
    """Asks for a cache line. An offset beyond the array is harmless."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = builder.bitcast(address(context, builder, array, *arguments), ir.IntType(8).as_pointer())
        call(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, *map(ir.IntType(32), (0, 2, 1)))

    return types.void(array, types.intp), emit


@inlined
def prefetch_tile(array: np.ndarray, offset: int) -> None:
    for r in range(TILE):
        prefetch(array, offset + r * WIDTH)


@intrinsic
def transpose(typing: Any, source: Any, offset: Any, target: Any, start: Any, stride: Any) -> Any:
    """Writes column c of the 16 x 16 block at `offset` to target[start + c * stride:]."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        rows = load_rows(builder, address(context, builder, source, *arguments[:2]), _ROW, WIDTH)
        for bit in (1, 2, 4, 8):  # swaps that bit of the row with that of the column
            low = [WIDTH + k - bit if k & bit else k for k in range(WIDTH)]
            picks = low, [k + bit for k in low]
            rows = [
                shuffle(builder, rows[r & ~bit], rows[r | bit], picks[bool(r & bit)]) for r in range(WIDTH)
            ]
        out = address(context, builder, target, *arguments[2:4])
        step = arguments[4]
        for c, column in enumerate(rows):
            store_whole(builder, column, builder.gep(out, [builder.mul(step, step.type(c))]))

    return types.void(source, types.intp, target, types.intp, types.intp), emit
