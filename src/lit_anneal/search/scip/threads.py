"""The threads that SCIP runs on.

They are reused, because SCIP's library for derivatives crashes on the 64th thread that calls it.
"""

import atexit
import ctypes
import functools
import os
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

import pyscipopt

T = TypeVar("T")
_EXIT_SECONDS = 2.0  # that the process waits for a SCIP that was told to end


class _Threads:
    """Starts a thread only if none is idle. Unlike an executor's, they never keep the process alive."""

    def __init__(self) -> None:
        self.idle: list[queue.SimpleQueue] = []  # the queue on which each waits
        self.running: set[Future] = set()
        self.lock = threading.Lock()

    def _serve(self, tasks: queue.SimpleQueue) -> None:
        while True:
            self._run(tasks, *tasks.get())

    def _run(self, tasks: queue.SimpleQueue, task: Callable[[], object], future: Future) -> None:
        try:
            finish = functools.partial(future.set_result, task())
        except BaseException as error:
            finish = functools.partial(future.set_exception, error)
        with self.lock:
            self.running.discard(future)
            self.idle.append(tasks)
        finish()

    def submit(self, task: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        with self.lock:
            self.running.add(future)
            if not self.idle:
                self.idle.append(queue.SimpleQueue())
                threading.Thread(
                    target=self._serve, args=self.idle[-1:], name="lit_anneal scip", daemon=True
                ).start()
            self.idle.pop().put((task, future))
        return future


_THREADS = _Threads()
atexit.register(lambda: wait(set(_THREADS.running), _EXIT_SECONDS))
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _Threads.__init__(_THREADS))  # a child has none of them


def submit(task: Callable[[], T]) -> Future[T]:
    """Starts a task that calls SCIP."""
    return _THREADS.submit(task)


def interrupt(scip: Any) -> None:
    """Makes a SCIP that another thread runs end soon, even in the middle of a linear program."""
    scip.setRealParam("limits/time", 0.0)  # in some stages, `interruptSolve` prints an error
    # PySCIPOpt does not wrap this function, and not every build of it lets us reach the library.
    interrupt_lp = getattr(ctypes.CDLL(pyscipopt.scip.__file__), "SCIPinterruptLP", None)
    if interrupt_lp and scip.getStage() == pyscipopt.SCIP_STAGE.SOLVING:
        prototype = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
        pointer = prototype(("PyCapsule_GetPointer", ctypes.pythonapi))(scip.to_ptr(False), b"scip")
        interrupt_lp(ctypes.c_void_p(pointer), ctypes.c_uint(1))
