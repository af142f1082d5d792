"""pandas objects, recognised without importing pandas. Their labels name the variables."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from ..util.errors import InputError, require
from ..util.text import excerpt

_EDGE_COLUMNS = ({"source", "target"}, {"from", "to"}, {"i", "j"}, {"u", "v"})


def is_frame(value: object) -> bool:
    return hasattr(value, "columns") and hasattr(value, "index")


def as_mapping(value: Any) -> Any:
    """Returns a Series as a dict, and anything else as it is."""
    if is_frame(value) or not (hasattr(value, "to_dict") and hasattr(value, "index")):
        return value
    require(value.index.is_unique, "the Series has a label twice")
    return value.to_dict()


def frame_matrix(frame: Any) -> tuple[list[Hashable], np.ndarray]:
    """Returns the labels, and the values with their columns in the order of the rows."""
    rows = frame.index.tolist()
    columns = frame.columns.tolist()
    numbered = list(range(len(rows)))
    if set(rows) != set(columns):
        names = {str(name).lower() for name in columns}
        if any(pair <= names for pair in _EDGE_COLUMNS):
            raise InputError("this DataFrame lists terms; pass it as frame.set_index([FIRST, SECOND])[VALUE]")
        by_text = {str(label): label for label in rows}
        if by_text.keys() == set(map(str, columns)):  # read_csv leaves the header's numbers as text
            columns = [by_text[str(label)] for label in columns]
        elif len(rows) == len(columns) and numbered in (rows, columns):
            rows = columns = columns if rows == numbered else rows
    if set(rows) != set(columns) or not len(set(rows)) == len(rows) == len(columns):
        raise InputError(
            f"the DataFrame must have the same labels, each once, on its rows {excerpt(rows)} and its "
            f"columns {excerpt(columns)}"
        )
    place = {label: k for k, label in enumerate(columns)}
    try:
        values = frame.to_numpy(np.float64)
    except (TypeError, ValueError):
        raise InputError("the DataFrame must hold numbers only") from None
    return rows, values[:, [place[label] for label in rows]]
