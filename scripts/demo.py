"""Anneals the paper's first 40 x 40 spin glass with the frontier ansatz and with SA, for equal times."""

import argparse

import lit_anneal
from lit_anneal.config.schema import ProblemConfig
from lit_anneal.problems.generators import generate
from lit_anneal.text import table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10.0, help="for each solver")
    seconds, problem, rows = parser.parse_args().seconds, generate(ProblemConfig("ea", 40), seed=1), []
    print(problem.describe())
    for name, protocol in (("neural annealing", "vca"), ("simulated annealing", "sa")):
        print(f"{name} for {seconds:g} s (the first run also compiles its kernels)", flush=True)
        result = lit_anneal.solve(problem, protocol=protocol, time_limit=seconds, progress=True)
        answer = result.instances[0]
        excess = max(0.0, round(answer.best_energy - (answer.ground_energy or 0.0), 6))
        rows.append([name, round(result.anneal_seconds, 1), answer.best_energy, answer.mean_energy, excess])
    rows.append([f"exact ({answer.ground_source})", None, answer.ground_energy, None, None])
    print(table(["solver", "seconds", "best energy", "mean energy", "best - exact"], rows))


if __name__ == "__main__":
    main()
