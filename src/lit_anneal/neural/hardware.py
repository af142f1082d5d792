"""Which device a fit runs on, and how it finds the ranks that it splits its samples with."""

from typing import Any

import torch
from pytorch_lightning.plugins import environments
from pytorch_lightning.strategies import DDPStrategy

from ..config.schema import Config
from ..errors import require, warn
from ..models.base import Ansatz
from ..models.families import family_of
from ..services.cluster import Placement, is_under_srun, is_under_torchrun, tell_lightning_of_tasks

_LAUNCH_SECONDS = 1e-5  # of one PyTorch operation on a GPU: a typical figure, not a measurement of ours
_LEAST_GAIN = 2  # for estimates this rough


class _TaskPerDevice(environments.SLURMEnvironment):
    """Each task counts as a node with one device, which also holds where it sees only its own GPU."""

    def local_rank(self) -> int:
        return 0

    def node_rank(self) -> int:
        return self.global_rank()

    def validate_settings(self, num_devices: int, num_nodes: int) -> None:
        """`placement` has checked the tasks."""


def gpu_pays(config: Config, model: Ansatz, threads: int) -> bool:
    """Whether a GPU should beat the CPU, by estimate."""
    if not (model.uses_kernels and str(config.trainer.get("precision", 32)).startswith("32")):
        return True
    cost = model.step_cost(config.train.samples or 1, bool(config.anneal.field))
    if cost is None:
        return True
    gpu_seconds = cost.gpu_seconds + cost.operations * _LAUNCH_SECONDS
    is_planned_for_cpu = family_of(config).prefers_cpu(config)
    return not is_planned_for_cpu and cost.kernel_seconds / threads > _LEAST_GAIN * gpu_seconds


def _accelerator(config: Config, place: Placement, model: Ansatz) -> str:
    asked = config.trainer.get("accelerator", "auto")
    if asked != "auto":
        return "cuda" if asked == "gpu" else asked  # which on a Mac would mean MPS
    if config.model.backend == "numba" or not torch.cuda.is_available():
        return "cpu"
    devices = config.trainer.get("devices", 1)
    if isinstance(devices, list) or not place.is_one_device or gpu_pays(config, model, place.threads):
        return "cuda"
    if devices != 1:
        warn("the ranks run on the CPU, which should be faster here; trainer.accelerator=cuda uses the GPUs")
    return "cpu"


def _own_gpu(config: Config, place: Placement) -> list[int]:
    listed = config.trainer.get("devices")
    if isinstance(listed, list) and listed:
        return [listed[place.local_rank % len(listed)]]
    has_own_view = is_under_srun() and torch.cuda.device_count() == 1
    return [0 if has_own_view else place.local_rank]


def hardware_of(
    config: Config, place: Placement, model: Ansatz
) -> tuple[dict[str, Any], environments.ClusterEnvironment]:
    """The Trainer's arguments, and its cluster environment."""
    accelerator = _accelerator(config, place, model)
    require(
        config.model.backend != "cuda-graph" or (accelerator == "cuda" and place.is_one_device),
        "model.backend=cuda-graph needs a CUDA device, and ranks that do not split their samples",
    )
    own: dict[str, Any] = {
        "accelerator": accelerator,
        "devices": _own_gpu(config, place) if accelerator == "cuda" else 1,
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
    listed = config.trainer.get("devices")
    devices = listed if isinstance(listed, list) else place.devices
    return own | {"devices": devices, "num_nodes": place.nodes}, environments.LightningEnvironment()
