"""Compositions and rules: the network beside SA and population annealing, with only a time limit set."""

import argparse
import itertools
import runpy
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from benchmarking.masked_truth import log_z_by_transfer, shortest_tour

import lit_anneal
from lit_anneal import Problem
from lit_anneal.util.text import table

PROTEINS = (("HPHPPHHPHPPHPHHPPHPH", -9, 10), ("PPPHHPPHHPPPPPHHHHHHHPPHHPPPPHHPPHPP", -14, 40))
PERIODIC_LOG_Z = 28.5635  # of the periodic 6 x 6 ferromagnet at zero magnetisation and T = 2.269
CITIES = 20


class Case(NamedTuple):
    name: str
    problem: Problem
    options: dict[str, Any]
    truth: float  # ln Z, or the optimum
    seconds: float


def free_energy_cases(only: str) -> Iterator[Case]:
    small = lit_anneal.generate("ea", 6, couplings="ferro", periodic=True, composition=[18, 18])
    yield Case("6 x 6 periodic ferro, 18 up", small, {"final_temperature": 2.269}, PERIODIC_LOG_Z, 5)
    for couplings, ups, temperature in itertools.product(("gaussian", "ferro"), (36, 72), (1.0, 2.5)):
        name = f"12 x 12 {couplings}, {ups} up, T = {temperature:g}"
        if only in name:
            problem = lit_anneal.generate("ea", 12, couplings=couplings, composition=[144 - ups, ups])
            truth = log_z_by_transfer(problem, 12, temperature, ups)
            yield Case(name, problem, {"final_temperature": temperature}, truth, 30)


def tour_length(distance: torch.Tensor, cities: torch.Tensor) -> torch.Tensor:
    return distance[cities.long(), cities.long().roll(1, 1)].sum(1)


def optimum_cases(only: str, instance: int) -> Iterator[Case]:
    protein = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "lattice_protein.py"))["protein"]
    for sequence, optimum, seconds in PROTEINS:
        yield Case(f"protein of {len(sequence)}", protein(sequence), {}, optimum, seconds)
    if only not in "tour as a function, tour as factors":
        return
    points = torch.from_numpy(np.random.default_rng(instance).random((CITIES, 2)))
    distance = torch.cdist(points, points)
    shortest = shortest_tour(distance.numpy())
    permutation = {"composition": [1] * CITIES}
    function = lit_anneal.from_function(partial(tour_length, distance), CITIES, CITIES)
    yield Case("tour as a function", function, permutation, shortest, 30)
    legs = [((k, (k + 1) % CITIES), distance.numpy()) for k in range(CITIES)]
    yield Case("tour as factors", lit_anneal.from_factors([CITIES] * CITIES, legs), permutation, shortest, 30)


def answers(
    case: Case, protocol: str, chosen: argparse.Namespace, **more: Any
) -> Iterator[lit_anneal.Result]:
    for seed in range(chosen.seeds):
        limit = case.seconds * chosen.stretch
        yield lit_anneal.solve(
            case.problem, protocol=protocol, time_limit=limit, seed=seed, **case.options, **more
        )


def log_z_misses(case: Case, protocol: str, chosen: argparse.Namespace) -> str:
    points = [result.instances[0].thermal_curve[0] for result in answers(case, protocol, chosen)]
    cells = [f"{p.log_z - case.truth:+.4f} ({p.log_z_error:.4f}){'' if p.reliable else '*'}" for p in points]
    return ", ".join(cells)


def optima_found(case: Case, protocol: str, chosen: argparse.Namespace) -> str:
    """A run keeps its whole schedule, and stops when it first draws an optimum. Nothing is polished."""
    level = case.truth + 1e-9
    results = list(answers(case, protocol, chosen, polish=False, target=level))
    seconds = [result.anneal_seconds for result in results if result.best_objective <= level]
    typical = f", after {np.median(seconds):.2g} s" if seconds else ""
    return f"{len(seconds)} of {len(results)}{typical}"


def step_ratio(side: int) -> list:
    """Times the frontier's step with the estimator `score`, without a composition and with one."""
    problem = lit_anneal.generate("ea", side, couplings="gaussian")
    half = side * side // 2
    options: dict[str, Any] = {
        "estimator": "score",
        "n_warmup": 0,
        "n_annealing": 20,
        "n_train": 200_000 // side**2,
    }
    times = np.full(2, np.inf)
    for _, (column, composition) in itertools.product(range(3), enumerate((None, [half, half]))):
        result = lit_anneal.solve(problem, composition=composition, **options)
        times[column] = min(times[column], 1e3 * result.anneal_seconds / result.steps)
    return [f"{side} x {side}", f"{times[0]:.3g}", f"{times[1]:.3g}", f"{times[1] / times[0]:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("log_z", "optima", "step"))
    parser.add_argument("--only", default="", help="a part of the names of the problems to run")
    parser.add_argument("--protocols", nargs="+", default=["vca", "sa", "pa"])
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--instance", type=int, default=0, help="the seed of the cities")
    parser.add_argument("--stretch", type=float, default=1.0, help="multiplies every time limit")
    chosen = parser.parse_args()
    warnings.simplefilter("ignore", lit_anneal.InputWarning)
    if chosen.part == "step":
        print(table(["lattice", "ms, free", "ms, half up", "ratio"], [*map(step_ratio, (12, 40, 100))]))
        return
    is_thermal = chosen.part == "log_z"
    cases = free_energy_cases(chosen.only) if is_thermal else optimum_cases(chosen.only, chosen.instance)
    measure = log_z_misses if is_thermal else optima_found
    rows = [
        [
            case.name,
            case.seconds * chosen.stretch,
            *(measure(case, name, chosen) for name in chosen.protocols),
        ]
        for case in cases
        if chosen.only in case.name
    ]
    print(table(["problem", "seconds", *chosen.protocols], rows))


if __name__ == "__main__":
    main()
