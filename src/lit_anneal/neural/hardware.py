"""Which device a fit runs on, and how it finds the ranks that it splits its samples with."""

import os
import signal
import sys
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import torch
from pytorch_lightning.plugins import environments
from pytorch_lightning.strategies import DDPStrategy

from ..engine.gpus import asks_for_gpu, gpu_index, is_emulated, sees_only_its_own_gpu
from ..engine.placement import Placement, is_under_srun, is_under_torchrun, tell_lightning_of_tasks
from ..engine.rendezvous import HANG_FACTOR, open_store
from ..util.errors import require, warn


class _TaskPerDevice(environments.SLURMEnvironment):
    """Each task counts as a node with one device, which also holds where it sees only its own GPU."""

    def local_rank(self) -> int:
        return 0

    def node_rank(self) -> int:
        return self.global_rank()

    def validate_settings(self, num_devices: int, num_nodes: int) -> None:
        """Does nothing, since `placement` has checked the tasks."""


class _PrivateDDP(DDPStrategy):
    """Hosts the ranks' store itself. Lightning would let the store listen on every interface."""

    def __init__(self, place: Placement, timeout: float, backend: str | None) -> None:
        self._place = place
        self._patience = timedelta(seconds=HANG_FACTOR * timeout)
        super().__init__(process_group_backend=backend, timeout=self._patience, broadcast_buffers=False)

    def setup_distributed(self) -> None:
        place = self._place
        cluster = self.cluster_environment
        if cluster and not torch.distributed.is_initialized():
            for name in ("GLOO_SOCKET_IFNAME", "NCCL_SOCKET_IFNAME") if place.nodes == 1 else ():
                os.environ.setdefault(name, "lo" if sys.platform == "linux" else "lo0")
            store = open_store(place, cluster.main_address, cluster.main_port, "gradients")
            torch.distributed.init_process_group(
                self._get_process_group_backend(), None, self._patience, place.ranks, place.rank, store
            )
        super().setup_distributed()

    def on_exception(self, exception: BaseException) -> None:
        """Kills the other ranks, since a hung one would otherwise outlive the job."""
        if is_lost_contact(exception) and self.launcher:
            self.launcher.kill(signal.SIGKILL)


def is_lost_contact(error: BaseException) -> bool:
    return isinstance(error, torch.distributed.DistError) or (
        isinstance(error, RuntimeError) and "gloo" in str(error)
    )


def _accelerator(trainer: Mapping[str, Any]) -> str:
    """Returns Lightning's accelerator. Planning has turned "auto" into "cuda" wherever that is to be used."""
    if asks_for_gpu(trainer):
        return "cpu" if is_emulated() else "cuda"
    asked = trainer.get("accelerator", "auto")
    return "cpu" if asked == "auto" else asked


def hardware_of(
    trainer: Mapping[str, Any], backend: str, place: Placement, timeout: float = 60
) -> tuple[dict[str, Any], environments.ClusterEnvironment]:
    """Returns the Trainer's arguments, and its cluster environment."""
    accelerator = _accelerator(trainer)
    require(
        backend != "cuda-graph" or (accelerator == "cuda" and place.is_one_device),
        "model.backend=cuda-graph needs a CUDA device, and ranks that do not split their samples",
    )
    arguments: dict[str, Any] = {
        "accelerator": accelerator,
        "devices": [gpu_index(trainer, place)] if accelerator == "cuda" else 1,
    }
    if place.is_one_device:
        return arguments | {"num_nodes": 1, "strategy": "auto"}, environments.LightningEnvironment()
    listed = trainer.get("devices")
    is_shut_in = accelerator == "cuda" and place.devices > 1 and sees_only_its_own_gpu()
    if is_shut_in and place.rank == 0:
        warn(
            "each task sees only its own GPU, as after --gpus-per-task=1, and NCCL may then fail; "
            "the gradients go through gloo, which is slower. Ask for --gpus-per-node instead"
        )
    arguments["strategy"] = _PrivateDDP(place, timeout, "gloo" if is_shut_in else None)
    if is_under_srun():
        tell_lightning_of_tasks(place)
        return arguments | {"num_nodes": place.ranks}, _TaskPerDevice(auto_requeue=False)
    has_list = isinstance(listed, list) and accelerator == "cuda"
    require(
        not has_list or len(listed or ()) == place.devices,
        f"trainer.devices lists {listed}, but torchrun started {place.devices} ranks on this node",
    )
    cluster = (
        environments.TorchElasticEnvironment if is_under_torchrun() else environments.LightningEnvironment
    )
    return arguments | {"devices": listed if has_list else place.devices, "num_nodes": place.nodes}, cluster()
