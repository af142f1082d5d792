"""Spins from bit masks. Only AVX-512 has mask registers; elsewhere a table is faster."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .jit import inlined
from .simd import HAS_AVX512, Vec, Vector, shuffle, to_mask, where

_EIGHT = ir.VectorType(ir.FloatType(), 8)


def _table(module: Any) -> Any:
    """Returns the eight signs of every byte."""
    if "byte_signs" not in module.globals:
        rows = [_EIGHT([1.0 if byte >> bit & 1 else -1.0 for bit in range(8)]) for byte in range(256)]
        table = ir.GlobalVariable(module, ir.ArrayType(_EIGHT, 256), "byte_signs")
        table.initializer = ir.Constant.literal_array(rows)
        table.linkage = "linkonce_odr"
        table.global_constant = True
        table.align = 64
    return module.globals["byte_signs"]


@intrinsic
def look_up_signs(typing: Any, bits: Any) -> Any:
    """Expands a word into signs. Lane k of 64 is +1 if bit k is set, and else -1."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table = _table(builder.module)
        word = arguments[0].type
        rows = [builder.and_(builder.lshr(arguments[0], word(8 * k)), word(255)) for k in range(8)]
        parts = [builder.load(builder.gep(table, [word(0), row]), align=32) for row in rows]
        while len(parts) > 1:
            picks = list(range(2 * parts[0].type.count))
            parts = [shuffle(builder, *pair, picks) for pair in zip(parts[::2], parts[1::2])]
        return parts[0]

    return Vector(types.float32, 64)(types.uint64), emit


@inlined
def signed(bits: int, value: Vec) -> Vec:
    """Returns `value` in the lanes whose bit is set, and `-value` in the others."""
    if HAS_AVX512:
        return where(to_mask(bits, 64), value, 0.0 - value)
    return look_up_signs(bits) * value
