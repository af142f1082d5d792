"""Errors in ln Z at equal time: the network beside population annealing and annealed importance sampling."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
from benchmarking.partition import by_kac_ward
from benchmarking.records import published

import lit_anneal
from lit_anneal.config.schema import ProblemConfig
from lit_anneal.problems.generators import generate
from lit_anneal.problems.problem import Problem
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


def known_case(seed: int) -> tuple[Problem, float]:
    """A problem that is just narrow enough for elimination, and a temperature."""
    random = np.random.default_rng(seed)
    field, couplings = (
        random.choice([0, 0, 0.3]),
        str(random.choice(["gaussian", "gaussian", "pm1", "ferro"])),
    )
    family = ProblemConfig(random_field=field, couplings=couplings)
    kinds = [
        replace(family, size=int(random.integers(8, 19))),
        replace(family, size=int(random.integers(5, 10)), periodic=True),
        replace(family, size=4, dim=3),
        replace(family, kind="sk", size=int(random.integers(12, 23)), couplings="gaussian"),
        replace(family, size=int(random.integers(5, 9)), states=3),
        replace(family, kind="pspin", size=int(random.integers(30, 50)), density=1.0),
    ]
    if seed % 8 < len(kinds):
        problem = generate(kinds[seed % 8], seed)
    else:
        bar = nx.grid_graph([4, 4, int(random.integers(8, 25))])
        graph = (
            bar
            if seed % 8 == len(kinds)
            else nx.random_regular_graph(3, 2 * int(random.integers(30, 55)), seed)
        )
        problem = lit_anneal.from_couplings({edge: random.normal() for edge in graph.edges})
    return problem, float(problem.scale * 10 ** random.uniform(-1, 0))


def coverage(protocol: str, count: int, seconds: float, threads: int | None) -> list:
    """Each run gets between a tenth of the `seconds` and all of them, so that some fall short."""
    rows = []
    for seed in range(count):
        problem, temperature = known_case(seed)
        truth = (
            lit_anneal.solve(problem, protocol="exact", final_temperature=temperature)
            .instances[0]
            .thermal_curve[0]
        )
        limit = seconds * 10 ** np.random.default_rng([seed, 1]).uniform(-1, 0)
        result = lit_anneal.solve(
            problem,
            protocol=protocol,
            final_temperature=temperature,
            seed=seed,
            time_limit=limit,
            threads=threads,
        )
        point = result.instances[0].thermal_curve[0]
        rows.append((point.reliable, abs(point.log_z - truth.log_z), point.log_z_error))
        print(
            seed,
            problem.n,
            f"{point.log_z - truth.log_z:+.3g}",
            f"{point.log_z_error:.3g}",
            *point.doubts,
            sep="; ",
            flush=True,
        )
    is_reliable, misses, errors = map(np.array, zip(*rows))
    bars, is_close = (misses / errors)[is_reliable], misses <= 0.02
    return [
        protocol,
        count,
        len(bars),
        f"{np.mean(bars <= 3):.1%}",
        f"{bars.max():.1f}",
        int(is_close.sum()),
        f"{is_reliable[is_close].mean():.1%}",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=Path, help="a folder of public instances, with index.tsv files")
    parser.add_argument("--only", default="", help="a part of the names of the problems to run")
    parser.add_argument("--protocols", nargs="+", default=["vca", "pa", "sa"])
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--stretch", type=float, default=1.0, help="multiplies every time limit")
    parser.add_argument("--coverage", type=int, metavar="PROBLEMS", help="check the error bars instead")
    parser.add_argument("--threads", type=int, help="for --coverage")
    chosen = parser.parse_args()
    if chosen.coverage:
        rows = [
            coverage(protocol, chosen.coverage, 0.6 * chosen.stretch, chosen.threads)
            for protocol in chosen.protocols
        ]
        header = [
            "protocol",
            "problems",
            "reliable",
            "of those, within 3 errors",
            "most errors off",
            "within 0.02",
            "of those, reliable",
        ]
        print(table(header, rows))
    else:
        rows = [compare(case, chosen) for case in cases(chosen) if chosen.only in case[0]]
        print(table(["problem", "T", "seconds", *chosen.protocols], rows))
        print("estimate - truth (the reported error); * was flagged unreliable")
