"""Variables' labels in JSON."""

import numbers
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from ..util.errors import InputError
from ..util.text import excerpt

CaseLabels = Mapping[Hashable, Sequence[Hashable]]  # by variable, the names of its values 0, 1, 2, ...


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


def named_values(
    labels: Sequence[Hashable], values: Sequence[float], cases: CaseLabels
) -> dict[Hashable, Any]:
    """Returns {label: value}, with a case's name in place of its number where it has one."""
    return {
        label: cases[label][int(value)] if label in cases else value for label, value in zip(labels, values)
    }


def numbered_values(given: Any, cases: CaseLabels) -> Any:
    """Undoes `named_values` for a user's mapping, in which a case may also be given by its number."""
    if not (cases and isinstance(given, Mapping)):
        return given
    return {
        label: cases[label].index(value) if value in cases.get(label, ()) else value
        for label, value in given.items()
    }


def cases_to_json(cases: CaseLabels) -> list[list[Any]]:
    return [[label_to_json(each) for each in (label, *names)] for label, names in cases.items()]


def cases_from_json(stored: list[list[Any]]) -> CaseLabels:
    return {label_from_json(label): [label_from_json(name) for name in names] for label, *names in stored}
