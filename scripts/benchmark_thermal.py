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

Case = tuple[str, Problem, float, float | None, float]  # with its temperature, ln Z if known, and seconds
BAR_LOG_Z = 1332.796  # of cubic_glass((16, 5, 5)) at T = 0.5, by transfer matrix


def cubic_glass(shape: tuple[int, int, int]) -> Problem:
    """Gaussian couplings. It is periodic, but for the long axis of a bar."""
    site = np.arange(np.prod(shape)).reshape(shape)
    random = np.random.default_rng(1)
    pairs = np.concatenate(
        [np.stack([site, np.roll(site, -1, axis)], -1).reshape(-1, 2) for axis in range(3)]
    )
    is_kept = (shape[0] == shape[1]) | (pairs[:, 0] - pairs[:, 1] < site[0].size)
    return lit_anneal.from_couplings({(i, j): random.normal() for i, j in pairs[is_kept].tolist()})


def cases(options: argparse.Namespace) -> Iterator[Case]:
    for name in ("Grids_11", "Grids_15", "Grids_18", "Segmentation_11") if options.instances else ():
        problem, log10_z = published(options.instances, name)
        yield name, problem, 1.0, log10_z * np.log(10), 5
    for side, temperature, seconds in ((32, 0.5, 5), (32, 0.3, 5), (100, 0.5, 60)):
        problem = generate(ProblemConfig("ea", side, couplings="gaussian"), 1)
        yield f"Gaussian {side}^2", problem, temperature, by_kac_ward(problem, side, temperature), seconds
    yield "Gaussian 16 x 5 x 5", cubic_glass((16, 5, 5)), 0.5, BAR_LOG_Z, 15
    yield "Gaussian 8^3", cubic_glass((8, 8, 8)), 0.5, None, 15
    yield "Gaussian 10^3", cubic_glass((10, 10, 10)), 0.5, None, 60
    yield "SK 100", generate(ProblemConfig("sk", 100), 1), 0.5, None, 5
    random = np.random.default_rng(1)
    graph = nx.random_regular_graph(3, 1000, 1)
    yield (
        "3-regular 1000",
        lit_anneal.from_couplings({edge: random.normal() for edge in graph.edges}),
        0.5,
        None,
        15,
    )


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
            ", ".join(
                f"{p.log_z - (log_z or 0):+.4f} ({p.log_z_error:.4f}){'*' * (not p.reliable)}" for p in points
            )
        )
        print(name, protocol, row[-1], *(doubt for point in points for doubt in point.doubts), flush=True)
    return row


def effective_shares(stretch: float) -> Iterator[list]:
    """On periodic 16 x 16 ferromagnets, beside those published for the masked diffusion neural sampler."""
    for states, seconds, published_shares in (
        (None, 120, {0.28: 0.962, 0.4407: 0.933, 0.6: 0.981}),
        (3, 300, {0.5: 0.983, 1.005: 0.875, 1.2: 0.933}),
    ):
        problem = generate(ProblemConfig("ea", 16, couplings="ferro", periodic=True, states=states), 1)
        for beta, share in published_shares.items():
            result = lit_anneal.solve(problem, final_temperature=1 / beta, time_limit=seconds * stretch)
            point = result.instances[0].thermal_curve[-1]
            yield [
                "Potts" if states else "Ising",
                beta,
                seconds * stretch,
                round(point["effective_samples"] / point.samples, 4),
                share,
            ]


def large_case(seed: int) -> tuple[Problem, float, float]:
    """An open lattice of up to 3,600 spins, a temperature, and ln Z there."""
    random = np.random.default_rng(seed)
    side = int(random.integers(25, 61))
    temperature = float(random.uniform(0.4, 1.5))
    problem = generate(ProblemConfig("ea", side, couplings="gaussian"), seed)
    return problem, temperature, by_kac_ward(problem, side, temperature)


def narrow_case(seed: int) -> tuple[Problem, float, float]:
    """A problem that is just narrow enough for elimination, a temperature, and ln Z there."""
    random = np.random.default_rng(seed)
    field = random.choice([0, 0, 0.3])
    couplings = str(random.choice(["gaussian", "gaussian", "pm1", "ferro"]))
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
    temperature = float(problem.scale * 10 ** random.uniform(-1, 0))
    exact = lit_anneal.solve(problem, protocol="exact", final_temperature=temperature)
    return problem, temperature, exact.instances[0].thermal_curve[0].log_z


def coverage(protocol: str, count: int, seconds: float, threads: int | None) -> list:
    """A run gets a tenth to all of the `seconds`, so that some fall short; a large one, ten times that."""
    rows = []
    for seed in range(count):
        is_large = seed % 10 == 9
        problem, temperature, log_z = (large_case if is_large else narrow_case)(seed)
        limit = seconds * (1 + 9 * is_large) * 10 ** np.random.default_rng([seed, 1]).uniform(-1, 0)
        result = lit_anneal.solve(
            problem,
            protocol=protocol,
            final_temperature=temperature,
            seed=seed,
            time_limit=limit,
            threads=threads,
        )
        point = result.instances[0].thermal_curve[0]
        rows.append((point.reliable, abs(point.log_z - log_z), point.log_z_error))
        print(
            seed,
            problem.n,
            f"{point.log_z - log_z:+.3g}",
            f"{point.log_z_error:.3g}",
            *point.doubts,
            sep="; ",
            flush=True,
        )
    is_reliable, misses, errors = map(np.array, zip(*rows))
    bars = (misses / errors)[is_reliable]
    is_close = misses <= 0.02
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
    parser.add_argument("--shares", action="store_true", help="the effective share of the samples instead")
    chosen = parser.parse_args()
    if chosen.shares:
        print(
            table(
                ["model", "beta", "seconds", "effective share", "published"], effective_shares(chosen.stretch)
            )
        )
    elif chosen.coverage:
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
        print("the estimate, less the truth if that is known (the reported error); * was flagged unreliable")
