"""The errors and warnings that the command line turns into one plain message."""

import sys
import warnings


class InputError(ValueError):
    """A bad file, problem or setting. Exit status 2."""


class FileError(InputError):
    """A fault in a file, whose message starts with the file's name."""


class RunError(RuntimeError):
    """A run that cannot go on, such as one with a full disk or a non-finite loss. Exit status 1."""


class Stopped(Exception):
    """A signal stopped the run at a step boundary. Exit status 128 + signal."""

    def __init__(self, signal_number: int) -> None:
        super().__init__(f"stopped by signal {signal_number}")
        self.signal_number = signal_number


def require(condition: object, message: str) -> None:
    """Raise an InputError with this message unless the condition holds."""
    if not condition:
        raise InputError(message)


class InputWarning(UserWarning):
    """Input that was passed over or guessed at, or settings that cannot do what they promise."""


_INNER = ("lit_anneal", "pytorch_lightning", "torch")


def warn(message: str) -> None:
    """Issue an InputWarning, which points at the first caller outside this package and its hosts."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _INNER:
        frame, level = frame.f_back, level + 1
    warnings.warn(InputWarning(message), stacklevel=level)
