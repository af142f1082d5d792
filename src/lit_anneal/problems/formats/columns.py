"""Which columns of a list hold a term's two ends and its weight."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from ...util.errors import warn
from ...util.text import excerpt
from .document import Document

# A pair marks two names that are otherwise equal, as in source_id and target_id. Earlier tiers win.
_GRAPH_MARKS = (
    *(("source", "target"), ("from", "to"), ("src", "dst"), ("src", "dest"), ("src", "tgt")),
    *(("source", "destination"), ("source", "dest"), ("origin", "destination"), ("head", "tail")),
)
_TIERS = (
    _GRAPH_MARKS,
    (("1", "2"), ("u", "v"), ("i", "j"), ("row", "col"), ("row", "column"), ("first", "second")),
    (("a", "b"), ("start", "end"), ("left", "right"), ("parent", "child")),
)
_COEFFICIENTS = r"coupling|bias|coeff?(icient)?|jij|q|qij"  # these suggest a QUBO or an Ising model
_WEIGHTS = (r"(edge)?weights?|w|wij", _COEFFICIENTS, r"value|val|cost")  # earlier ones win
_INDEXES = r"|index|idx|id|key|no|nr|row|unnamed\d*|(edge|row|link|term)(id|no|number|index)?"
_ANNOTATIONS = r".*(time|timestamp|date)|ts|unixts|year|month|day|(created|updated)(at)?|type|label|colou?r"
_ADVICE = "name them, as in problem.columns=source,target,weight or problem.columns=2,3"


class Columns(NamedTuple):
    first: int
    second: int
    weight: int | None
    width: int


def plain_names(header: Sequence[str]) -> list[str]:
    """Returns the names in lower case, without punctuation. The J of `i,j,J` is the coupling."""
    return ["jij" if name == "J" and "j" in header else re.sub(r"[\W_]", "", name.lower()) for name in header]


def _marked_pairs(names: Sequence[str], marks: Sequence[tuple[str, str]]) -> list[tuple[int, int]]:
    return [
        (p, q)
        for (p, one), (q, other) in itertools.permutations(enumerate(names[:64]), 2)
        if any(
            (one.startswith(a) and other == b + one[len(a) :])
            or (one.endswith(a) and other == one[: -len(a)] + b)
            for a, b in marks
        )
    ]


def end_pairs(header: Sequence[str], tiers: int = len(_TIERS)) -> list[tuple[int, int]]:
    """Returns the pairs of columns whose names make them a term's ends."""
    names = [name if not name.isdecimal() else "" for name in plain_names(header)]  # as pandas numbers them
    return next(filter(None, (_marked_pairs(names, marks) for marks in _TIERS[:tiers])), [])


def is_plainly_a_header(cells: Sequence[str]) -> bool:
    """Says whether the row is surely a header, unlike `x1,x2` or `a,b`, which may be a term."""
    names = plain_names(cells)
    return bool(end_pairs(cells, 1)) or any(
        re.fullmatch(r"u v|i j|row col(umn)?|(node|vertex|var|variable)[1aui] \w+", f"{names[p]} {names[q]}")
        for p, q in end_pairs(cells)
    )


def names_a_graph(header: Sequence[str]) -> bool:
    names = plain_names(header)
    return bool(end_pairs(header, 1)) or any(re.match("node|vertex", names[p]) for p, _ in end_pairs(header))


def names_coefficients(header: Sequence[str]) -> bool:
    if len(header) < 3:  # both columns are ends
        return False
    return any(re.fullmatch(_COEFFICIENTS, name) for name in plain_names(header)) or list(header[2:]) == ["J"]


def given_columns(document: Document, header: Sequence[str], width: int) -> Columns:
    """Returns the columns that `problem.columns` names."""
    found = []
    names = plain_names(header)
    for wanted in document.options.columns or ():
        exact = [k for k, name in enumerate(header) if name == wanted]
        matches = exact or [k for k, name in enumerate(names) if name == plain_names([wanted])[0]]
        if wanted.isdecimal() and 1 <= int(wanted) <= width:
            matches = [int(wanted) - 1]
        if len(matches) != 1:
            known = excerpt(list(header), 200) if header else f"numbered 1 to {width}"
            raise document.error(0, f"problem.columns: {excerpt(wanted)} is not one of the columns, {known}")
        found += matches
    if len(set(found)) != len(found) or len(found) not in (2, 3):
        raise document.error(0, "problem.columns must name two or three different columns")
    return Columns(found[0], found[1], found[2] if len(found) == 3 else None, width)


def _values(document: Document, column: int) -> list[str]:
    """Returns a column's cells in the first rows, without the empty ones."""
    rows = map(document.cells, range(min(len(document.rows), 1000)))
    return [cells[column] for cells in rows if len(cells) > column and cells[column]]


def _unnamed_ends(document: Document, names: list[str]) -> list[tuple[int, int]]:
    """Returns the first two columns that are neither weights nor row numbers, if at most one more is left."""
    if len(names) == 2:
        return [(0, 1)]
    others = [
        k for k, name in enumerate(names) if not re.fullmatch("|".join((*_WEIGHTS, _ANNOTATIONS)), name)
    ]
    for k in [k for k in others if re.fullmatch(_INDEXES, names[k])]:
        values = _values(document, k)
        if len(others) > 2 and len(set(values)) == len(values):
            others.remove(k)
    return [(others[0], others[1])] if len(others) in (2, 3) else []


def named_columns(document: Document, header: Sequence[str]) -> Columns:
    """Finds the columns from a header that has been dropped from the document."""
    names = plain_names(header)
    pairs = end_pairs(header) or _unnamed_ends(document, names)
    if len(pairs) != 1:
        raise document.error(
            0, f"which of {excerpt(list(header), 200)} are a term's two ends? Please {_ADVICE}"
        )
    rest = [k for k in range(len(names)) if k not in pairs[0]]
    weights = next(filter(None, ([k for k in rest if re.fullmatch(w, names[k])] for w in _WEIGHTS)), [])
    if not weights:
        rest = [k for k in rest if not re.fullmatch(_INDEXES, names[k])]
        numeric = [k for k in rest if any(map(document.is_number, _values(document, k)))]
        weights = [k for k in numeric if not re.fullmatch(_ANNOTATIONS, names[k])]
        if numeric and len(weights) < 2:
            taken = "is taken for the weight" if weights else "is not taken for a weight"
            name = excerpt(header[(weights or numeric)[0]])
            warn(f"{document.path}: the column {name} {taken}; problem.columns can say otherwise")
    if len(weights) > 1:
        choices = excerpt([header[k] for k in weights], 200)
        raise document.error(0, f"which of {choices} is the weight, if any? Please {_ADVICE}")
    return Columns(*pairs[0], weights[0] if weights else None, len(header))


def describe(columns: Columns, header: Sequence[str]) -> str:
    shown = [excerpt(name) if name else str(k + 1) for k, name in enumerate(header or [""] * columns.width)]
    weight = "every weight is 1" if columns.weight is None else f"the weight is {shown[columns.weight]}"
    unused = ", ".join(name for k, name in enumerate(shown) if k not in columns[:3])
    ends = f"the ends are the columns {shown[columns.first]} and {shown[columns.second]}"
    return f"{ends}, and {weight}" + (f"; passed over: {unused}" if unused else "")
