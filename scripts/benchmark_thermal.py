"""Errors in ln Z at equal time: the network beside annealed importance sampling."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from benchmarking.partition import by_kac_ward
from benchmarking.records import published

import lit_anneal
from lit_anneal.config.schema import ProblemConfig
from lit_anneal.problems.generators import generate
from lit_anneal.problems.problem import Problem
from lit_anneal.problems.states import all_states
from lit_anneal.util.text import table

Case = tuple[str, Problem, float, float, float]  # with its temperature, ln Z and seconds


def cases(options: argparse.Namespace) -> Iterator[Case]:
    for name in ("Grids_11", "Grids_15", "Grids_18", "Segmentation_11") if options.instances else ():
        problem, log10_z = published(options.instances, name)
        yield name, problem, 1.0, log10_z * np.log(10), 5
    for side, temperature, seconds in ((32, 1.0, 5), (32, 0.5, 5), (32, 0.3, 5), (100, 0.5, 60)):
        problem = generate(ProblemConfig("ea", side, couplings="gaussian"), 1)
        yield f"Gaussian {side}^2", problem, temperature, by_kac_ward(problem, side, temperature), seconds
    for seed in (1, 2) if options.only in "Gaussian 8^3" else ():
        cube = generate(ProblemConfig("ea", 8, dim=3, periodic=True, couplings="gaussian"), seed)
        long = lit_anneal.solve(cube, protocol="sa", final_temperature=0.5, time_limit=90, runs=64, seed=99)
        print(long.summary())
        yield f"Gaussian 8^3, seed {seed}", cube, 0.5, long.instances[0].thermal_curve[-1].log_z, 30


def compare(case: Case, options: argparse.Namespace) -> list:
    name, problem, temperature, log_z, seconds = case
    row: list = [name, temperature, seconds * options.stretch]
    for protocol in options.protocols:
        settings = {
            "protocol": protocol,
            "final_temperature": temperature,
            "time_limit": seconds * options.stretch,
        }
        results = (lit_anneal.solve(problem, seed=seed, **settings) for seed in range(options.seeds))
        points = [result.instances[0].thermal_curve[-1] for result in results]
        row.append(
            ", ".join(f"{p.log_z - log_z:+.4f} ({p.log_z_error:.4f}){'*' * (not p.reliable)}" for p in points)
        )
        print(name, protocol, row[-1], *(doubt for point in points for doubt in point.doubts), flush=True)
    return row


def coverage(protocol: str, count: int) -> list:
    """On small problems of every density, with and without fields, against enumeration."""
    verdicts = []
    for seed in range(count):
        random = np.random.default_rng(seed)
        n, temperature = int(random.integers(8, 19)), float(10 ** random.uniform(-0.7, 0.3))
        couplings = np.triu(random.normal(size=(n, n)) * (random.random((n, n)) < random.uniform(0.2, 1)), 1)
        problem = lit_anneal.from_couplings(couplings, random.normal(size=n) * random.choice([0, 0.2, 1]))
        log_z = np.logaddexp.reduce(-problem.energy(all_states(n)) / temperature)
        result = lit_anneal.solve(problem, protocol=protocol, final_temperature=temperature, seed=seed)
        point = result.instances[0].thermal_curve[-1]
        verdicts.append(
            (point.reliable, point.reliable and abs(point.log_z - log_z) <= 2 * point.log_z_error)
        )
    return [protocol, count, *np.sum(verdicts, 0).tolist()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=Path, help="a folder of public instances, with index.tsv files")
    parser.add_argument("--only", default="", help="a part of the names of the problems to run")
    parser.add_argument("--protocols", nargs="+", default=["vca", "sa"])
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--stretch", type=float, default=1.0, help="multiplies every time limit")
    parser.add_argument("--coverage", type=int, metavar="PROBLEMS", help="check the error bars instead")
    chosen = parser.parse_args()
    if chosen.coverage:
        rows = [coverage(protocol, chosen.coverage) for protocol in chosen.protocols]
        print(table(["protocol", "problems", "called reliable", "of those, within two errors"], rows))
    else:
        rows = [compare(case, chosen) for case in cases(chosen) if chosen.only in case[0]]
        print(table(["problem", "T", "seconds", *chosen.protocols], rows))
        print("estimate - truth (the reported error); * was flagged unreliable")
