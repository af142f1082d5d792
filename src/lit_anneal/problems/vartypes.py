"""Whether a mapping of terms is over bits or spins."""

import re
from collections.abc import Mapping
from typing import Any

from ..util.errors import require
from ..util.text import excerpt

_QUBOVERT_CLASS = re.compile(r"(?:QU|PU|PC)([BS])O(?:Matrix)?")  # its models of bits and of spins


def is_binary_vartype(vartype: Any) -> bool:
    name = getattr(vartype, "name", vartype)
    if isinstance(vartype, set | frozenset | tuple | list):
        name = {frozenset({0, 1}): "binary", frozenset({-1, 1}): "spin"}.get(frozenset(vartype))
    require(
        isinstance(name, str) and name.lower() in ("binary", "spin"),
        f"vartype={excerpt(vartype)} must be 'binary' (0 and 1) or 'spin' (-1 and +1)",
    )
    return name.lower() == "binary"


def declared_vartype(model: object) -> str | None:
    """Returns "binary" or "spin" for a mapping of terms that knows what its variables are."""
    if not isinstance(model, Mapping):
        return None
    if hasattr(model, "vartype"):
        return "binary" if is_binary_vartype(model.vartype) else "spin"
    for kind in type(model).__mro__:
        if found := _QUBOVERT_CLASS.fullmatch(kind.__name__):
            return "binary" if found[1] == "B" else "spin"
    return None


def require_vartype(model: object, vartype: str) -> None:
    """Refuses to read a model as one of another kind of variable than it declares."""
    declared = declared_vartype(model)
    require(
        declared in (None, vartype),
        f"this {type(model).__name__} has {declared} variables, not {vartype}; pass it to solve() as it is",
    )
