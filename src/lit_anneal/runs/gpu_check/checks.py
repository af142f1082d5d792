"""Runs the checks on a GPU or on the emulator, and says which kernels are wrong."""

import argparse
import sys
from collections.abc import Callable, Iterator, Sequence

import torch

from ...engine.gpus import KERNELS_DIFFER, GpuUnavailable, require_gpus
from ...engine.placement import Placement
from ...kernels.cuda import source
from ...kernels.cuda.driver import CudaGpu
from ...kernels.cuda.emulator import Emulator
from ...kernels.cuda.gpu import CudaError, Gpu
from . import chains, frontier
from .cases import Comparisons, agree

Check = Callable[[Gpu, int], Comparisons]  # which takes a seed

CHECKS: tuple[Check, ...] = (
    chains.sparse_sweeps,
    chains.sweeps_with_ties,
    chains.dense_sweeps,
    chains.quantum_sweeps,
    frontier.sampling,
    frontier.weighted_samples,
    frontier.score_steps,
    frontier.subtree_steps,
    frontier.quantum_steps,
    frontier.likelihood_steps,
)
# Rounding may flip a borderline spin, after which all differs. A real fault fails every seed.
_SEEDS = 3
# The emulator's order of threads, and whether a unit's spins may be in shared memory.
_EMULATED_SETTINGS = ((0, True), (1, False), (2, True))


def _fault(gpu: Gpu, check: Check) -> str | None:
    """Returns what differs, unless all agrees for one of the seeds."""
    for seed in range(1, _SEEDS + 1):
        try:
            fault = next((f"{name} differ" for name, *pair in check(gpu, seed) if not agree(*pair)), None)
        except CudaError as error:
            return str(error)
        if fault is None:
            break
    return fault


def _settings(gpu: Gpu) -> Iterator[str]:
    """Sets the device up in each of the ways in which it is checked, and describes that."""
    usual = gpu.most_shared_words
    for order, is_shared in (
        _EMULATED_SETTINGS if isinstance(gpu, Emulator) else ((None, True), (None, False))
    ):
        gpu.most_shared_words = usual if is_shared else 0
        if isinstance(gpu, Emulator):
            gpu.order = order or 0
            gpu.is_guarded = True
        yield f"in {'shared' if is_shared else 'global'} memory" + (
            "" if order is None else f", order {order}"
        )
    gpu.most_shared_words = usual


def verdicts(gpu: Gpu, checks: Sequence[Check] = CHECKS) -> Iterator[tuple[str, str | None]]:
    """Yields each check's name, and its fault or None."""
    for setting in _settings(gpu):
        for check in checks:
            yield f"{check.__name__.replace('_', ' ')} {setting}", _fault(gpu, check)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description="Checks every CUDA kernel against its plain twin on the CPU."
    )
    parser.add_argument("--emulate", action="store_true", help="use the emulator, which needs only g++")
    parser.add_argument("--device", type=int, default=0, help="the GPU's number")
    options = parser.parse_args(arguments)
    torch.set_num_threads(1)
    try:
        if not options.emulate:
            require_gpus({"devices": [options.device]}, Placement(0, 1, 1, 1))
        gpu = Emulator(source.program()) if options.emulate else CudaGpu(source.program(), options.device)
    except (GpuUnavailable, CudaError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    for name, fault in verdicts(gpu):
        if fault:  # after a bad access, a GPU can run nothing more
            print(f"the CUDA kernels fail their check of {name}: {fault}", file=sys.stderr)
            return KERNELS_DIFFER
        print(f"ok: {name}", flush=True)
    print(f"every kernel agrees with its twin on {gpu.name}")
    return 0
