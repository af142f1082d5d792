"""The errors and warnings that the command line turns into one plain message."""

import sys
import warnings


class InputError(ValueError):
    """Reports a bad file, problem or setting. The exit status is 2."""


class FileError(InputError):
    """Reports a fault in a file, whose message starts with the file's name."""


class RunError(RuntimeError):
    """Reports a run that cannot go on, as with a full disk or a non-finite loss. The exit status is 1."""


class Stopped(Exception):
    """Says that a signal stopped the run at a step boundary. The exit status is 128 + signal."""

    def __init__(self, signal_number: int) -> None:
        super().__init__(f"stopped by signal {signal_number}")
        self.signal_number = signal_number


def require(condition: object, message: str) -> None:
    """Raises an InputError with this message unless the condition holds."""
    if not condition:
        raise InputError(message)


class InputWarning(UserWarning):
    """Reports input that was passed over or guessed at, or settings that cannot do what they promise."""


_INNER = ("lit_anneal", "pytorch_lightning", "torch")


def warn(message: str) -> None:
    """Issues an InputWarning, which points at the first caller outside this package and its hosts."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _INNER:
        frame = frame.f_back
        level = level + 1
    warnings.warn(InputWarning(message), stacklevel=level)
