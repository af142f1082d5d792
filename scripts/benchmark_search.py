"""The search's time to the best known values, how that scales, and what each of its parts earns."""

import argparse
import contextlib
import resource
import time
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np
from benchmarking.planted import xorsat
from benchmarking.records import published, race, timed_search

import lit_anneal
from lit_anneal.config.schema import ProblemConfig
from lit_anneal.exact.ground import PUBLISHED_SK100
from lit_anneal.problems.generators import generate
from lit_anneal.problems.problem import Problem
from lit_anneal.runs.source import reference
from lit_anneal.search import arms, spaces
from lit_anneal.util.text import table

# Seconds allowed, and the tolerance of the published value.
FILES = {
    **dict.fromkeys(("G14", "G22", "G70", "G81"), (10, 0.0)),
    **dict.fromkeys(("G35", "G55", "G58"), (60, 0.0)),
    **dict.fromkeys(("L10_seed110046", "L10_seed228274", "L10_seed369954"), (3, 1e-4)),
    "L10_seed310411727": (10, 1e-3),
    **{f"L14_seed{seed}": (30, 0.015) for seed in (502033, 3210623, 4063355, 9551411, 9569658)},
    **dict.fromkeys(("droplet2048", "P8_RAU", "P16_CBFM", "Z3_RAU"), (10, 1e-4)),
}
# Seeds, seconds allowed, and the tolerance per spin.
GENERATED = {
    "EA 40x40": (ProblemConfig("ea", 40), range(1, 26), 1, 1e-9),
    "SK 100": (ProblemConfig("sk", 100), list(PUBLISHED_SK100), 1, 1e-7),
    "Wishart 32": (ProblemConfig("wishart", 32), range(1, 26), 1, 1e-9),
    "Wishart 50, alpha 0.2": (ProblemConfig("wishart", 50, alpha=0.2), range(1, 26), 1, 1e-9),
}
SIDES = (32, 100, 316, 1000)  # of the scaling
CLOSE = 1e-5  # per spin
PATIENCE = 300  # seconds
VARIANTS = ("whole", "breeding alone", "selection alone", "no selection", "no reheating", "frontier first")


def summary(name: str, limit: float, results: list[tuple[float, float, bool]]) -> list:
    gaps, seconds, hits = map(np.array, zip(*results))
    times = [f"{figure(seconds[hits]):.2f}" if hits.any() else None for figure in (np.median, np.max)]
    row = [name, limit, f"{hits.sum()} of {len(hits)}", *times, f"{gaps.max():.3g}"]
    print(*row, flush=True)
    return row


def records(options: argparse.Namespace) -> Iterator[list]:
    def attempt(
        problem: Problem, best: float, limit: float, slack: float, seed: int
    ) -> tuple[float, float, bool]:
        energy, seconds = race(timed_search(problem, limit, seed, options.threads), best + slack)
        return energy - best, seconds, energy <= best + slack

    for name, (limit, slack) in FILES.items() if options.instances else ():
        known = published(options.instances, name)
        limit = limit * options.stretch
        yield summary(name, limit, [attempt(*known, limit, slack, seed) for seed in range(options.seeds)])
    for name, (config, seeds, limit, slack) in GENERATED.items():
        results = []
        for seed in seeds:
            ground = reference(config, problem := generate(config, seed), seed - config.seed, generated=True)
            assert ground
            results.append(attempt(problem, ground.energy, limit, slack * problem.n, 0))
        yield summary(name, limit, results)
    yield summary("XORSAT 256", 1, [attempt(*xorsat(256, seed), 1, 0, 0) for seed in range(1, 26)])


def scaling(options: argparse.Namespace) -> Iterator[list]:
    """On open 2D lattices, where matching gives the optimum. SA gets the search's time, or a second."""
    for side in (SIDES[0], *SIDES):  # the first pass loads everything
        config = ProblemConfig("ea", side, couplings="gaussian")
        problem = generate(config, 1)
        began = time.perf_counter()
        ground = reference(config, problem, 0, generated=True)
        matching = time.perf_counter() - began
        assert ground
        goal = ground.energy + CLOSE * problem.n
        runs = [race(timed_search(problem, PATIENCE, k, options.threads), goal) for k in range(options.seeds)]
        seconds = float(np.median([seconds if energy <= goal else np.inf for energy, seconds in runs]))
        limit = float(np.clip(seconds, 1, PATIENCE))
        known = ground.energy
        sa = lit_anneal.solve(
            problem, protocol="sa", time_limit=limit, threads=options.threads, best_known=known
        )
        left = (sa.instances[0].unpolished_energy - known) / problem.n
        yield [problem.n, f"{seconds:.3g}", f"{left:.1e}", f"{matching:.3g}"]


def variant_energy(problem: Problem, variant: str, seconds: float, seed: int, threads: int) -> float:
    whole = spaces.PlainSpace.arms
    starts = []
    kept = {"breeding alone": slice(0, 1), "selection alone": slice(1, 2), "no selection": slice(1, 2)}
    kept["no reheating"] = slice(0, 2)

    def some_arms(space: spaces.PlainSpace, stream: np.ndarray) -> tuple:
        own, pilot = whole(space, stream)
        return own[kept.get(variant, slice(None))], pilot

    if variant == "frontier first":
        result = lit_anneal.solve(problem, time_limit=seconds / 4, seed=seed, threads=threads)
        seconds = 0.75 * seconds
        starts = [2 * (np.array(result.instances[0].best_state) > 0) - 1]
    with contextlib.ExitStack() as patches:
        patches.enter_context(mock.patch.object(spaces.PlainSpace, "arms", some_arms))
        if variant == "no selection":
            patches.enter_context(mock.patch.object(arms, "copy_runs", lambda *_: None))
        search = timed_search(problem, seconds, seed, threads)
        search.offer(starts)
        return race(search, -np.inf)[0]


def ablation(options: argparse.Namespace) -> Iterator[list]:
    problems = [generate(ProblemConfig("ea", 20, dim=3, periodic=True, couplings="gaussian"), 1)]
    problems += [generate(ProblemConfig("ea", 316, couplings="gaussian"), 1)]
    problems += [published(options.instances, "G58")[0]] if options.instances else []
    for problem in problems:
        energies = np.array(
            [
                [
                    variant_energy(problem, variant, options.ablation, seed, options.threads)
                    for seed in range(options.seeds)
                ]
                for variant in VARIANTS
            ]
        )
        yield [problem.name, *(f"{gap:.3g}" for gap in energies.mean(1) - energies.min())]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=Path, help="a folder of public instances, with index.tsv files")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--stretch", type=float, default=1, help="multiplies the files' time limits")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument(
        "--ablation", type=float, metavar="SECONDS", help="compare the search's parts instead"
    )
    parser.add_argument("--scaling", action="store_true", help="go up to 10^6 spins instead")
    chosen = parser.parse_args()
    if chosen.scaling:
        header = ["spins", f"seconds to {CLOSE} per spin", "SA's residual by then", "matching, seconds"]
        print(table(header, list(scaling(chosen))[1:]))
    elif chosen.ablation:
        print(table(["mean energy above the best seen", *VARIANTS], list(ablation(chosen))))
    else:
        print(
            table(["problem", "limit", "hits", "median seconds", "most", "worst gap"], list(records(chosen)))
        )
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB")
