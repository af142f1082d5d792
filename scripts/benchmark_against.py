"""Times the steps and sweeps of this checkout beside those of another, such as the last release."""

import argparse
import os
import subprocess
import sys
from pathlib import Path

from lit_anneal.util.text import table

STEPS = "anneal.n_annealing=1 eval.samples=64 anneal.n_warmup="
CASES = {
    "RNN, chain 128": f"config=paper/chain problem.size=128 {STEPS}500",
    "RNN, EA 10x10": f"config=paper/ea10 {STEPS}500",
    "RNN, EA 40x40": f"config=paper/ea40 {STEPS}40",
    "RNN, SK 100": f"config=paper/sk100 {STEPS}150",
    "RNN, Wishart 32": f"config=paper/wishart32 {STEPS}1000",
    "RNN under VQA, EA 10x10": f"config=paper/ea10 protocol=vqa {STEPS}60",
    "frontier, EA 10x10": "anneal.n_annealing=200 anneal.n_train=100 train.steps_per_batch=100",
    "frontier, EA 40x40": "problem.size=40",
    "frontier under VQA, EA 10x10": "protocol=vqa anneal.n_annealing=100",
    "SA, EA 40x40": "protocol=sa problem.size=40",
    "SA, SK 100": "protocol=sa problem.kind=sk problem.size=100 anneal.n_annealing=20000",
    "SQA, EA 40x40": "protocol=sqa problem.size=40",
    "search, EA 40x40": "protocol=search problem.size=40 anneal.time_limit=0.5",
}
WORKER = """
import contextlib, json, pathlib, sys, tempfile
from lit_anneal.cli import main
for line in sys.stdin:
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(sys.stderr):
        main([*line.split(), f"out={folder}", "wandb.mode=disabled", "log.progress=false"])
        result = json.loads(pathlib.Path(folder, "result.json").read_text())
    print(result["anneal_seconds"] / result["steps"], flush=True)
"""


def worker(checkout: Path) -> subprocess.Popen[str]:
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve() / "src")}
    pipe = subprocess.PIPE
    command = [sys.executable, "-c", WORKER]
    return subprocess.Popen(
        command, env=environment, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, text=True
    )


def step_seconds(process: subprocess.Popen[str], settings: str) -> float:
    assert process.stdin and process.stdout
    print(settings, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="a checkout of this project")
    parser.add_argument(
        "--rounds", type=int, default=5, help="the two take turns, and each one's fastest counts"
    )
    parser.add_argument("--only", default="", help="a part of the cases' names")
    options = parser.parse_args()
    rows = []
    if not (options.other / "src" / "lit_anneal").is_dir():
        parser.error(f"{options.other} has no src/lit_anneal")
    with worker(options.other) as other, worker(Path(__file__).parents[1]) as own:
        for name in (name for name in CASES if options.only in name):
            rounds = [
                [step_seconds(each, CASES[name]) for each in (other, own)] for _ in range(options.rounds)
            ]
            before, now = map(min, zip(*rounds))
            rows.append([name, round(before * 1e6, 1), round(now * 1e6, 1), round(now / before, 3)])
    print(table(["case", "the other, microseconds a step", "this one", "ratio"], rows))


if __name__ == "__main__":
    main()
