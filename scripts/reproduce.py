"""Runs one of the paper's experiments and draws its figure. Run it again to go on after a stop."""

import argparse
import sys
from pathlib import Path

from lit_anneal.cli import exit_status, say
from lit_anneal.config.keys import untyped
from lit_anneal.config.loading import split_arguments
from lit_anneal.studies.grid import Cell
from lit_anneal.studies.paper import EXPERIMENTS, SCALES, Scale
from lit_anneal.studies.paper_figures import FIGURES
from lit_anneal.studies.summary import write_rows
from lit_anneal.studies.sweep import LAUNCHERS, Launcher, run_sweep


def reproduce(options: argparse.Namespace) -> int:
    scale = Scale(options.scale, Path(__file__).resolve().parents[1] / "callbacks")
    parameters = {name: untyped(value) for name, value in split_arguments(options.submitit)}
    launcher, extra = Launcher(options.launcher, options.jobs, parameters), split_arguments(options.settings)
    unfinished = 0
    for name in EXPERIMENTS if options.experiment == "all" else [options.experiment]:
        sweep = options.out / f"{name}-{options.scale}"
        cells = [Cell(cell.labels, cell.settings + extra) for cell in EXPERIMENTS[name](scale)]
        missing = run_sweep(sweep, cells, launcher, say)
        if not missing:
            rows = FIGURES[name](sweep, options.out / f"{sweep.name}.png")
            say(f"wrote {write_rows(options.out / f'{sweep.name}.csv', rows, digits=3)} and its figure")
        unfinished += missing
    return 1 if unfinished else 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment", choices=[*EXPERIMENTS, "all"])
    parser.add_argument("settings", nargs="*", metavar="key=value", help="for every run")
    parser.add_argument("--scale", choices=SCALES, default="quick")
    parser.add_argument("--out", type=Path, default=Path("runs/paper"))
    parser.add_argument("--jobs", type=int, default=2, help="local processes at once")
    parser.add_argument("--launcher", choices=LAUNCHERS, default="local")
    parser.add_argument("--submitit", action="append", default=[], metavar="NAME=VALUE")
    sys.exit(exit_status(lambda: reproduce(parser.parse_intermixed_args())))
