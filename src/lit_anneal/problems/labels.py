"""Variables' labels in JSON."""

import numbers
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ..util.errors import InputError
from ..util.text import excerpt


def label_to_json(label: Hashable) -> Any:
    if isinstance(label, tuple):
        return [label_to_json(part) for part in label]
    if label is None or isinstance(label, str | bool):
        return label
    if isinstance(label, numbers.Integral):
        return int(label)
    return label if isinstance(label, float) and np.isfinite(label) else repr(label)


def label_from_json(label: Hashable | list) -> Hashable:
    """Reads a label. JSON has no tuples, so a list stands for one."""
    if isinstance(label, dict):
        raise InputError(f"{excerpt(label)} cannot be a variable's label")
    return tuple(map(label_from_json, label)) if isinstance(label, list) else label


def distinct_texts(labels: Sequence[Hashable]) -> Sequence[Hashable]:
    """Returns the labels as text for a table.

    If two labels would read alike, as 1 and "1" do, all text gets quotes.
    """
    if isinstance(labels, range) or len({*map(str, labels)}) == len(labels):
        return labels
    return [f'"{label}"' if isinstance(label, str) else label for label in labels]
