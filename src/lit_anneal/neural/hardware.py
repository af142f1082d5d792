"""Which device a fit runs on, and how it finds the ranks that it splits its samples with."""

from collections.abc import Mapping
from typing import Any

import torch
from pytorch_lightning.plugins import environments
from pytorch_lightning.strategies import DDPStrategy

from ..engine.placement import Placement, is_under_srun, is_under_torchrun, tell_lightning_of_tasks
from ..util.errors import require, warn


class _TaskPerDevice(environments.SLURMEnvironment):
    """Each task counts as a node with one device, which also holds where it sees only its own GPU."""

    def local_rank(self) -> int:
        return 0

    def node_rank(self) -> int:
        return self.global_rank()

    def validate_settings(self, num_devices: int, num_nodes: int) -> None:
        """`placement` has checked the tasks."""


def _accelerator(trainer: Mapping[str, Any], backend: str, place: Placement, prefers_cpu: bool) -> str:
    asked = trainer.get("accelerator", "auto")
    if asked != "auto":
        return "cuda" if asked == "gpu" else asked  # which on a Mac would mean MPS
    if backend == "numba" or not torch.cuda.is_available():
        return "cpu"
    devices = trainer.get("devices", 1)
    if isinstance(devices, list) or not place.is_one_device or not prefers_cpu:
        return "cuda"
    if devices != 1:
        warn("the ranks run on the CPU, which should be faster here; trainer.accelerator=cuda uses the GPUs")
    return "cpu"


def _own_gpu(trainer: Mapping[str, Any], place: Placement) -> list[int]:
    listed = trainer.get("devices")
    if isinstance(listed, list) and listed:
        return [listed[place.local_rank % len(listed)]]
    has_own_view = is_under_srun() and torch.cuda.device_count() == 1
    return [0 if has_own_view else place.local_rank]


def hardware_of(
    trainer: Mapping[str, Any], backend: str, place: Placement, prefers_cpu: bool
) -> tuple[dict[str, Any], environments.ClusterEnvironment]:
    """The Trainer's arguments, and its cluster environment."""
    accelerator = _accelerator(trainer, backend, place, prefers_cpu)
    require(
        backend != "cuda-graph" or (accelerator == "cuda" and place.is_one_device),
        "model.backend=cuda-graph needs a CUDA device, and ranks that do not split their samples",
    )
    own: dict[str, Any] = {
        "accelerator": accelerator,
        "devices": _own_gpu(trainer, place) if accelerator == "cuda" else 1,
    }
    if place.is_one_device:
        return own | {"num_nodes": 1, "strategy": "auto"}, environments.LightningEnvironment()
    own["strategy"] = DDPStrategy(broadcast_buffers=False)
    if is_under_srun():
        tell_lightning_of_tasks(place)
        return own | {"num_nodes": place.ranks}, _TaskPerDevice(auto_requeue=False)
    if is_under_torchrun():
        return own | {
            "devices": place.devices,
            "num_nodes": place.nodes,
        }, environments.TorchElasticEnvironment()
    listed = trainer.get("devices")
    devices = listed if isinstance(listed, list) else place.devices
    return own | {"devices": devices, "num_nodes": place.nodes}, environments.LightningEnvironment()
