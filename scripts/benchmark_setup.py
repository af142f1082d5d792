"""How the time and memory before VCA's first step grow with the number of spins."""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import scipy.sparse as sp

import lit_anneal
from lit_anneal.config.schema import ProblemConfig
from lit_anneal.models.frontier.ordering import bounded_order
from lit_anneal.problems.generators import generate
from lit_anneal.text import table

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
    """Seconds and megabytes of a run with one step, beyond those of a tiny one."""

    def run(problem: lit_anneal.Problem) -> tuple[float, float]:
        began = time.perf_counter()
        lit_anneal.solve(problem, n_warmup=0, n_annealing=1, n_train=1, eval={"samples": 1})
        return time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3

    baseline = run(make(kind, 100))[1]
    bounded_order(make(kind, 100).matrix)  # loads the one kernel that a small problem does not need
    seconds, megabytes = run(make(kind, n))
    return seconds, megabytes - baseline


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[10**4, 10**5, 10**6])
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    options, rows = parser.parse_args(), []
    for kind in options.kinds:
        before = None
        for n in options.sizes:
            with ProcessPoolExecutor(1) as fresh:  # for a peak of memory that is this run's own
                now = fresh.submit(measure, kind, n).result()
            ratios = [f"{new / old:.1f}" for new, old in zip(now, before)] if before else [None, None]
            rows.append([kind, n, f"{now[0]:.2f}", f"{now[1]:.0f}", *ratios])
            before = now
    print(table(["graph", "spins", "seconds", "MB", "time ratio", "memory ratio"], rows))


if __name__ == "__main__":
    main()
