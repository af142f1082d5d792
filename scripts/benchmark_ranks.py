"""Times four instances on one rank and on two, each of one thread, and compares their answers."""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time

from lit_anneal.record.folder import RunFolder
from lit_anneal.record.result import Result
from lit_anneal.util.text import table

CASES = {
    "frontier, EA 30x30": "problem.size=30 anneal.n_annealing=400",
    "frontier, EA 60x60": "problem.size=60 anneal.n_annealing=400",
    "RNN, EA 10x10": "config=paper/ea10 anneal.n_warmup=100 anneal.n_annealing=30 eval.samples=1000",
    "SA, EA 30x30": "problem.size=30 protocol=sa anneal.n_annealing=8000",
}


def run(settings: str, ranks: int) -> tuple[Result, float]:
    """With the seconds of the whole command."""
    with tempfile.TemporaryDirectory() as folder:
        own = ["problem.instances=4", "threads=1", "trainer.accelerator=cpu", f"trainer.devices={ranks}"]
        command = [sys.executable, "-m", "lit_anneal", *settings.split(), *own, "wandb.mode=disabled"]
        began = time.perf_counter()
        subprocess.run([*command, f"out={folder}"], check=True, capture_output=True)
        return RunFolder(folder).read_result(), time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats
    rows = []
    for name, settings in CASES.items():
        pairs = [(run(settings, 1), run(settings, 2)) for _ in range(repeats)]
        one, two = (statistics.median(pair[k][0].anneal_seconds for pair in pairs) for k in (0, 1))
        whole = statistics.median(first[1] / second[1] for first, second in pairs)
        is_same = all(first[0].instances == second[0].instances for first, second in pairs)
        rows.append([name, round(one, 2), round(two, 2), round(one / two, 2), round(whole, 2), is_same])
    print(table(["case", "one rank, s", "two, s", "gain", "with start-up", "same answers"], rows))


if __name__ == "__main__":
    main()
