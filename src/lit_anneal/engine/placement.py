"""This process's place in a job, known before torch is imported."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from ..util.cores import available_cores
from ..util.errors import require, warn

_FIRST_SPECIAL_STEP = 0xFFFFFFF0  # Slurm numbers a batch script and salloc's shell from here on


class Placement(NamedTuple):
    rank: int
    devices: int  # on each node
    nodes: int
    threads: int
    local_rank: int = 0  # which of its node's devices is this process's

    @property
    def ranks(self) -> int:
        return self.devices * self.nodes

    @property
    def is_one_device(self) -> bool:
        return self.ranks == 1

    @property
    def alone(self) -> "Placement":
        """The same device and threads, for anneals that no other rank takes part in."""
        return self._replace(rank=0, devices=1, nodes=1)


def is_under_torchrun() -> bool:
    return "TORCHELASTIC_RUN_ID" in os.environ


def _is_slurm_step() -> bool:
    """Says whether srun started this process.

    A batch script has its job's variables too, and counts as the first of its tasks, but has no step. A
    command that is typed into the shell of `salloc` or `srun --pty` inherits that shell's step.
    """
    environment = os.environ
    step = environment.get("SLURM_STEP_ID", environment.get("SLURM_STEPID"))
    if step is None:
        return "SLURM_JOB_ID" not in environment
    is_typed = "SLURM_PTY_PORT" in environment and environment.get("SLURM_TASK_PID") != str(os.getpid())
    return step.isdecimal() and int(step) < _FIRST_SPECIAL_STEP and not is_typed


def is_under_srun() -> bool:
    return int(os.environ.get("SLURM_NTASKS", 1)) > 1 and _is_slurm_step() and not is_under_torchrun()


def is_launched() -> bool:
    """Says whether something else has started every rank."""
    return is_under_torchrun() or is_under_srun() or "LOCAL_RANK" in os.environ


def warn_of_lost_cores(threads: int | None) -> None:
    asked = int(os.environ.get("SLURM_CPUS_PER_TASK") or 0)
    if _is_slurm_step() and available_cores() < min(asked, threads or asked):
        warn(
            f"the job has {asked} CPUs for each task, and this one may use {available_cores()}. "
            "From Slurm 22.05 "
            "to 23.11, srun does not inherit the number: give it --cpus-per-task=$SLURM_CPUS_PER_TASK"
        )


def tell_lightning_of_tasks(place: Placement) -> None:
    """Sets SLURM_NTASKS_PER_NODE. Lightning insists on a variable that srun sets only if asked."""
    os.environ.setdefault("SLURM_NTASKS_PER_NODE", str(place.devices))


def _own_cores(local_ranks: int) -> int:
    """Counts this rank's cores. srun may have bound each rank to its own cores already."""
    if not is_under_srun():
        return max(1, available_cores() // local_ranks)
    shared = int(os.environ.get("SLURM_CPUS_ON_NODE") or os.cpu_count() or 1) // local_ranks
    return max(1, min(available_cores(), int(os.environ.get("SLURM_CPUS_PER_TASK") or shared)))


def _devices_on_node(trainer: Mapping[str, Any], nodes: int) -> int:
    devices = trainer.get("devices", 1)
    if devices not in ("auto", -1):
        return max(1, len(devices) if isinstance(devices, list) else devices)
    if is_under_srun():
        return max(1, int(os.environ["SLURM_NTASKS"]) // nodes)
    if trainer.get("accelerator") == "cpu":
        return 1
    import torch

    return max(1, torch.cuda.device_count())


def _rank_and_layout(trainer: Mapping[str, Any]) -> tuple[int, int, int, int]:
    environment = os.environ
    nodes = trainer.get("num_nodes", 1)
    if is_under_torchrun():
        rank, local_rank, devices, ranks = (
            int(environment[name]) for name in ("RANK", "LOCAL_RANK", "LOCAL_WORLD_SIZE", "WORLD_SIZE")
        )
        return rank, local_rank, devices, ranks // devices
    devices = _devices_on_node(trainer, nodes)
    if (devices, nodes) == (1, 1):
        return 0, 0, 1, 1
    if not is_under_srun():
        require(
            (nodes == 1 and "LOCAL_RANK" not in environment)
            or {"MASTER_ADDR", "MASTER_PORT"} <= environment.keys(),
            "several nodes need srun, torchrun, or the variables MASTER_ADDR, MASTER_PORT and NODE_RANK",
        )
        node, local_rank = (int(environment.get(name, 0)) for name in ("NODE_RANK", "LOCAL_RANK"))
        return node * devices + local_rank, local_rank, devices, nodes
    tasks, rank, local_rank = (int(environment.get(f"SLURM_{n}", 0)) for n in ("NTASKS", "PROCID", "LOCALID"))
    require(
        tasks == devices * nodes,
        f"srun started {tasks} tasks, which must be trainer.devices times trainer.num_nodes",
    )
    return rank, local_rank, devices, nodes


def placement(trainer: Mapping[str, Any], threads: int | None) -> Placement:
    """Finds this process's place.

    torchrun's layout is taken as it is; otherwise `trainer.devices` and `trainer.num_nodes` decide.
    """
    rank, local_rank, devices, nodes = _rank_and_layout(trainer)
    return Placement(rank, devices, nodes, threads or _own_cores(devices), local_rank)
