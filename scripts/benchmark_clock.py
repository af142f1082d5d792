"""Compares all solvers at equal wall time and on equal cores. It needs the `bench` extra."""

import argparse
import sys
from pathlib import Path

from benchmarking import clock

import lit_anneal
from lit_anneal.cli import exit_status, say
from lit_anneal.config.schema import ProblemConfig
from lit_anneal.cores import available_cores
from lit_anneal.problems.generators import generate
from lit_anneal.source import reference
from lit_anneal.studies.summary import write_rows

FAMILIES = {
    "EA 40x40": (ProblemConfig("ea", 40), "paper/ea40"),
    "EA 10x10x10": (ProblemConfig("ea", 10, couplings="gaussian", dim=3, periodic=True), None),
    "SK 100": (ProblemConfig("sk", 100), "paper/sk100"),
    "SK 1000": (ProblemConfig("sk", 1000), None),
    "Wishart 32, alpha 0.5": (ProblemConfig("wishart", 32), "paper/wishart32"),
    "Wishart 32, alpha 0.25": (ProblemConfig("wishart", 32, alpha=0.25), "paper/wishart32"),
}


def benchmark(options: argparse.Namespace) -> int:
    entries = []
    for family, (config, preset) in FAMILIES.items():
        for index in range(options.instances):
            problem = generate(config, config.seed + index)
            ground = reference(config, problem, index, generated=True)
            entries.append(clock.Entry(family, problem, ground.energy if ground else None, preset))
    for argument in options.files:
        path, _, best = (argument, "", "") if Path(argument).exists() else argument.rpartition("=")
        for problem in lit_anneal.load_all(path or argument, options.format):
            entries.append(
                clock.Entry(problem.name, problem, problem.objective(float(best)) if best else None)
            )
    rows = clock.compare(entries, sorted(options.seconds), options.cores, say)
    options.out.mkdir(parents=True, exist_ok=True)
    write_rows(options.out / "clock.csv", rows, digits=12)
    clock.plot(rows, options.out / "clock.png")
    say(clock.standings(rows))
    return 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "files", nargs="*", metavar="FILE[=BEST]", help="your problems, and their best known values"
    )
    parser.add_argument("--format", help="of the files, if they do not say")
    parser.add_argument("--seconds", type=float, nargs="+", default=[0.2, 0.6, 2.0])
    parser.add_argument("--instances", type=int, default=3, help="of each generated family")
    parser.add_argument("--cores", type=int, default=available_cores())
    parser.add_argument("--out", type=Path, default=Path("runs/clock"))
    sys.exit(exit_status(lambda: benchmark(parser.parse_args())))
