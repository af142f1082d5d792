"""This process's place in a job, known before torch is imported."""

import os
from typing import NamedTuple

from ..config.schema import Config
from ..cores import available_cores


class Placement(NamedTuple):
    rank: int
    devices: int | str | list[int]
    nodes: int
    threads: int

    @property
    def is_one_device(self) -> bool:
        return (self.devices, self.nodes) == (1, 1)


def is_under_torchrun() -> bool:
    return "TORCHELASTIC_RUN_ID" in os.environ


def is_under_srun() -> bool:
    is_interactive = os.environ.get("SLURM_JOB_NAME") in ("bash", "interactive")
    return int(os.environ.get("SLURM_NTASKS", 1)) > 1 and not is_interactive and not is_under_torchrun()


def _own_cores(local_ranks: int) -> int:
    """srun may have bound each rank to its own cores already."""
    if not is_under_srun():
        return max(1, available_cores() // local_ranks)
    shared = int(os.environ.get("SLURM_CPUS_ON_NODE") or os.cpu_count() or 1) // local_ranks
    return max(1, min(available_cores(), int(os.environ.get("SLURM_CPUS_PER_TASK") or shared)))


def placement(config: Config) -> Placement:
    """torchrun's layout is taken as it is; otherwise `trainer.devices` and `trainer.num_nodes` decide."""
    environment, rank = os.environ, 0
    devices, nodes = config.trainer.get("devices", 1), config.trainer.get("num_nodes", 1)
    if is_under_torchrun():
        rank, devices = int(environment["RANK"]), int(environment["LOCAL_WORLD_SIZE"])
        nodes = int(environment["WORLD_SIZE"]) // devices
    local = len(devices) if isinstance(devices, list) else devices if isinstance(devices, int) else 1
    if not is_under_torchrun() and (devices, nodes) != (1, 1):
        node, within_node = (int(environment.get(name, 0)) for name in ("NODE_RANK", "LOCAL_RANK"))
        by_lightning = node * max(local, 1) + within_node
        rank = int(environment.get("SLURM_PROCID", 0)) if is_under_srun() else by_lightning
    return Placement(rank, devices, nodes, config.threads or _own_cores(max(local, 1)))
