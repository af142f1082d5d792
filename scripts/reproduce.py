"""Runs one of the paper's experiments and draws its figure. Run it again to go on after a stop."""

import argparse
import sys
from pathlib import Path

from lit_anneal.cli import exit_status, say
from lit_anneal.config.keys import untyped
from lit_anneal.config.loading import split_arguments
from lit_anneal.errors import InputError
from lit_anneal.studies.anneals import finished_anneals, read_table, write_table
from lit_anneal.studies.grid import Cell
from lit_anneal.studies.paper import EXPERIMENTS, SCALES, Scale
from lit_anneal.studies.paper_figures import FIGURES_OF_SWEEPS, FIGURES_OF_TABLES
from lit_anneal.studies.summary import write_rows
from lit_anneal.studies.sweep import LAUNCHERS, Launcher, run_sweep


def _is_wanted(cell: Cell, filters: list[str]) -> bool:
    return all(cell.labels.get(label) in values.split(",") for label, values in split_arguments(filters))


def run_experiment(name: str, options: argparse.Namespace) -> int:
    """Returns the number of cells that did not finish."""
    scale = Scale(options.scale, Path(__file__).resolve().parents[1] / "callbacks")
    parameters = {name: untyped(value) for name, value in split_arguments(options.submitit)}
    launcher, extra = Launcher(options.launcher, options.jobs, parameters), split_arguments(options.settings)
    cells = [Cell(cell.labels, cell.settings + extra) for cell in EXPERIMENTS[name](scale)]
    sweep = options.out / f"{name}-{options.scale}"
    figure = sweep.with_suffix(".png")
    if name in FIGURES_OF_SWEEPS:
        missing = run_sweep(sweep, cells, launcher, say)
        rows = [] if missing else FIGURES_OF_SWEEPS[name](sweep, figure)
    else:
        path = options.tables / f"{name}.csv" if options.tables else sweep / "anneals.csv"
        table = read_table(path) if options.tables and path.exists() else {}
        wanted = [cell for cell in cells if _is_wanted(cell, options.only)]
        if not wanted and options.experiment != "all":
            labels = dict.fromkeys(label for cell in cells for label in cell.labels)
            raise InputError(f"--only matches no cell of {name}, whose labels are {', '.join(labels)}")
        missing = run_sweep(sweep, [cell for cell in wanted if cell.name not in table], launcher, say)
        table |= finished_anneals(sweep, cells)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_table(path, table, cells)
        say(f"{path} holds {(count := sum(cell.name in table for cell in cells))} of {len(cells)} cells")
        rows = FIGURES_OF_TABLES[name](table, cells, figure) if count else []
    if rows:
        say(f"wrote {write_rows(sweep.with_suffix('.csv'), rows, digits=3)} and {figure}")
    return missing


def reproduce(options: argparse.Namespace) -> int:
    names = EXPERIMENTS if options.experiment == "all" else [options.experiment]
    return 1 if sum(run_experiment(name, options) for name in names) else 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment", choices=[*EXPERIMENTS, "all"])
    parser.add_argument("settings", nargs="*", metavar="key=value", help="for every run")
    parser.add_argument("--scale", choices=SCALES, default="quick")
    parser.add_argument("--out", type=Path, default=Path("runs/paper"))
    parser.add_argument(
        "--tables", type=Path, help="a folder of anneals that need not run again; it gets the new"
    )
    parser.add_argument(
        "--only", action="append", default=[], metavar="LABEL=VALUE,...", help="the cells to run"
    )
    parser.add_argument("--jobs", type=int, default=2, help="local processes at once")
    parser.add_argument("--launcher", choices=LAUNCHERS, default="local")
    parser.add_argument("--submitit", action="append", default=[], metavar="NAME=VALUE")
    sys.exit(exit_status(lambda: reproduce(parser.parse_intermixed_args())))
