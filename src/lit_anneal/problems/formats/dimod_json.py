"""The JSON of dimod's `BinaryQuadraticModel.to_serializable()`, read without dimod."""

import json
from pathlib import Path
from typing import Any

from ...util.errors import FileError, InputError
from ...util.text import excerpt
from ..constructors import from_ising, from_qubo
from ..labels import label_from_json
from ..problem import Problem


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(dict(pairs)) < len(pairs):
        raise InputError("a key appears twice in one object")
    return dict(pairs)


def _list(model: dict, key: str, length: Any) -> list:
    values = model.get(key)
    if not isinstance(values, list) or length not in (None, len(values)):
        raise InputError(f"{key} must be a list" + ("" if length is None else f" of {length} entries"))
    return values


def _problem(model: Any) -> Problem:
    if not isinstance(model, dict) or model.get("type") != "BinaryQuadraticModel":
        raise InputError("type must be 'BinaryQuadraticModel'")
    if model.get("version") != {"bqm_schema": "3.0.0"} or model.get("use_bytes"):
        raise InputError("version must be bqm_schema 3.0.0, with use_bytes false")
    labels = [label_from_json(label) for label in _list(model, "variable_labels", model.get("num_variables"))]
    if not labels or len(set(labels)) < len(labels):
        raise InputError("variable_labels must name at least one variable, and each only once")
    linear = dict(zip(labels, _list(model, "linear_biases", len(labels))))
    biases = _list(model, "quadratic_biases", model.get("num_interactions"))
    ends = [_list(model, key, len(biases)) for key in ("quadratic_head", "quadratic_tail")]
    quadratic = {}
    for head, tail, bias in zip(*ends, biases):
        if not all(type(end) in (int, float) and end in range(len(labels)) for end in (head, tail)):
            raise InputError(f"quadratic_head and quadratic_tail: {excerpt((head, tail))} is out of range")
        pair = (labels[int(head)], labels[int(tail)])
        if head == tail or pair in quadratic:
            raise InputError(f"quadratic_head and quadratic_tail: {excerpt(pair)} is a loop or a repeat")
        quadratic[pair] = bias
    offset = model.get("offset")
    if not isinstance(offset, int | float):
        raise InputError("offset must be a number")
    if model.get("variable_type") == "SPIN":
        return from_ising(linear, quadratic, offset)
    if model.get("variable_type") == "BINARY":
        return from_qubo({(label, label): bias for label, bias in linear.items()} | quadratic, offset)
    raise InputError("variable_type must be 'SPIN' or 'BINARY'")


def read_dimod(path: Path, text: str) -> list[Problem]:
    try:
        if "\ufffd" in text:
            raise InputError("the text is not UTF-8; name the code page, as in problem.encoding=cp1252")
        return [_problem(json.loads(text, object_pairs_hook=_unique_keys))]
    except json.JSONDecodeError as error:
        raise FileError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (ValueError, RecursionError, OverflowError) as error:
        raise FileError(f"{path}: {error}") from None
