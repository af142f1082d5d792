"""Runs the command line with its defaults and a time limit, on generated families or on your files."""

import argparse
import contextlib
import io
import resource
import sys
import tempfile
import time

import numpy as np

from lit_anneal import Result
from lit_anneal.cli import main as command_line
from lit_anneal.problems.ground import PUBLISHED_SK100
from lit_anneal.services.folder import RunFolder

FAMILIES = {  # settings, seeds, seconds each
    "ea40": ("problem.size=40", range(1, 26), 10),
    "sk100": ("problem.kind=sk problem.size=100", list(PUBLISHED_SK100), 5),
    "wishart32": ("problem.kind=wishart problem.size=32", range(1, 26), 5),
    "ea100": ("problem.size=100", [1], 120),
    "ea316": ("problem.size=316", [1], 20),
}


def run(*arguments: str) -> tuple[Result, float]:
    """The result, and the seconds spent on everything but annealing."""
    began = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        if status := command_line([*arguments, f"out={folder}", "wandb.mode=disabled", "log.progress=false"]):
            sys.exit(status)
        result = RunFolder(folder).read_result()
    return result, time.perf_counter() - began - result.anneal_seconds


def report_family(name: str, protocol: str, seconds: float | None) -> None:
    settings, seeds, usual_seconds = FAMILIES[name]
    common = [*settings.split(), f"protocol={protocol}", f"anneal.time_limit={seconds or usual_seconds}"]
    results, overheads = zip(*(run(*common, f"problem.seed={seed}") for seed in seeds))
    answers = [result.instances[0] for result in results]
    best = np.mean([(each.best_energy - each.ground_energy) / each.n for each in answers])
    mean = np.mean([each.residual_per_site for each in answers])
    step = sum(result.anneal_seconds for result in results) / sum(result.steps for result in results)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e9 / 1024
    )
    print(
        f"{name} {protocol}: {sum(each.solved for each in answers)} hits of {len(answers)}; "
        f"residual per spin {best:.2g} (best), {mean:.2g} (mean of samples); "
        f"{step * 1e3:.3g} ms a step; {max(overheads):.0f} s outside the anneal; peak {peak:.2f} GB so far",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="+", help=f"files, or any of: {', '.join(FAMILIES)}")
    parser.add_argument("--protocol", default="vca")
    parser.add_argument(
        "--seconds", type=float, help="for each instance (default: the family's, or 30 for a file)"
    )
    options = parser.parse_args()
    for name in options.problems:
        if name in FAMILIES:
            report_family(name, options.protocol, options.seconds)
        else:
            limit = f"anneal.time_limit={options.seconds or 30}"
            print(run(f"problem.path={name}", f"protocol={options.protocol}", limit)[0].summary(), flush=True)


if __name__ == "__main__":
    main()
