"""Solves the paper's first 40 x 40 spin glass with the frontier ansatz, SA and the search."""

import argparse

import lit_anneal
from lit_anneal.config.schema import ProblemConfig
from lit_anneal.problems.generators import generate
from lit_anneal.util.text import table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--seconds", type=float, default=3.0, help="for each annealer; the search gets a tenth"
    )
    seconds = parser.parse_args().seconds
    problem = generate(ProblemConfig("ea", 40), seed=1)
    rows = []
    print(problem.describe())
    for name, protocol, limit in (
        ("neural annealing", "vca", seconds),
        ("simulated annealing", "sa", seconds),
        ("search (classical)", "search", seconds / 10),
    ):
        print(f"{name} for {limit:g} s (the first run also compiles its kernels)", flush=True)
        result = lit_anneal.solve(problem, protocol=protocol, time_limit=limit, progress=True)
        answer = result.instances[0]
        excess = max(0.0, round(answer.best_energy - (answer.ground_energy or 0.0), 6))
        rows.append(
            [name, round(result.anneal_seconds, 1), answer.unpolished_energy, answer.best_energy, excess]
        )
    rows.append([f"exact ({answer.ground_source})", None, None, answer.ground_energy, None])
    print(table(["solver", "seconds", "own best", "after the polish", "above exact"], rows))


if __name__ == "__main__":
    main()
