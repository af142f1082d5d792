"""Vectors of 32 sixteen-bit integers, and the bit tricks that go with them."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .simd import Vector, address, broadcast

WIDTH = 32
_SHORTS = Vector(types.int16, WIDTH)


@intrinsic
def splat_pair(typing: Any, pairs: Any, offset: Any) -> Any:
    """Spreads a uint32 whose halves are equal. Unlike a 16-bit value, it is spread by the load alone."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = builder.load(address(context, builder, pairs, *arguments))
        return builder.bitcast(broadcast(builder, word, WIDTH // 2), _SHORTS.llvm)

    return (_SHORTS(pairs, types.intp), emit) if pairs.dtype == types.uint32 else None


@intrinsic
def splat_short(typing: Any, value: Any) -> Any:
    return _SHORTS(types.int64), lambda c, b, s, a: broadcast(b, b.trunc(a[0], ir.IntType(16)), WIDTH)


@intrinsic
def load_shorts(typing: Any, array: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = address(context, builder, array, *arguments)
        return builder.load(builder.bitcast(pointer, _SHORTS.llvm.as_pointer()), align=2)

    return _SHORTS(array, types.intp), emit


@intrinsic
def times_fraction(typing: Any, values: Any, fractions: Any) -> Any:
    """Returns values * fractions / 65536, with both taken as unsigned."""
    wide = ir.VectorType(ir.IntType(32), WIDTH)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.mul(*(builder.zext(side, wide) for side in arguments))
        return builder.trunc(builder.lshr(product, wide([16] * WIDTH)), _SHORTS.llvm)

    return _SHORTS(_SHORTS, _SHORTS), emit


@intrinsic
def exceeds(typing: Any, left: Any, right: Any) -> Any:
    """Says where left > right, with both taken as signed."""
    return Vector(types.boolean, WIDTH)(_SHORTS, _SHORTS), lambda c, b, s, a: b.icmp_signed(">", *a)


@intrinsic
def trailing_zeros(typing: Any, word: Any) -> Any:
    """Counts the trailing zeros, of which there are 32 for a word of zero."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.zext(builder.cttz(arguments[0], ir.IntType(1)(0)), ir.IntType(64))

    return types.int64(types.uint32), emit
