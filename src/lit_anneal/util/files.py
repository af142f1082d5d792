"""Writes that leave either the old file or the new one, whatever happens."""

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

from .errors import RunError


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns a failed write into advice. torch.save reports one as a RuntimeError."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        cause = error if isinstance(error, OSError) else error.__context__ or error
        reason = getattr(cause, "strerror", None) or cause
        raise RunError(f"cannot write {path}: {reason}. Is the disk full? Earlier files are intact") from None


def write_atomically(
    path: Path, write: Callable[[BinaryIO], object], keep_old_as: Path | None = None
) -> None:
    temporary = path.with_name(path.name + ".partial")
    try:
        with writing(path):
            with temporary.open("wb") as file:
                write(file)
                file.flush()
                os.fsync(file.fileno())
            if keep_old_as and path.exists():
                os.replace(path, keep_old_as)
            os.replace(temporary, path)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def write_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    write_atomically(path, lambda file: file.write(text.encode(encoding, "backslashreplace")))
