"""What NetworkX's `write_edgelist` writes: `0 1 {'weight': 2}`, perhaps with tuples as nodes."""

import ast
import re

from ...util.errors import warn
from ...util.text import excerpt
from .document import Document

_NODE = r"\([^()]*\)|[^\s,;{}]+"
_ROW = re.compile(rf"({_NODE})[\s,;]+({_NODE})(?:[\s,;]+(\{{.*\}}))?\s*")
_ONLY_WEIGHT = re.compile(r"\{'weight': ([-+.\de]+)\}")


def is_networkx_list(document: Document) -> bool:
    last = document.rows[-1].rstrip()
    return bool(re.search(r"[\s,;]\{('.*)?\}$", last) or (last[:1] == "(" and _ROW.fullmatch(last)))


def _attributes(document: Document, row: int, text: str) -> dict[str, str]:
    """Returns each attribute's value as text. It is parsed and never evaluated."""
    if plain := _ONLY_WEIGHT.fullmatch(text):
        return {"weight": plain[1]}
    try:
        tree = ast.parse(text, mode="eval").body
        if isinstance(tree, ast.Dict):
            return {str(ast.literal_eval(k or "")): ast.unparse(v) for k, v in zip(tree.keys, tree.values)}
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        pass
    raise document.error(row, f"{excerpt(text)} is not a dict of attributes")


def networkx_entries(document: Document) -> list[tuple]:
    entries = []
    seen = set[str]()
    for row, text in enumerate(document.rows):
        found = _ROW.fullmatch(text)
        if found is None:
            raise document.error(
                row, "expected two nodes without spaces, and then their attributes in braces"
            )
        attributes = _attributes(document, row, found[3]) if found[3] not in (None, "{}") else {}
        seen |= attributes.keys()
        name = (document.options.columns or [])[2:] or ["weight"]
        weight = re.sub(r"^np\.\w+\((.*)\)$", r"\1", attributes.get(name[0], "1"))
        entries.append(
            (document.label(row, found[1]), document.label(row, found[2]), document.number(row, weight))
        )
    if name[0] in seen:
        document.notes.append(f"the weight is the attribute {excerpt(name[0])}, or 1 for an edge without it")
    elif seen or name[0] != "weight":
        warn(
            f"{document.path}: no edge has the attribute {excerpt(name[0])}, so every weight is 1; "
            f"problem.columns=1,2,NAME chooses one of {excerpt(sorted(seen))}"
        )
    return entries
