"""Numba decorators with the options that every kernel shares."""

import contextlib
import functools
import hashlib
import pickle
import secrets
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock
from numba.core import event, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from ...util import clock
from ...util.imports import without_garbage_collection
from ...util.progress import note_compiling

_SHARED_FOLDERS = ("primitives", "training", "metropolis")  # the only ones that other folders inline from
_LONGEST_COMPILATION_SECONDS = 120  # after it, the process that holds a kernel's lock is taken to be stuck


class _OffTheClock(event.Listener):
    def on_start(self, _: Any) -> None:
        clock.pause()

    def on_end(self, _: Any) -> None:
        clock.resume()


event.register("numba:compiler_lock", _OffTheClock())  # it is held while a kernel is compiled or loaded


@functools.cache
def _source_stamp(folder: Path) -> str:
    """Hashes the sources that a kernel may inline.

    Numba notices edits to a kernel's own file only, and not to the code that it inlines.
    """
    folders = [folder, *(Path(__file__).parents[1] / name for name in _SHARED_FOLDERS)]
    sources = (path.read_bytes() for each in folders for path in sorted(each.glob("*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()


class _CacheFiles:
    """Keeps one file for each kernel, signature, CPU and source, in place of Numba's index.

    Numba writes its index first. If saving the code then fails, or another machine takes the same number,
    the index leads to code from an older source or for another CPU.
    """

    def __init__(self, folder: Path, name: str, stamp: str) -> None:
        self._folder = folder
        self._name = name
        self._stamp = _digest(stamp, numba.__version__)

    def _path(self, key: Any) -> Path:
        return self._folder / f"{self._name}.{self._stamp}.{_digest(key)}.nbc"

    @property
    def are_present(self) -> bool:
        return any(self._folder.glob(f"{self._name}.{self._stamp}.*.nbc"))

    @contextlib.contextmanager
    def turn_to_compile(self) -> Iterator[None]:
        """Waits for any other process that is compiling this kernel, so that its code can be loaded."""
        lock = FileLock(self._folder / f"{self._name}.{self._stamp}.lock", _LONGEST_COMPILATION_SECONDS)
        if not self.are_present:
            note_compiling()
            with contextlib.suppress(OSError, NotImplementedError):  # then both compile it
                lock.acquire()
        try:
            yield
        finally:
            lock.release()

    def load(self, key: Any) -> Any:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            stored, code = pickle.loads(self._path(key).read_bytes())
            if stored == key:
                return code
        note_compiling()
        return None

    def save(self, key: Any, code: Any) -> None:
        """Stores the code. A full disk costs only the next run's time."""
        path = self._path(key)
        partial = path.with_suffix(f".{secrets.token_hex(8)}.tmp")
        with contextlib.suppress(OSError):
            try:
                partial.write_bytes(serialize.dumps((key, code)))
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)
            for other in self._folder.glob(f"{self._name.partition('-')[0]}-*"):
                if self._stamp not in other.name:
                    other.unlink()

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}.*.nbc"):
            path.unlink()


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


class Kernel(CPUDispatcher):
    """Is a function that Numba compiles on first use, and keeps on disk."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        shared = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        super().__init__(function, targetoptions=shared | options)
        self.files: _CacheFiles | None = None
        try:
            self.enable_caching()
        except RuntimeError:  # no writable cache folder: compile in every process
            return
        stamp = _source_stamp(Path(function.__code__.co_filename).parent)
        self.files = _CacheFiles(Path(self._cache.cache_path), self._cache._impl.filename_base, stamp)
        self._cache._cache_file = self.files

    def get_call_template(self, args: Sequence[Any], kws: dict[str, Any]) -> Any:
        """Types a call from another kernel. Numba would compile a copy for each constant argument."""
        return super().get_call_template([numba.types.unliteral(each) for each in args], kws)

    def compile(self, sig: Any) -> Any:
        turn = self.files.turn_to_compile() if self.files else contextlib.nullcontext()
        with global_compiler_lock, turn, without_garbage_collection():
            return super().compile(sig)


def kernel(function: Callable[..., Any]) -> Any:
    """Compiles a cached entry point that cannot allocate, so threads never contend on reference counts."""
    return Kernel(function, _nrt=False)


def allocating_kernel(function: Callable[..., Any]) -> Any:
    """Compiles a cached entry point that may create arrays and lists."""
    return Kernel(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compiles a helper for kernels, which Python cannot call."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return numba.njit(forceinline=True, error_model="numpy", **options)(function)
