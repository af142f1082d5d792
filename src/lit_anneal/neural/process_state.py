"""The process-wide settings that a fit changes. The last fit to end puts them back."""

import contextlib
import logging
import os
import signal
import threading
import warnings
from collections.abc import Iterator

import torch


@contextlib.contextmanager
def _quiet_lightning() -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    threads = torch.get_num_threads()
    environment = dict(os.environ)
    deterministic = torch.are_deterministic_algorithms_enabled()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"(pytorch_lightning|lightning_fabric|torchmetrics|torch)\b")
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            torch.set_num_threads(threads)
            if torch.are_deterministic_algorithms_enabled() != deterministic:
                torch.use_deterministic_algorithms(deterministic)
            for logger, level in zip(loggers, levels):
                logger.setLevel(level)
            if not torch.distributed.is_initialized():  # the ranks still need theirs for the next group
                for name in os.environ.keys() - environment.keys():
                    del os.environ[name]


class _SharedScope:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.stack = contextlib.ExitStack()

    def __enter__(self) -> None:
        with self.lock:
            if self.users == 0:
                self.stack.enter_context(_quiet_lightning())
            self.users += 1

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.users -= 1
            if self.users == 0:
                self.stack.close()


_SCOPE = _SharedScope()


@contextlib.contextmanager
def restoring_globals() -> Iterator[None]:
    """Silences Lightning's tips, allows gradients, and afterwards puts back all that the fit changed."""
    on_interrupt = signal.getsignal(signal.SIGINT)  # Lightning ignores it from the first Ctrl-C on
    try:
        with _SCOPE, torch.inference_mode(False), torch.enable_grad():
            yield
    finally:
        if on_interrupt is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, on_interrupt)
