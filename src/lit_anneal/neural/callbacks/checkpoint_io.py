"""Lightning checkpoints that are written atomically and carry their run."""

from pathlib import Path
from typing import Any

import torch
from pytorch_lightning.plugins.io import TorchCheckpointIO

from ...engine.checkpoints import Checkpoints
from ...record.checkpoints import RUN_KEY, read_tensors, write_checkpoint
from ...util.files import write_atomically


class RunCheckpointIO(TorchCheckpointIO):
    def __init__(self, checkpoints: Checkpoints) -> None:
        self.checkpoints = checkpoints

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: str | Path, storage_options: object = None
    ) -> None:
        checkpoints = self.checkpoints
        arrays = (
            checkpoints.group_arrays() if Path(path) == checkpoints.model_path else checkpoints.run_arrays()
        )
        run = {name: torch.from_numpy(array) for name, array in arrays.items()}
        Path(path).parent.mkdir(parents=True, exist_ok=True)  # a plug-in may save in a folder of its own
        write = write_checkpoint if Path(path) == self.checkpoints.path else write_atomically
        write(Path(path), lambda file: torch.save(checkpoint | {RUN_KEY: run}, file))
        if Path(path) == checkpoints.path and checkpoints.are_many:
            checkpoints.delete_older()

    def load_checkpoint(
        self, path: str | Path, map_location: object = None, weights_only: bool | None = None
    ) -> dict[str, Any]:
        return read_tensors(Path(path))
