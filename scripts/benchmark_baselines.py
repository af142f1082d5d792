"""Times our SA and SQA against dwave-samplers and OpenJij, per flip attempt. It needs the `bench` extra."""

import os

os.environ["OMP_NUM_THREADS"] = "1"  # the peers get one thread, as we do; it must be set before they load

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import openjij
from benchmarking.peers import as_dimod
from dwave.samplers import SimulatedAnnealingSampler

import lit_anneal
from lit_anneal.config.schema import ProblemConfig
from lit_anneal.mcmc.replicas import Replicas
from lit_anneal.ocean import AnnealSampler
from lit_anneal.problems.generators import generate
from lit_anneal.util.text import table

RUNS = 64
SLICES = 20
SA_SWEEPS = 10_000
SQA_SWEEPS = 100
CALLS: tuple[dict[str, Any], ...] = (
    {},
    {"num_reads": 2},
    {"num_reads": 10},
    {"num_reads": 100},
    {"num_sweeps": 10, "num_reads": 1000},
    {"num_sweeps": 1000},
    {"num_sweeps": 1000, "num_reads": 10},
)


def fastest(action: Callable[[], Any], repeats: int) -> float:
    durations = []
    for _ in range(repeats):
        began = time.perf_counter()
        action()
        durations.append(time.perf_counter() - began)
    return min(durations)


def dwave_sa(model: Any, start: float, sweeps: int) -> None:
    betas = 1 / np.linspace(start, 1e-8, sweeps)
    SimulatedAnnealingSampler().sample(
        model, num_reads=RUNS, seed=1, beta_schedule_type="custom", beta_schedule=betas
    )


def openjij_sqa(model: Any, start: float, sweeps: int) -> None:
    """Its Hamiltonian is s H - (1 - s) X, so these s and beta give our field at PT = 1."""
    schedule = [
        [float(1 / (1 + field)), float(SLICES * (1 + field)), 1] for field in np.linspace(start, 1e-8, sweeps)
    ]
    openjij.SQASampler().sample(model, schedule=schedule, trotter=SLICES, num_reads=RUNS, sparse=True)


def our_seconds(problem: lit_anneal.Problem, method: str, start: float, threads: int) -> float:
    if method == "SA":
        schedule = {
            "temperature": start * problem.scale,
            "n_warmup": 0,
            "n_annealing": SA_SWEEPS // 10,
            "n_train": 10,
        }
        options: dict[str, Any] = {"protocol": "sa", "runs": RUNS, "threads": threads, "anneal": schedule}
        return min(lit_anneal.solve(problem, **options).anneal_seconds for _ in range(7))
    replicas = Replicas([problem], RUNS, SLICES, 0, threads)  # OpenJij has no pre-anneal, so ours is left out
    fields = np.linspace(start, 1e-8, SQA_SWEEPS) * problem.scale
    return fastest(lambda: replicas.quantum_sweeps(fields, problem.scale), 7)


def sampler_calls(name: str, model: Any) -> list:
    """Each call's time over dwave-samplers'. Plain SA's energies differ only by luck, so go unmarked."""
    cells = []
    repeats = 15 if len(model) < 100 else 3
    for options in CALLS:
        calls = [
            partial(kind().sample, model, seed=1, **options)
            for kind in (SimulatedAnnealingSampler, AnnealSampler)
        ]
        theirs, ours = np.min([[fastest(call, 1) for call in calls] for _ in range(repeats)], 0)
        is_higher = "num_sweeps" not in options and calls[1]().first.energy > calls[0]().first.energy + 1e-9
        cells.append(f"{ours / theirs:.2f} of {1e3 * theirs:.3g} ms" + " (higher)" * bool(is_higher))
    return [name, *cells]


def main() -> None:
    rows = []
    for name, config, start in (
        ("EA 40x40", ProblemConfig("ea", 40), 1.0),
        ("SK 100", ProblemConfig("sk", 100), 2.0),
    ):
        problem = generate(config, seed=1)
        for method, peer, sweeps, slices in (
            ("SA", dwave_sa, SA_SWEEPS, 1),
            ("SQA", openjij_sqa, SQA_SWEEPS, SLICES),
        ):
            run = partial(peer, as_dimod(problem), start)
            set_up = fastest(partial(run, 1), 2)
            theirs = (fastest(partial(run, sweeps), 1) - set_up) / (sweeps - 1)
            one, two = (our_seconds(problem, method, start, threads) / sweeps for threads in (1, 2))
            per_attempt = [round(seconds / (RUNS * slices * problem.n) * 1e9, 2) for seconds in (theirs, one)]
            rows.append([f"{method}, {name}", *per_attempt, round(theirs / one, 1), round(one / two, 2)])
    print(table(["case", "peer, ns", "ours, ns", "ratio", "two threads over one"], rows))
    models = {f"SK {n}": ProblemConfig("sk", n) for n in (2, 7, 30, 100, 300)} | {
        "EA 40x40": ProblemConfig("ea", 40)
    }
    rows = [sampler_calls(name, as_dimod(generate(config, 1))) for name, config in models.items()]
    print(table(["AnnealSampler, of dwave-samplers' time", *map(str, CALLS)], rows))


if __name__ == "__main__":
    main()
