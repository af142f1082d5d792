"""Runs one of the paper's experiments and draws its figure. Run it again to go on after a stop."""

import argparse
import sys
from pathlib import Path

from lit_anneal.cli import exit_status, say
from lit_anneal.config.keys import untyped
from lit_anneal.config.loading import split_arguments
from lit_anneal.studies.anneals import finished_anneals, read_table, write_table
from lit_anneal.studies.grid import Cell, select_cells
from lit_anneal.studies.paper import EXPERIMENTS, SCALES, Scale
from lit_anneal.studies.paper_figures import FIGURES_OF_SWEEPS, FIGURES_OF_TABLES
from lit_anneal.studies.summary import write_rows
from lit_anneal.studies.sweep import LAUNCHERS, Launcher, run_sweep


def _cells_of(name: str, options: argparse.Namespace) -> list[Cell]:
    scale = Scale(options.scale, Path(__file__).resolve().parents[1] / "callbacks")
    extra = split_arguments(options.settings)
    return [Cell(cell.labels, cell.settings + extra) for cell in EXPERIMENTS[name](scale)]


def run_experiment(name: str, cells: list[Cell], wanted: list[Cell], options: argparse.Namespace) -> int:
    """Returns the number of wanted cells that did not finish."""
    parameters = {name: untyped(value) for name, value in split_arguments(options.submitit)}
    launcher = Launcher(options.launcher, options.jobs, parameters)
    sweep = options.out / f"{name}-{options.scale}"
    figure = sweep.with_suffix(".png")
    if name in FIGURES_OF_SWEEPS:
        missing = run_sweep(sweep, wanted, launcher, say)
        rows = FIGURES_OF_SWEEPS[name](sweep, figure) if wanted == cells and not missing else []
    else:
        path = options.tables / f"{name}.csv" if options.tables else sweep / "anneals.csv"
        table = read_table(path) if options.tables and path.exists() else {}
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
    experiments = {name: _cells_of(name, options) for name in names}
    every_cell = [cell for cells in experiments.values() for cell in cells]
    chosen = {cell.name for cell in select_cells(every_cell, split_arguments(options.only))}
    missing = 0
    for name, cells in experiments.items():
        if wanted := [cell for cell in cells if cell.name in chosen]:
            missing += run_experiment(name, cells, wanted, options)
    return 1 if missing else 0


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
