"""Compares all solvers at equal real seconds and on equal cores. It needs the `bench` extra."""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarking import clock
from benchmarking.records import published

import lit_anneal
from lit_anneal.cli import exit_status, say
from lit_anneal.config.schema import ProblemConfig
from lit_anneal.problems.generators import generate
from lit_anneal.runs.source import reference
from lit_anneal.studies.summary import write_rows
from lit_anneal.util.cores import available_cores

# A generated problem, or a part of a public file's name.
PROBLEMS: dict[str, ProblemConfig | str] = {
    "2D glass, 40 x 40": ProblemConfig("ea", 40),
    "2D glass, 100 x 100": ProblemConfig("ea", 100, couplings="gaussian"),
    "3D glass, 10^3": "L10_seed110046",
    "3D glass, 14^3": "L14_seed502033",
    "G14": "G14",
    "G22": "G22",
    "G32": "G32",
    "G55": "G55",
    "SK 1000": ProblemConfig("sk", 1000),
    "Wishart 48": ProblemConfig("wishart", 48),
    "Chimera, 2,048": "droplet2048",
    "Pegasus P16": "P16_CBFM",
}
SIX_DIGITS = 5e-6  # the rounding of the coarsest published value
DRAWN = ("2D glass, 100 x 100", "3D glass, 14^3")


def entries(options: argparse.Namespace) -> Iterator[clock.Entry]:
    for argument in options.files:
        path, _, best = (argument, "", "") if Path(argument).exists() else argument.rpartition("=")
        for problem in lit_anneal.load_all(path or argument, options.format):
            yield clock.Entry(problem.name, problem, problem.objective(float(best)) if best else None)
    for name, source in () if options.files else PROBLEMS.items():
        if isinstance(source, ProblemConfig):
            ground = reference(source, problem := generate(source, source.seed), 0, generated=True)
            yield clock.Entry(name, problem, ground.energy if ground else None)
        elif options.instances:
            problem, best = published(options.instances, source)
            yield clock.Entry(name, problem, best, SIX_DIGITS * abs(best))


def benchmark(options: argparse.Namespace) -> int:
    chosen = [entry for entry in entries(options) if options.only in entry.name]
    rows = clock.compare(chosen, sorted(options.seconds), options.seeds, options.cores, say)
    options.out.mkdir(parents=True, exist_ok=True)
    write_rows(options.out / "clock.csv", rows, digits=12)
    names = [entry.name for entry in chosen]
    clock.plot(rows, DRAWN if {*DRAWN} <= {*names} else names, options.out / "clock.png")
    say(clock.standings(rows))
    return 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", metavar="FILE[=BEST]", help="your problems, in place of ours")
    parser.add_argument("--format", help="of the files, if they do not say")
    parser.add_argument("--instances", type=Path, help="a folder of public instances, with index.tsv files")
    parser.add_argument("--only", default="", help="a part of the names of the problems to run")
    parser.add_argument("--seconds", type=float, nargs="+", default=[0.3, 1.0, 3.0])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--cores", type=int, default=available_cores())
    parser.add_argument("--out", type=Path, default=Path("runs/clock"))
    sys.exit(exit_status(lambda: benchmark(parser.parse_args())))
