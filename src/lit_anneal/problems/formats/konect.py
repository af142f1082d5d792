"""The two comments with which KONECT and the Network Repository start an edge list."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from ...util.errors import FileError
from ..problem import MAX_VARIABLES
from .directives import reported
from .document import Document
from .listing import Listed, read_listing

_KIND = re.compile(r"%\s*(sym|asym|bip)\b[ \t,;]*(\w*)", re.I)
_SIZES = re.compile(r"%\s*(\d{1,12})\s+(\d{1,12})(?:\s+(\d{1,12}))?\s*$")


def _kind_line(document: Document) -> int | None:
    above = (line for line in document.comments if line < document.line_numbers[0])
    return next((line for line in above if _KIND.match(document.comments[line])), None)


def is_konect(document: Document) -> bool:
    return _kind_line(document) is not None


def _nodes(document: Document, ends: np.ndarray, declared: int | None) -> int:
    """Returns the number of nodes, which are numbered from 1."""
    most = min(declared or MAX_VARIABLES, MAX_VARIABLES)
    for row in np.flatnonzero((ends < 1) | (ends > most)).tolist():
        raise document.error(row, f"the node {ends[row]} is out of the range 1 to {most:,}")
    return most if declared else int(ends.max())


def read_konect(document: Document) -> Listed:
    """Reads the edges `u v [weight [time]]`. In a bipartite graph, each side has numbers of its own."""
    line = _kind_line(document)
    assert line is not None
    kind, weights = (word.lower() for word in _KIND.findall(document.comments[line])[0])
    if weights == "dynamic":
        raise FileError(
            f"{document.path}, line {line}: the rows of a dynamic network add and remove edges, which "
            "lit_anneal does not read; list the edges at one time"
        )
    if len(document.cells(0)) == 4 and not document.options.columns:
        document.options = replace(document.options, columns=["1", "2", "3"])
    names, (first, second, values) = read_listing(document, needs_weights=False)
    edges, left, right = (None, None, None)
    if sizes := _SIZES.match(document.comments.get(line + 1, "")):
        edges, left, right = (int(size) if size else None for size in sizes.groups())
        document.notes = [note for note in document.notes if not note.startswith(f"line {line + 1} ")]
    if edges and len(first) < edges and values.sum() != edges:
        message = f"declares {edges:,} edges, but {len(first):,} follow; is the file truncated?"
        document.notes.append(reported(document.path, line + 1, message))
    if kind != "bip" and not left:
        return names, (first, second, values)
    if isinstance(names[0], str):
        raise document.error(0, f"under the header '% {kind}', every node must be a whole number")
    numbers = np.array(names)
    first = numbers[first]
    second = numbers[second]
    on_left = _nodes(document, first, left)
    on_right = _nodes(document, second, right if kind == "bip" else left)
    if kind != "bip":
        return range(1, on_left + 1), (first - 1, second - 1, values)
    document.notes.append("the graph is bipartite, so its nodes are called 'left 1', 'right 1' and so on")
    labels: Sequence[Hashable] = [
        f"{side} {number}"
        for side, count in (("left", on_left), ("right", on_right))
        for number in range(1, count + 1)
    ]
    return labels, (first - 1, on_left + second - 1, values)
