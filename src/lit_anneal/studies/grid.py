"""A sweep's cells, and the record of them in its folder."""

import hashlib
import itertools
import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..config.keys import takes_a_list
from ..config.schema import Config
from ..record.folder import RunFolder
from ..runs.resume import is_incidental
from ..runs.settings import checked_config, collect
from ..util.errors import InputError
from ..util.files import write_text
from ..util.text import excerpt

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


def _split_outside_brackets(text: str) -> list[str]:
    values = [""]
    depth = 0
    for character in text:
        depth += (character in "[{") - (character in "]}")
        if character == "," and depth <= 0:
            values.append("")
        else:
            values[-1] += character
    return values


def _whole_numbers(text: str) -> range | None:
    """Parses `1..25`, which includes both ends, or Hydra's `range(1,26)`, which may have a step."""
    if bounds := re.fullmatch(r"(\d{1,10})\.\.(\d{1,10})", text):
        return range(int(bounds[1]), int(bounds[2]) + 1)
    if not (text.startswith("range(") and text.endswith(")")):
        return None
    try:
        return range(*map(int, text[len("range(") : -1].split(",")))
    except (ValueError, TypeError):
        raise InputError(f"{excerpt(text)} must hold whole numbers, as in range(1,26)") from None


def parse_axis(text: str) -> Sequence[int] | Sequence[str]:
    """Parses `a,b,c`, whose values may be lists in brackets, or a range of whole numbers."""
    if (numbers := _whole_numbers(text)) is None:
        return list(dict.fromkeys(_split_outside_brackets(text)))
    if not numbers or numbers[MAX_CELLS:]:
        raise InputError(f"the range {text} must hold 1 to {MAX_CELLS:,} values")
    return numbers


def as_axis(name: str, text: str) -> tuple[str, str]:
    """Returns a setting of `-m` as one of a sweep: an axis if it has several values, and else as it is."""
    if text.startswith("choice(") and text.endswith(")"):
        text = text[len("choice(") : -1]
    values = _split_outside_brackets(text)
    is_of_a_cell = name.partition(".")[0] not in ("grid", "sweep", "submitit", "out")
    is_one_file = name in ("problem.path", "config") and os.path.exists(text)
    if is_one_file or not is_of_a_cell or (len(values) == 1 and _whole_numbers(text) is None):
        return name, text
    if takes_a_list(name) and not all(value.startswith("[") for value in values):
        raise InputError(
            f"with -m, {name}={text} is ambiguous, as the key takes a list: write [a,b] for one list, "
            "or [a],[b] for an axis"
        )
    return f"grid.{name}", text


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
