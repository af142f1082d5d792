"""Problems from Python objects. Each name and docstring states its sign convention."""

import numbers
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..util.errors import InputError, require, warn
from ..util.text import excerpt
from .frames import as_mapping, frame_matrix, is_frame
from .pairwise.energy import MAX_MAGNITUDE, Pairwise, Terms
from .precision import EXACT
from .problem import MAX_VARIABLES, Problem, ising_problem, maxcut_problem, qubo_problem, with_node_weights
from .vartypes import require_vartype

Entry = tuple[Hashable, Hashable, Any]


def label_order(label: Hashable) -> tuple:
    if isinstance(label, numbers.Real):
        return (0, label)
    if isinstance(label, str):
        return (1, label)
    if isinstance(label, tuple | frozenset):
        keys = [label_order(part) for part in label]
        return (2, keys) if isinstance(label, tuple) else (3, sorted(keys))
    return (4, type(label).__name__, repr(label))


def coefficient(key: object, value: Any) -> float:
    try:
        number = np.nan if isinstance(value, str | bytes | complex) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = np.nan
    if not abs(number) <= MAX_MAGNITUDE:
        raise InputError(f"the term {excerpt(key)} is {excerpt(value)}, not a finite number")
    if abs(number) >= EXACT and isinstance(value, numbers.Integral) and int(number) != int(value):
        warn("some whole coefficients have more digits than float64 holds, and are rounded")
    return number


def indexed(entries: Sequence[Entry], variables: Iterable[Hashable] = ()) -> tuple[list[Hashable], Terms]:
    """Numbers the labels in sorted order, so that the order of the terms cannot change an answer."""
    labels = sorted({*variables, *(e[0] for e in entries), *(e[1] for e in entries)}, key=label_order)
    position = {label: k for k, label in enumerate(labels)}
    values = np.array([coefficient(entry[:2], entry[2]) for entry in entries], float)
    rows, columns = (np.array([position[e[side]] for e in entries], np.int64) for side in (0, 1))
    return labels, (rows, columns, values)


def _pairs(quadratic: Mapping[Any, Any]) -> list[Entry]:
    for key in quadratic:
        if not (isinstance(key, tuple) and len(key) == 2):
            raise InputError(
                f"the key {excerpt(key)} is not a pair of variables; from_polynomial takes terms of any order"
            )
    return [(*key, value) for key, value in quadratic.items()]


def _in_label_order(problem: Problem, labels: Sequence[Hashable]) -> Problem:
    """Returns the problem of a matrix whose rows have these labels."""
    if isinstance(labels, range):
        return problem
    order = sorted(range(problem.n), key=lambda k: label_order(labels[k]))
    old = problem.pairwise
    moved = np.argsort(order)[problem.pairwise.edges]
    energy = Pairwise.of_spins(old.n, (moved[0], moved[1], old.couplings), old.offset)
    return replace(
        problem, hamiltonian=replace(energy, fields=old.fields[order]), labels=[labels[k] for k in order]
    )


def matrix_terms(matrix: Any) -> tuple[Sequence[Hashable], Terms]:
    """Returns the rows' labels, and the non-zero entries of a square NumPy, SciPy or pandas matrix."""
    if is_frame(matrix):
        labels, values = frame_matrix(matrix)
        return labels, matrix_terms(values)[1]
    try:
        matrix = matrix if sp.issparse(matrix) else np.asarray(matrix)
    except ValueError:
        raise InputError("the matrix is ragged: its rows differ in length") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "biuf":
        raise InputError(f"expected a square matrix of real numbers, got {matrix.dtype} {matrix.shape}")
    if matrix.shape[0] > MAX_VARIABLES:
        raise InputError(f"{matrix.shape[0]:,} variables is beyond the limit of {MAX_VARIABLES:,}")
    entries = sp.coo_array(matrix.astype(np.float64))
    bad = np.flatnonzero(~(np.abs(entries.data) <= MAX_MAGNITUDE))
    if len(bad):
        place = f"row {entries.row[bad[0]] + 1}, column {entries.col[bad[0]] + 1}"
        raise InputError(f"{place} is {entries.data[bad[0]]}, not a finite number")
    entries.sum_duplicates()
    entries.eliminate_zeros()
    return range(matrix.shape[0]), (entries.row, entries.col, entries.data)


class UnsymmetricError(InputError):
    def __init__(self, row: int, column: int) -> None:
        super().__init__(
            f"the matrix is neither symmetric nor triangular: row {row + 1}, column {column + 1} differs "
            "from its mirror image"
        )
        self.row = row


def _one_triangle(n: int, terms: Terms) -> Terms:
    """Returns each off-diagonal pair of a symmetric or triangular matrix, once."""
    row, column, value = (part[terms[0] != terms[1]] for part in terms)
    if (row < column).all() or (row > column).all():
        return row, column, value
    matrix = sp.csr_array((value, (row, column)), shape=(n, n))
    excess = (abs(matrix - matrix.T) - 1e-9 * abs(matrix)).tocoo()
    differing = np.flatnonzero(excess.data > 1e-14 * np.abs(value).max())
    if len(differing):
        raise UnsymmetricError(int(excess.row[differing[0]]), int(excess.col[differing[0]]))
    return row[row < column], column[row < column], value[row < column]


def _refuse_pairs_as_fields(keys: list[Any], quadratic: list[Entry]) -> None:
    pairs = [key for key in keys if isinstance(key, tuple) and len(key) == 2]
    variables = {end for entry in quadratic for end in entry[:2]} if pairs else set()
    for key in pairs:
        if key not in variables and variables & set(key):
            kind = "a diagonal term" if key[0] == key[1] else "a coupling"
            raise InputError(
                f"the key {excerpt(key)} of h names no variable of J, and looks like {kind}; key h by single "
                "variables, or give all the terms of a QUBO to from_qubo"
            )


def from_ising(
    h: Mapping[Any, float] | Sequence[float], J: Mapping[Any, float], offset: float = 0.0
) -> Problem:
    """Minimise E = +sum h[v] s_v + sum J[u, v] s_u s_v + offset over s = -1, +1.

    This is dimod's sign, so J < 0 aligns spins. For the paper's sign see `from_couplings`.

    Args:
        h: {label: field}, a pandas Series, or a sequence for the labels 0, 1, ...
        J: {(u, v): coupling}. J[u, v] and J[v, u] add, and J[v, v] is a constant.
        offset: A constant.
    """
    require_vartype(J, "spin")
    h = as_mapping(h)
    J = as_mapping(J)
    if is_frame(h):
        raise InputError("h must be a dict, a Series or a sequence, not a DataFrame")
    if not isinstance(J, Mapping):
        raise InputError("J must be a dict keyed by pairs; for a matrix, use from_couplings (opposite sign)")
    linear = [(v, v, value) for v, value in (h.items() if isinstance(h, Mapping) else enumerate(h))]
    _refuse_pairs_as_fields([entry[0] for entry in linear], _pairs(J))
    labels, (first, second, values) = indexed(linear + _pairs(J))
    constant = (first == second) & (np.arange(len(values)) >= len(linear))
    terms = (first[~constant], second[~constant], -values[~constant])
    return ising_problem(labels, terms, offset + np.sort(values[constant]).sum())


def from_couplings(
    J: Any, h: Any = None, offset: float = 0.0, positions: Any = None, box: Any = None
) -> Problem:
    """Minimise H = -1/2 s.J.s - h.s + offset over s = -1, +1: the paper's sign, so J > 0 aligns spins.

    Args:
        J: A symmetric NumPy, SciPy or pandas matrix [n, n]. A triangular one counts each pair once; a dict
            {(u, v): J_uv} counts each term once.
        h: The fields [n], a Series, or {label: field}. None means no fields.
        offset: A constant.
        positions: The sites' coordinates [n, d] in the order of the problem's `labels`, which are sorted; or
            {label: coordinates}, or a DataFrame with a row for each label.
        box: If the space is periodic, its lengths [d], or its edges as the rows of [d, d].
    """
    problem = _from_couplings(J, h, offset)
    if positions is None:
        require(box is None, "box needs positions")
        return problem
    if is_frame(positions):
        positions = dict(zip(positions.index, positions.to_numpy()))
    require(
        isinstance(positions, Mapping) or not is_frame(J) or list(J.index) == list(problem.labels),
        "the rows of J are not in the order of their labels, so give positions as {label: coordinates}",
    )
    return problem.with_positions(positions, box)


def _from_couplings(J: Any, h: Any, offset: float) -> Problem:
    require_vartype(J, "spin")
    J = as_mapping(J)
    h = as_mapping(h)
    if isinstance(J, Mapping):
        return replace(from_ising({} if h is None else h, J, -offset).with_sense("max"), sense="min")
    labels, terms = matrix_terms(J)
    if isinstance(h, Mapping):
        if isinstance(labels, range) and len(h) == len(labels) and not h.keys() & set(labels):
            labels = list(h)  # the matrix has no labels, so its rows are in this order
        for label in h.keys() - set(labels):
            raise InputError(f"h has the label {excerpt(label)}, which is not one of J's, {excerpt(labels)}")
        h = [h.get(label, 0.0) for label in labels]
    fields = np.zeros(len(labels)) if h is None else np.asarray(h)
    if fields.shape != (len(labels),) or fields.dtype.kind not in "biuf":
        raise InputError(f"h must be {len(labels)} real numbers, one per spin")
    sites = np.arange(len(labels))
    first, second, values = map(
        np.concatenate, zip(_one_triangle(len(labels), terms), (sites, sites, fields))
    )
    constant = offset - terms[2][terms[0] == terms[1]].sum() / 2
    return _in_label_order(ising_problem(labels, (first, second, values), constant), labels)


def from_qubo(Q: Any, offset: float = 0.0, variables: Iterable[Hashable] = ()) -> Problem:
    """Minimise x.Q.x + offset over x = 0, 1. Every entry counts once, and Q[v, v] is linear.

    Args:
        Q: {(u, v): coefficient}, or a NumPy, SciPy or pandas matrix [n, n].
        offset: A constant.
        variables: With a dict, labels that belong in the answer even if no term has them.
    """
    if is_bqm(Q):
        raise InputError("a dimod model needs no constructor: pass it to solve() as it is")
    require_vartype(Q, "binary")
    if isinstance(Q := as_mapping(Q), Mapping):
        return qubo_problem(*indexed(_pairs(Q), variables), offset)
    labels, terms = matrix_terms(Q)
    return _in_label_order(qubo_problem(labels, terms, offset), labels)


def minimised(labels: Sequence[Hashable], terms: Terms, vartype: str | None, offset: float = 0.0) -> Problem:
    """Minimise offset + sum b v_i v_j, where a term with i = j is linear."""
    if vartype == "binary":
        return qubo_problem(labels, terms, offset)
    return ising_problem(labels, (terms[0], terms[1], -terms[2]), offset)


def is_bqm(model: object) -> bool:
    return all(hasattr(model, name) for name in ("linear", "quadratic", "offset", "to_ising"))


def from_bqm(model: Any) -> Problem:
    """Minimise the energy of a dimod BinaryQuadraticModel, over its own kind of variable."""
    labels = sorted(model.variables, key=label_order)
    linear, (first, second, quadratic), offset = model.to_numpy_vectors(labels)
    diagonal = np.arange(len(labels))
    terms = (
        np.append(diagonal, first),
        np.append(diagonal, second),
        np.append(linear, quadratic).astype(np.float64),
    )
    for k in np.flatnonzero(~(np.abs(terms[2]) <= MAX_MAGNITUDE)):
        pair = (labels[terms[0][k]], labels[terms[1][k]])
        raise InputError(f"the term {excerpt(pair)} is {terms[2][k]}, not a finite number")
    return minimised(labels, terms, model.vartype.name.lower(), float(offset))


def _node_weight(graph: Any, node: Hashable) -> float:
    """Returns NaN for a weight that is not a number, as only some tasks need to refuse it."""
    try:
        return coefficient(node, graph.nodes[node].get("weight", 1))
    except InputError:
        return np.nan


def from_maxcut(graph: Any, weight: str = "weight") -> Problem:
    """Maximise the total weight of the edges whose ends differ. A node's side is -1 or +1.

    Args:
        graph: A NetworkX graph (parallel and opposite edges add), a dict {(u, v): weight}, or a symmetric
            or triangular adjacency matrix [n, n].
        weight: The edge attribute of a NetworkX graph. An edge without it weighs 1. The nodes' own attribute
            "weight" counts if the graph is solved with a `task` that chooses a set of nodes.
    """
    if hasattr(graph, "edges"):
        nodes, terms = indexed(list(graph.edges(data=weight, default=1)), graph.nodes)
        node_weights = np.array([_node_weight(graph, node) for node in nodes])
        return with_node_weights(maxcut_problem(nodes, terms), node_weights)
    if isinstance(graph := as_mapping(graph), Mapping):
        return maxcut_problem(*indexed(_pairs(graph)))
    labels, terms = matrix_terms(graph)
    return _in_label_order(maxcut_problem(labels, _one_triangle(len(labels), terms)), labels)
