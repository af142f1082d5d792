"""Graphs under a `p` line, as the DIMACS and PACE challenges write them."""

import re

import numpy as np

from ...util.text import excerpt
from ..problem import Problem, with_node_weights
from .document import Document
from .graphs import counted_cut
from .problem_line import seek_problem_line
from .terms import indices, read_sizes

_DIMACS_KINDS = ("edge", "edges", "col", "clq", "mat")
_PACE_KINDS = ("ds", "td", "tdp", "tw", "tww", "cep", "vc")
_SHORTEST_PATHS = "sp"  # lists arcs, which usually come in both directions
_TWO_SIDED = "ocr"  # declares the nodes of each side
_NODE_LINE = re.compile(r'\s*"?[nv][\s,;"]+\d', re.I)
_EDGE_MARK = re.compile(r'\s*"?[ea]"?[ \t,;]*', re.I)


def _sizes(document: Document, kind: str) -> tuple[int, int]:
    if kind == _TWO_SIDED:
        *sides, edges = document.exactly(0, 5, "p ocr nodes nodes edges")[2:]
        nodes = sum(document.count(0, side, "variables") for side in sides)
        return read_sizes(document, 0, str(nodes), edges)
    if kind not in (*_DIMACS_KINDS, *_PACE_KINDS, _SHORTEST_PATHS):
        raise document.error(
            0,
            f"lit_anneal does not read the kind {excerpt(f'p {kind}')}; "
            "if this is a graph, write 'p edge nodes edges'",
        )
    return read_sizes(document, 0, *document.exactly(0, 4, f"p {kind} nodes edges")[2:])


def _take_node_weights(document: Document, n: int) -> np.ndarray | None:
    """Reads and removes the `n` lines. A node without one weighs 1."""
    given: dict[int, float] = {}
    others = []
    for row, text in enumerate(document.rows):
        if not _NODE_LINE.match(text):
            others.append(row)
            continue
        _, node, weight = document.exactly(row, 3, "n node weight")
        index = indices(document, row, np.array([[document.number(row, node)]]), 1, n).item() - 1
        value = document.number(row, weight)
        if given.setdefault(index, value) != value:
            raise document.error(row, f"node {index + 1} has another weight already")
    if not given:
        return None
    document.keep(others)
    weights = np.ones(n)
    weights[list(given)] = list(given.values())
    return weights


def read_dimacs(document: Document) -> list[Problem]:
    kind = seek_problem_line(document)
    sizes = _sizes(document, kind)
    node_weights = _take_node_weights(document, sizes[0])
    for row in range(1, len(document.rows)):
        text = document.rows[row]
        if mark := _EDGE_MARK.match(text):
            document.rows[row] = text[mark.end() :]
        elif kind in _DIMACS_KINDS or not re.match(r'\s*"?\d', text):
            raise document.error(row, "expected an edge, 'e u v'")
    is_weighted = len(document.rows) > 1 and len(document.cells(1)) == 3
    graph = counted_cut(document, sizes, is_weighted, "mirror" if kind == _SHORTEST_PATHS else "once")
    return [with_node_weights(graph, node_weights)]
