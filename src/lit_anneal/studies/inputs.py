"""Notices when the files behind a sweep's cell have changed since it ran."""

import functools
import hashlib
import itertools
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..config.plugins import files_of
from ..record.folder import RunFolder
from ..runs.resume import accepted_overrides, is_incidental
from ..runs.settings import checked_config, collect
from ..runs.source import problem_groups
from ..util.errors import InputError
from .grid import Cell


def fingerprints(cells: Sequence[Cell]) -> dict[str, str]:
    """Returns a hash of each cell's settings with every YAML file expanded, its problem file and its
    plug-ins.
    """

    @functools.cache
    def content(path: Path) -> str | None:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    found = {}
    for cell in cells:
        values = collect(cell.settings)
        config = checked_config(values)
        files = [Path(config.problem.path or ""), *files_of(config)]
        essential = sorted((name, value) for name, value in values.items() if not is_incidental(name))
        found[cell.name] = hashlib.sha256(json.dumps([essential, *map(content, files)]).encode()).hexdigest()
    return found


def _matches_its_run(cell: Cell, folder: RunFolder) -> bool:
    """Compares a cell that has no fingerprint on record with the settings and problem that its run stored."""
    values: dict[str, Any] = collect(cell.settings)
    try:
        config = folder.read_config()
        accepted = accepted_overrides(config, {**values, "problem.path": None, "out": None}, folder.path)
        if accepted.get("train.lr", config.train.lr) != config.train.lr and config.train.lr:
            return False
        if values.get("problem.path") is None:
            return True
        stored = folder.latest_state(lambda text: None)
        old = itertools.chain(*(stored[0] if stored else folder.read_plan()).groups)
        new = itertools.chain(*problem_groups(checked_config(values).problem))
        return all(before.hamiltonian.equals(now.hamiltonian) for before, now in zip(old, new, strict=True))
    except (InputError, ValueError):
        return False


def set_aside_outdated(
    sweep: Path,
    cells: Sequence[Cell],
    before: dict[str, str],
    now: dict[str, str],
    say: Callable[[str], None],
) -> None:
    """Moves the runs of cells whose inputs have changed to outdated/, so that those cells start afresh."""
    for cell in cells:
        folder = cell.folder(sweep)
        name = cell.name
        if not folder.config.exists():
            continue
        is_current = before[name] == now[name] if name in before else _matches_its_run(cell, folder)
        if is_current:
            continue
        places = (sweep / "outdated" / f"{name}-{copy}" for copy in itertools.count(1))
        place = next(place for place in places if not place.exists())
        place.parent.mkdir(exist_ok=True)
        with folder.locked():  # not from under a job that is still running
            folder.path.rename(place)
        say(f"the files behind {name} have changed; its old run is now in {place}")
