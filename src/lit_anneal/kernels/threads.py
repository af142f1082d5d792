"""Threads for kernels that release the GIL.

Numba's own parallel layer changes torch's thread count and aborts after a fork, so it is not used.
"""

import functools
import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .jit import inlined
from .simd import address, call

_LINE = 16  # int64s between two counters, so that they never share a cache line
_SPINS_BEFORE_YIELD = 2000


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Keyed by process, since a forked child inherits the pool but not its threads."""
    return ThreadPoolExecutor(max_workers=1024, thread_name_prefix="lit_anneal")


def run_team(work: Callable[..., None], members: int, *arguments: Any) -> None:
    """Call `work(member, members, *arguments)` for every member at once; the caller is member 0."""
    others = [_pool(os.getpid()).submit(work, k, members, *arguments) for k in range(1, members)]
    work(0, members, *arguments)
    for other in others:
        other.result()


@inlined
def share(member: int, members: int, total: int) -> tuple[int, int]:
    """The bounds of one member's part of range(total)."""
    return total * member // members, total * (member + 1) // members


def new_board(members: int) -> np.ndarray:
    """Counters through which a team works in phases without returning to Python.

    A phase has one part per member. Members take their own part first and then any that is still
    free, so a thread that starts late or loses its core delays nobody.
    """
    return np.zeros((members + 1) * _LINE, np.int64)


@intrinsic
def _advance_if(typing: Any, board: Any, offset: Any, expected: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, old = address(context, builder, board, *arguments[:2]), arguments[2]
        outcome = builder.cmpxchg(pointer, old, builder.add(old, old.type(1)), "acq_rel", "acquire")
        return builder.extract_value(outcome, 1)

    return types.boolean(board, types.intp, types.int64), emit


@intrinsic
def finish_part(typing: Any, board: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        word = ir.IntType(64)
        builder.atomic_rmw("add", address(context, builder, board, arguments[0], word(0)), word(1), "release")

    return types.void(board), emit


@intrinsic
def _finished_parts(typing: Any, board: Any) -> Any:
    return types.int64(board), lambda c, b, s, a: b.load_atomic(
        address(c, b, board, a[0], ir.IntType(64)(0)), "acquire", 8
    )


@intrinsic
def _yield_core(typing: Any) -> Any:
    name = "SwitchToThread" if sys.platform == "win32" else "sched_yield"
    return types.int32(), lambda c, b, s, a: call(b, name, ir.IntType(32))


@inlined
def claim_part(board: np.ndarray, part: int, phase: int) -> bool:
    return _advance_if(board, (part + 1) * _LINE, phase)


@inlined
def await_phase(board: np.ndarray, members: int, phase: int) -> None:
    spins = 0
    while _finished_parts(board) < (phase + 1) * members:
        spins += 1
        if spins > _SPINS_BEFORE_YIELD:
            _yield_core()
