"""`empty` and `zeros` for kernels.

They work as NumPy's do. Numba compiles those anew for each type of array, at a tenth of a second or two each,
whereas these only emit a few instructions.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import _empty_nd_impl, _parse_shape


def _allocation(shape: Any, dtype: Any, clears: bool) -> Any:
    dimensions = len(shape) if isinstance(shape, types.BaseTuple) else 1
    array_type = types.Array(dtype.dtype, dimensions, "C")

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lengths = _parse_shape(context, builder, shape, arguments[0])
        array = _empty_nd_impl(context, builder, array_type, lengths)
        if clears:
            cgutils.memset(builder, array.data, builder.mul(array.itemsize, array.nitems), 0)
        return array._getvalue()

    return array_type(shape, dtype), emit


@intrinsic
def empty(typing_context: Any, shape: Any, dtype: Any) -> Any:
    return _allocation(shape, dtype, clears=False)


@intrinsic
def zeros(typing_context: Any, shape: Any, dtype: Any) -> Any:
    return _allocation(shape, dtype, clears=True)
