"""How the time and memory before VCA's first step grow with the number of spins."""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import psutil
import scipy.sparse as sp

import lit_anneal
from lit_anneal.config.schema import ProblemConfig
from lit_anneal.neural.models.frontier.ordering import bounded_order
from lit_anneal.problems.generators import generate
from lit_anneal.problems.programs.penalties import annealed_forms
from lit_anneal.util.text import table

KINDS = ("lattice", "cube", "random", "hubs")


def make(kind: str, n: int) -> lit_anneal.Problem:
    if kind in ("lattice", "cube"):
        dim = 2 if kind == "lattice" else 3
        return generate(ProblemConfig(size=round(n ** (1 / dim)), dim=dim), 1)
    random = np.random.default_rng(1)
    first = random.integers(0, n, 3 * n)
    second = (n * random.random(3 * n) ** (3 if kind == "hubs" else 1)).astype(int)  # a power law of degrees
    ends = np.minimum(first, second), np.maximum(first, second)
    return lit_anneal.from_couplings(sp.coo_array((random.normal(size=3 * n), ends), (n, n)))


def measure(kind: str, n: int) -> tuple[float, float]:
    """Seconds and megabytes to build the default model, once its kernels are loaded."""
    bounded_order(lit_anneal.Frontier([make(kind, 100)]).problems[0].matrix)
    problem = make(kind, n)
    before = psutil.Process().memory_info().rss
    began = time.perf_counter()
    lit_anneal.Frontier(annealed_forms([problem], soften=True), parents=48)
    problem.hamiltonian.scales([problem.hamiltonian], problem.scale)
    return time.perf_counter() - began, (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 - before
    ) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[10**4, 10**5, 10**6])
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    options = parser.parse_args()
    rows = []
    for kind in options.kinds:
        before = None
        for n in options.sizes:
            with ProcessPoolExecutor(1) as fresh:  # for a peak of memory that is this run's own
                now = fresh.submit(measure, kind, n).result()
            ratios = [f"{new / old:.1f}" for new, old in zip(now, before)] if before else [None, None]
            rows.append([kind, n, f"{now[0]:.2f}", f"{now[1]:.0f}", *ratios])
            print(*rows[-1], flush=True)
            before = now
    print(table(["graph", "spins", "seconds", "MB", "time ratio", "memory ratio"], rows))


if __name__ == "__main__":
    main()
