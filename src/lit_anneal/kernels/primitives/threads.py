"""Threads for kernels that release the GIL.

Numba's own parallel layer changes torch's thread count and aborts after a fork, so it is not used.
"""

import contextlib
import ctypes
import functools
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ...util.cores import allowed_cores
from .jit import inlined
from .simd import address, call

_LINE = 16  # int64s between two counters, so that they never share a cache line
_SPINS_BEFORE_TAKING = 50_000  # some microseconds
_SPINS_BEFORE_YIELD = 10**7  # some milliseconds: on a busy machine, each yield costs a whole time slice


class _Pool:
    """Workers that are kept off the caller's core.

    In a virtual machine Linux often wakes a worker on the core that woke it, and moves it only some
    milliseconds later, by when a step is over.
    """

    def __init__(self) -> None:
        self.executor = ThreadPoolExecutor(1024, "lit_anneal", initializer=self._enrol)
        self.workers: list[int] = []
        self.avoided: int | None = None
        self.current_core = ctypes.CDLL(None).sched_getcpu if sys.platform == "linux" else None

    def _enrol(self) -> None:
        self.workers.append(threading.get_native_id())
        self.avoided = None

    def avoid_callers_core(self) -> None:
        if self.current_core and (core := self.current_core()) != self.avoided:
            self.avoided = core
            allowed = allowed_cores()
            for worker in self.workers:
                with contextlib.suppress(OSError):
                    os.sched_setaffinity(worker, allowed - {core} or allowed)


@functools.cache
def _pool(process: int) -> _Pool:
    """Returns the pool of threads, which is keyed by process since a forked child inherits the pool but not
    its threads.
    """
    return _Pool()


def run_team(work: Callable[..., None], members: int, *arguments: Any) -> None:
    """Calls `work(member, members, *arguments)` for every member at once; the caller is member 0."""
    pool = _pool(os.getpid())
    if members > 1:
        pool.avoid_callers_core()
    others = [pool.executor.submit(work, k, members, *arguments) for k in range(1, members)]
    try:
        work(0, members, *arguments)
    finally:
        for other in others:
            other.result()


@inlined
def share(member: int, members: int, total: int) -> tuple[int, int]:
    """Returns the bounds of one member's part of range(total)."""
    return total * member // members, total * (member + 1) // members


def new_barrier(members: int) -> np.ndarray:
    """Counters through which a team works in phases without returning to Python.

    A phase has one part per member. Members take their own part first and then any that is still
    free, so a thread that starts late or loses its core delays nobody.
    """
    return np.zeros((members + 1) * _LINE, np.int64)


@intrinsic
def _advance_if(typing: Any, barrier: Any, offset: Any, expected: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = address(context, builder, barrier, *arguments[:2])
        old = arguments[2]
        outcome = builder.cmpxchg(pointer, old, builder.add(old, old.type(1)), "acq_rel", "acquire")
        return builder.extract_value(outcome, 1)

    return types.boolean(barrier, types.intp, types.int64), emit


@intrinsic
def _count_part(typing: Any, barrier: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        word = ir.IntType(64)
        builder.atomic_rmw(
            "add", address(context, builder, barrier, arguments[0], word(0)), word(1), "release"
        )

    return types.void(barrier), emit


@intrinsic
def _read(typing: Any, barrier: Any, offset: Any) -> Any:
    return types.int64(barrier, types.intp), lambda c, b, s, a: b.load_atomic(
        address(c, b, barrier, *a), "acquire", 8
    )


@intrinsic
def _yield_core(typing: Any) -> Any:
    name = "SwitchToThread" if sys.platform == "win32" else "sched_yield"
    return types.int32(), lambda c, b, s, a: call(b, name, ir.IntType(32))


@inlined
def claim_part(barriers: np.ndarray, row: int, part: int, phase: int, is_own: bool) -> bool:
    """Says whether this thread is to do the part. With no barriers, it works alone."""
    if len(barriers) == 0:
        return True
    counter = (part + 1) * _LINE
    spins = 0
    # The owner has the part's data in its cache, so it gets a moment to turn up.
    while not is_own and spins < _SPINS_BEFORE_TAKING and _read(barriers[row], counter) == phase:
        spins += 1
    return _read(barriers[row], counter) == phase and _advance_if(barriers[row], counter, phase)


@inlined
def finish_part(barriers: np.ndarray, row: int) -> None:
    if len(barriers):
        _count_part(barriers[row])


@inlined
def await_phase(barriers: np.ndarray, row: int, parts: int, phase: int) -> None:
    spins = 0
    while len(barriers) and _read(barriers[row], 0) < (phase + 1) * parts:
        spins += 1
        if spins > _SPINS_BEFORE_YIELD:
            _yield_core()
