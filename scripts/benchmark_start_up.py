"""Times first runs, which compile their kernels, and second runs, here and in another checkout."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from lit_anneal.util.text import table

HERE = Path(__file__).resolve().parents[1]
SWEEP = "from lit_anneal.studies.cli import sweep_main; raise SystemExit(sweep_main())"
CASES = {
    "a file of four variables": ["{checkout}/train.py", "{checkout}/docs/example.csv"],
    "a tiny vca": ["{checkout}/train.py", "problem.size=4", "anneal.n_annealing=10"],
    "eight cells of half a second": ["-c", SWEEP, "grid.seed=1..8", "anneal.time_limit=0.5", "out=sweep"],
}


def seconds_of(arguments: list[str], checkout: Path, cache: str) -> float:
    """Runs Python in an empty folder, with the checkout's source and the given cache of kernels."""
    environment = os.environ | {"PYTHONPATH": str(checkout / "src"), "NUMBA_CACHE_DIR": cache}
    command = [sys.executable, *(argument.format(checkout=checkout) for argument in arguments)]
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
        return time.perf_counter() - start


def first_and_second(arguments: list[str], checkout: Path) -> list[float]:
    with tempfile.TemporaryDirectory() as cache:
        return [seconds_of(arguments, checkout, cache) for _ in range(2)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="a checkout of this project")
    parser.add_argument("--only", default="", help="a part of the cases' names")
    parser.add_argument("--rounds", type=int, default=3, help="the two take turns, and the medians count")
    options = parser.parse_args()
    if not (options.other / "src" / "lit_anneal").is_dir():
        parser.error(f"{options.other} has no src/lit_anneal")
    rows = []
    for name, arguments in CASES.items():
        if options.only in name:
            checkouts = (options.other.resolve(), HERE)
            rounds = [
                [first_and_second(arguments, each) for each in checkouts] for _ in range(options.rounds)
            ]
            theirs, ours = np.median(rounds, axis=0).tolist()
            for run, there, here in zip(("first", "second"), theirs, ours):
                rows.append([name, run, round(there, 1), round(here, 1), round(here / there, 2)])
    print(table(["case", "run", "seconds there", "seconds here", "ratio"], rows))


if __name__ == "__main__":
    main()
