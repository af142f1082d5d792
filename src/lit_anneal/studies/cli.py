"""The `lit-anneal-sweep` and `lit-anneal-plot` commands."""

import argparse
import shutil
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..cli import VERSION_LINE, exit_status, say
from ..config.keys import untyped
from ..config.loading import Setting, split_arguments
from ..record.folder import RunFolder
from ..util.errors import InputError, require
from .grid import as_axis, grid, parse_axis
from .sweep import LAUNCHERS, Launcher, run_sweep

_SWEEP_HELP = f"""usage: lit-anneal-sweep out=FOLDER grid.KEY=A,B,C ... [key=value ...]

Runs every combination of the grid's values and writes FOLDER/summary.csv. Run it again to go on.
Cells that measure at a temperature or field also give FOLDER/disorder.csv.

grid.KEY=A,B,C        an axis over any key of lit-anneal; 1..25 is a range
key=value             a setting for every cell
sweep.jobs=N          local processes at once, which share the cores (default 1)
sweep.launcher=NAME   {", ".join(LAUNCHERS)} (default local)
submitit.NAME=VALUE   for submitit, such as submitit.slurm_partition=gpu"""


def _sweep(settings: Iterable[Setting]) -> int:
    launcher = Launcher()
    axes = {}
    common = []
    folder = None
    for name, value in settings:
        section, _, key = name.partition(".")
        if section == "grid" and key not in ("out", "resume"):
            axes[key] = parse_axis(value)
        elif section == "submitit":
            launcher.parameters[key] = untyped(value)
        elif name == "sweep.launcher" and value in LAUNCHERS:
            launcher.kind = value
        elif name == "sweep.jobs" and value.isdecimal() and int(value) > 0:
            launcher.jobs = int(value)
        elif name == "out":
            folder = Path(value)
        elif section in ("sweep", "grid", "resume"):
            raise InputError(f"{name}={value} is not valid in a sweep; see --help")
        else:
            common.append((name, value))
    if folder is None or not axes:
        raise InputError("a sweep needs out=FOLDER and at least one grid.KEY=A,B; see --help")
    return 1 if run_sweep(folder, grid(common, axes), launcher, say) else 0


def multirun(arguments: Sequence[str]) -> int:
    """Runs Hydra's form of a sweep, in which each key that has several values is an axis."""
    settings = [as_axis(name, value) for name, value in split_arguments(arguments)]
    require(
        any(name.startswith("grid.") for name, _ in settings),
        "-m needs a key with several values, as in seed=0,1,2",
    )
    if any(name == "out" for name, _ in settings):
        return _sweep(settings)
    folder = RunFolder.fresh("sweep").path
    say(f"the sweep is in {folder}; to go on with it after a stop, add out={folder}")
    try:
        return _sweep([*settings, ("out", str(folder))])
    finally:
        if not (folder / "sweep.json").exists():  # its settings were refused
            shutil.rmtree(folder)


def sweep_main(arguments: Sequence[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else arguments
    if {"-h", "--help"} & set(arguments):
        say(_SWEEP_HELP)
        return 0
    if "--version" in arguments:
        say(VERSION_LINE)
        return 0
    return exit_status(lambda: _sweep(split_arguments(arguments)))


def _plot(options: argparse.Namespace) -> int:
    from .figures import plot  # Matplotlib is slow to import

    path = options.out or options.folder / "figure.png"
    plot(options.folder, path, options.y, options.x, options.per_spin)
    say(f"wrote {path}")
    return 0


def plot_main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("lit-anneal-plot", description="Draws a run or a sweep.")
    parser.add_argument("--version", action="version", version=VERSION_LINE)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, help="the figure's file (default: FOLDER/figure.png)")
    parser.add_argument(
        "--y", help="measured quantities, such as energy,overlap_distribution,structure_factor,state"
    )
    parser.add_argument("--x", help="a swept key, in place of the temperature or field")
    parser.add_argument(
        "--per-spin", action=argparse.BooleanOptionalAction, help="default: if the sizes differ"
    )
    options = parser.parse_args(arguments)
    return exit_status(lambda: _plot(options))
