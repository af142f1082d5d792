"""A sweep's cells, and the record of them in its folder."""

import hashlib
import itertools
import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..config.schema import Config
from ..record.folder import RunFolder
from ..runs.resume import is_incidental
from ..runs.settings import checked_config, collect
from ..util.errors import InputError
from ..util.files import write_text

MAX_CELLS = 10**5


class Cell(NamedTuple):
    labels: dict[str, str]  # what sets it apart in the summary
    settings: list[tuple[str, str]]

    @property
    def name(self) -> str:
        """Ends in a hash of the settings, so that a changed sweep never takes an old result for its own."""
        essential = [setting for setting in self.settings if not is_incidental(setting[0])]
        readable = re.sub(r"[^\w.-]+", "_", "-".join(self.labels.values()), flags=re.ASCII)[-60:].lstrip(".-")
        return f"{readable}-{hashlib.sha256(json.dumps(essential).encode()).hexdigest()[:8]}"

    @property
    def config(self) -> Config:
        return checked_config(collect(self.settings))

    def folder(self, sweep: Path) -> RunFolder:
        """Gives a negative first label the sign that `name` lacks, unless the folder exists without it."""
        is_negative = f"-{self.name}".startswith(next(iter(self.labels.values()), "") + "-")
        is_signed = is_negative and any(self.labels.values()) and not (sweep / self.name).exists()
        return RunFolder(sweep / (f"_-{self.name}" if is_signed else self.name))

    def arguments(self, sweep: Path, defaults: Sequence[str] = ()) -> list[str]:
        """Returns the arguments of the command that starts it or goes on with it."""
        group = os.environ.get("WANDB_RUN_GROUP") or sweep.name
        assignments = [f"{name}={value}" for name, value in self.settings]
        return [
            f"wandb.group={group}",
            "log.progress=false",
            *defaults,
            *assignments,
            "resume=auto",
            f"out={self.folder(sweep).path}",
        ]


def grid(
    common: Mapping[str, Any] | Sequence[tuple[str, Any]], axes: Mapping[str, Sequence[Any]]
) -> list[Cell]:
    """Returns one cell for each combination of the axes' values. A `config` axis is applied first."""
    base = [(name, str(value)) for name, value in (common.items() if isinstance(common, Mapping) else common)]
    cells = []
    for values in itertools.islice(itertools.product(*axes.values()), MAX_CELLS + 1):
        labels = dict(zip(axes, map(str, values)))
        first = [item for item in labels.items() if item[0] == "config"]
        cells.append(Cell(labels, first + base + [item for item in labels.items() if item[0] != "config"]))
    if len(cells) > MAX_CELLS:
        raise InputError(f"the grid has more than {MAX_CELLS:,} cells")
    return cells


def parse_axis(text: str) -> Sequence[int] | Sequence[str]:
    """Parses `a,b,c`, or `1..25` for a range of whole numbers."""
    if bounds := re.fullmatch(r"(\d{1,10})\.\.(\d{1,10})", text):
        values = range(int(bounds[1]), int(bounds[2]) + 1)
        if not 0 < len(values) <= MAX_CELLS:
            raise InputError(f"the range {text} must hold 1 to {MAX_CELLS:,} values")
        return values
    return list(dict.fromkeys(text.split(",")))


def select_cells(cells: Sequence[Cell], filters: Sequence[tuple[str, str]]) -> list[Cell]:
    """Returns the cells that have, for each filter's label, one of its values `a,b,c`."""
    chosen = list(cells)
    for label, text in filters:
        known = dict.fromkeys(cell.labels[label] for cell in cells if label in cell.labels)
        if not known:
            labels = dict.fromkeys(name for cell in cells for name in cell.labels)
            raise InputError(f"no cell has the label {label!r}; the labels are {', '.join(labels)}")
        values = text.split(",")
        if unknown := [value for value in values if value not in known]:
            raise InputError(f"no cell has {label} {unknown[0]!r}; its values are {', '.join(known)}")
        chosen = [cell for cell in chosen if cell.labels.get(label) in values]
    if not chosen:
        raise InputError(f"no cell has {' and '.join(map('='.join, filters))} together")
    return chosen


def record_cells(sweep: Path, cells: Sequence[Cell], fingerprints: Mapping[str, str]) -> None:
    record = {"format_version": 1, "cells": cells, "fingerprints": fingerprints}
    write_text(sweep / "sweep.json", json.dumps(record, indent=1))


def recorded_fingerprints(sweep: Path) -> dict[str, str]:
    try:
        return dict(json.loads((sweep / "sweep.json").read_text("utf-8"))["fingerprints"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def recorded_cells(sweep: Path) -> list[Cell]:
    try:
        return [Cell(*cell) for cell in json.loads((sweep / "sweep.json").read_text("utf-8"))["cells"]]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{sweep} is not a sweep's folder ({error})") from None
