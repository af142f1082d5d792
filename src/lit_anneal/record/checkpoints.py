"""Checkpoint files: Lightning's `.ckpt` for the neural protocols, and `.npz` for the others.

Both are zip files, so every byte is under a checksum, and neither is read in a way that can run code.
"""

import pickle
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np

from ..util.errors import InputError
from ..util.files import write_atomically

RUN_KEY = "lit_anneal"  # where a Lightning checkpoint holds the run's own arrays


def previous_of(path: Path) -> Path:
    return path.with_suffix(".previous" + path.suffix)


def write_checkpoint(path: Path, write: Callable[[BinaryIO], object]) -> None:
    write_atomically(path, write, keep_old_as=previous_of(path))


def pack_arrays(arrays: Mapping[str, Any], file: BinaryIO) -> None:
    """Does what `np.savez` does, which in older releases leaves its archive open when the disk is full."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def restore_arrays(targets: Mapping[str, np.ndarray], stored: Mapping[str, np.ndarray]) -> None:
    """Copies each target's namesake into it. The kernels check no index, so the shapes are checked here."""
    for name, target in targets.items():
        if name not in stored or stored[name].shape != target.shape:
            raise InputError(f"the checkpoint's {name} do not fit its problem")
        target[:] = stored[name]


def read_tensors(path: Path | IO) -> dict[str, Any]:
    import torch  # SA and SQA never get here

    return torch.load(path, map_location="cpu", weights_only=True)


def read_trainer_checkpoint(path: Path) -> dict[str, Any] | None:
    """Returns a sound checkpoint that a user's own Trainer saved of a protocol, and None for any other
    file.
    """
    if path.suffix == ".npz" or not zipfile.is_zipfile(path):
        return None
    try:
        with zipfile.ZipFile(path) as archive:
            checkpoint = {} if archive.testzip() else read_tensors(path)
    except pickle.UnpicklingError:
        raise InputError(f"{path} holds more than plain data, and opening it could run code") from None
    except Exception:  # `read_arrays` says what is wrong with it
        return None
    if not isinstance(checkpoint, dict) or RUN_KEY in checkpoint:
        return None
    return checkpoint if "_extra_state" in checkpoint.get("state_dict", ()) else None


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """Returns the arrays that describe the run, and for SA and SQA the chains too."""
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
