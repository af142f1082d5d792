"""Checkpoint files: Lightning's `.ckpt` for the neural protocols, and `.npz` for SA and SQA.

Both are zip files, so every byte is under a checksum, and neither is read in a way that can run code.
"""

import pickle
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..errors import InputError
from .files import write_atomically

RUN_KEY = "lit_anneal"  # where a Lightning checkpoint holds the run's own arrays


def previous_of(path: Path) -> Path:
    return path.with_suffix(".previous" + path.suffix)


def write_checkpoint(path: Path, write: Callable[[BinaryIO], Any]) -> None:
    write_atomically(path, write, keep_old_as=previous_of(path))


def read_tensors(path: Path) -> dict[str, Any]:
    import torch  # SA and SQA never get here

    return torch.load(path, map_location="cpu", weights_only=True)


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """The arrays that describe the run, and for SA and SQA the chains too."""
    try:
        with zipfile.ZipFile(path) as archive:
            if damaged := archive.testzip():
                raise ValueError(f"{damaged} fails its checksum")
        if path.suffix == ".ckpt":
            return {name: tensor.numpy() for name, tensor in read_tensors(path)[RUN_KEY].items()}
        with np.load(path, allow_pickle=False) as arrays:
            return dict(arrays)
    except pickle.UnpicklingError:
        raise InputError(f"the checkpoint {path} is damaged (it holds more than plain data)") from None
    except Exception as error:  # a damaged archive can fail in any of the readers' own ways
        raise InputError(f"the checkpoint {path} is damaged ({type(error).__name__}: {error})") from None
