"""Times each CUDA kernel beside our CPU kernels, and beside plain PyTorch on the same GPU.

Without a GPU it times the CPU alone. With --emulate it runs tiny cases in the emulator, which shows that
this script works and says nothing about speed.
"""

import argparse
import os
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, cast

import numpy as np
import torch

from lit_anneal.baselines.sweeping import SweepingEngine
from lit_anneal.config.loading import split_arguments
from lit_anneal.config.schema import Config
from lit_anneal.engine import gpus
from lit_anneal.engine.placement import Placement, placement
from lit_anneal.kernels.cuda.colouring import greedy_colours
from lit_anneal.problems.problem import Problem
from lit_anneal.runs.engines import engine_of
from lit_anneal.runs.planning import plan_run
from lit_anneal.runs.settings import checked_config, collect
from lit_anneal.runs.source import problem_groups
from lit_anneal.util.clock import quickest_call
from lit_anneal.util.text import table


class Case(NamedTuple):
    name: str
    settings: str
    size: int
    width: int  # the runs or samples of a step on a GPU
    h100_target: str = ""


class Planned(NamedTuple):
    config: Config
    problem: Problem
    place: Placement


GLASS = "problem.kind=ea problem.couplings=gaussian"
CUBE = f"{GLASS} problem.dim=3 problem.periodic=true"
SWEEPS = (
    Case("SA, 3D glass", f"protocol=sa {CUBE}", 16, 16384, "1e11"),
    Case("SA, a million spins", f"protocol=sa {CUBE}", 100, 1024),
    Case("SA, SK", "protocol=sa problem.kind=sk", 1000, 16384),
    Case("SQA, 2D glass", f"protocol=sqa {GLASS} baseline.slices=20", 40, 4096),
)
STEPS = (
    Case("VCA, subtree", f"{GLASS} train.estimator=subtree", 40, 4096, "0.5"),
    Case("VCA, score", f"{GLASS} train.estimator=score", 40, 4096, "0.5"),
    Case("VCA, hidden units", f"{GLASS} anneal.final_temperature=0.5 model.units=4", 16, 4096),
    Case("VQA", f"protocol=vqa {GLASS} anneal.final_field=1", 10, 4096),
)
CPU_RUNS = 64  # more would only take longer, at the same rate
EMULATED_SIZE = 3
EMULATED_WIDTH = 32


def planned(case: Case, *more: str) -> Planned:
    config = checked_config(
        collect(split_arguments([*case.settings.split(), f"problem.size={case.size}", *more]))
    )
    place = placement(config.trainer, config.threads)
    state = plan_run(config, problem_groups(config.problem), place)
    return Planned(state.configs[0], state.problems[0], place)


def step_seconds(run: Planned) -> float:
    return engine_of(run.config).time_step(run.config, [run.problem], run.place, {}).seconds


def torch_sweep(problem: Problem, runs: int, device: str) -> Callable[[], None]:
    """Returns a Metropolis sweep in PyTorch, which updates all the sites of one colour at once."""
    colour = greedy_colours(problem.matrix.indptr, problem.matrix.indices)
    parts = []
    for sites in (np.flatnonzero(colour == each) for each in np.unique(colour)):
        rows = problem.matrix[sites].tocoo()
        matrix = torch.sparse_coo_tensor(
            torch.tensor(np.stack(rows.coords)), torch.tensor(rows.data), rows.shape, check_invariants=True
        )
        parts.append((torch.from_numpy(sites).to(device), matrix.float().to_sparse_csr().to(device)))
    spins = torch.ones(problem.n, runs, device=device)

    def sweep() -> None:
        for sites, matrix in parts:
            cost = 2 * spins[sites] * (matrix @ spins)
            is_flipped = cost < -problem.scale * torch.rand_like(cost).log()
            spins[sites] *= 1 - 2 * is_flipped
        spins[0, 0].item()  # which waits for the device

    return sweep


def attempts_per_second(run: Planned) -> str:
    runs, slices = cast(SweepingEngine, engine_of(run.config)).runs_and_slices(run.config)
    return f"{run.problem.n * slices * runs / step_seconds(run):.2e}"


def sweep_rows(cases: list[Case], has_gpu: bool, torch_device: str) -> Iterator[list]:
    for case in cases:
        on_cpu = planned(case, "trainer.accelerator=cpu", f"baseline.runs={CPU_RUNS}")
        cuda = plain = ""
        if has_gpu:
            cuda = attempts_per_second(
                planned(case, "trainer.accelerator=cuda", f"baseline.runs={case.width}")
            )
        if has_gpu and on_cpu.config.protocol == "sa":
            seconds = quickest_call(torch_sweep(on_cpu.problem, case.width, torch_device))
            plain = f"{on_cpu.problem.n * case.width / seconds:.2e}"
        yield [
            case.name,
            on_cpu.problem.n,
            case.width,
            attempts_per_second(on_cpu),
            plain,
            cuda,
            case.h100_target,
        ]


def step_rows(cases: list[Case], has_gpu: bool) -> Iterator[list]:
    for case in cases:
        plan = partial(planned, case, f"train.samples={case.width}")
        runs = [plan("trainer.accelerator=cpu")]
        if has_gpu:
            runs += [plan("trainer.accelerator=cuda", f"model.backend={name}") for name in ("torch", "auto")]
        times = [f"{1e3 * step_seconds(run):.3g}" for run in runs]
        yield [case.name, runs[0].problem.n, case.width, *times, *[""] * (3 - len(times)), case.h100_target]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--emulate", action="store_true", help="tiny cases, in the emulator")
    parser.add_argument("--only", default="", help="a part of the names of the cases to run")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "Sparse CSR tensor support is in beta")
    sweeps, steps = ([case for case in cases if options.only in case.name] for cases in (SWEEPS, STEPS))
    if options.emulate:
        os.environ[gpus.EMULATION] = "1"
        sweeps, steps = (
            [case._replace(size=EMULATED_SIZE, width=EMULATED_WIDTH) for case in cases]
            for cases in (sweeps, steps)
        )
    has_gpu = options.emulate or torch.cuda.is_available()
    print(gpus.checked_gpu(0).name if has_gpu else "There is no GPU, so only the CPU is timed.")
    timings = ["our CPU kernels", "PyTorch on the GPU", "our CUDA kernels", "target on an H100"]
    rows = sweep_rows(sweeps, has_gpu, "cpu" if options.emulate else "cuda")
    print(table(["attempted flips a second", "spins", "runs on the GPU", *timings], list(rows)), end="\n\n")
    print(table(["ms for a step", "spins", "samples", *timings], list(step_rows(steps, has_gpu))))
    print("PyTorch's step is the sampling, the energies and the gradient. Ours also includes Adam.")


if __name__ == "__main__":
    main()
