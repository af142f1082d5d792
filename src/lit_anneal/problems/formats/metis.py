"""METIS graphs: `n m [fmt [ncon]]`, and then a line of neighbours for each node."""

from typing import NamedTuple

import numpy as np

from ...util.errors import FileError, InputError
from ..problem import Problem, maxcut_problem, with_node_weights
from .document import Document
from .terms import indices, read_sizes


class _Header(NamedTuple):
    nodes: int
    edges: int
    has_sizes: bool  # which only a partitioner uses
    node_weights: int  # how many each node has
    has_edge_weights: bool


def _header(document: Document) -> _Header:
    cells = document.cells(0)
    flags = cells[2].zfill(3) if len(cells) > 2 else "000"
    if not 2 <= len(cells) <= 4 or len(flags) > 3 or set(flags) - {"0", "1"}:
        raise document.error(0, "expected 'nodes edges', and perhaps a code such as 10 for the weights")
    count = document.count(0, cells[3], "weights") if len(cells) == 4 else 1
    sizes = read_sizes(document, 0, cells[0], cells[1])
    return _Header(*sizes, flags[0] == "1", count if flags[1] == "1" else 0, flags[2] == "1")


def _node_of_rows(document: Document) -> np.ndarray:
    """Numbers the rows after the header from 0. A node without neighbours has a blank line."""
    comments = np.array(sorted(document.comments), np.int64)
    uncommented = document.line_numbers - np.searchsorted(comments, document.line_numbers)
    return uncommented[1:] - uncommented[0] - 1


def _graph(document: Document, header: _Header) -> tuple[dict[tuple[int, int], float], np.ndarray]:
    """Returns the weight of each edge, and each node's first weight."""
    arcs: dict[tuple[int, int], tuple[float, int]] = {}  # each with its weight and row
    node_weights: dict[int, float] = {}
    skipped = header.has_sizes + header.node_weights
    stride = 2 if header.has_edge_weights else 1
    for row, node in enumerate(_node_of_rows(document).tolist(), 1):
        if node >= header.nodes:
            raise document.error(row, f"the file has more lines than its {header.nodes:,} nodes")
        numbers = [document.number(row, cell) for cell in document.cells(row)]
        if len(numbers) < skipped or (len(numbers) - skipped) % stride:
            raise document.error(row, "a weight is missing")
        if header.node_weights:
            node_weights[node] = numbers[header.has_sizes]
        others = indices(document, row, np.array([numbers[skipped::stride]]), 1, header.nodes)[0] - 1
        weights = numbers[skipped + 1 :: 2] if header.has_edge_weights else [1.0] * len(others)
        arcs.update(((node, other), (weight, row)) for other, weight in zip(others.tolist(), weights))
    for (node, other), (weight, row) in arcs.items():
        if node == other or arcs.get((other, node), (None,))[0] != weight:
            raise document.error(row, f"node {other + 1} does not list this edge too; is the file truncated?")
    if len(arcs) != 2 * header.edges:
        raise document.error(0, f"the file declares {header.edges:,} edges, and has {len(arcs) // 2:,}")
    if header.node_weights and len(node_weights) < header.nodes:
        raise document.error(len(document.rows), "a node has no weight; is the file truncated?")
    edges = {pair: weight for pair, (weight, _) in arcs.items() if pair[0] < pair[1]}
    return edges, np.array(list(node_weights.values()))


def _reads_as_metis(document: Document) -> bool:
    try:
        header = _header(document)
        if len(document.rows) - 1 > header.nodes:
            return False
        _graph(document, header)
    except InputError:
        return False
    is_plain = len(document.cells(0)) == 2
    is_a_triangle = (header.nodes, header.edges) == (3, 3)  # which reads alike as a list of edges
    return len(document.rows) > 1 and not (is_plain and is_a_triangle)


def is_metis(document: Document) -> bool:
    suffixes = [suffix.lower() for suffix in document.path.suffixes]
    return ".metis" in suffixes or (".graph" in suffixes and _reads_as_metis(document))


def refuse_if_unannounced(document: Document) -> None:
    """Refuses a METIS graph that would be read as something else, as it can pass for a list of edges."""
    format_name = document.options.format
    if format_name == "metis" or (format_name is None and is_metis(document)):
        return
    if is_metis(document) or _reads_as_metis(document):
        raise FileError(f"{document.path}: this is a METIS graph; to read it, set problem.format=metis")


def read_metis(document: Document) -> list[Problem]:
    header = _header(document)
    if header.node_weights > 1:
        raise document.error(0, f"each node has {header.node_weights} weights, and lit_anneal takes one")
    edges, node_weights = _graph(document, header)
    first, second = np.array(list(edges), np.int64).reshape(-1, 2).T
    graph = maxcut_problem(range(1, header.nodes + 1), (first, second, np.array(list(edges.values()))))
    return [with_node_weights(graph, node_weights if header.node_weights else None)]
