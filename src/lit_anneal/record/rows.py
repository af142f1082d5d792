"""An `InstanceResult` as the rows of a table."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

from .instance import InstanceResult

Row = dict[str, Any]


def scalars(values: Mapping[str, Any], prefix: str = "") -> Row:
    return {prefix + name: value for name, value in values.items() if isinstance(value, str | int | float)}


def _of_instance(answer: InstanceResult) -> list[Row]:
    values = scalars({each.name: getattr(answer, each.name) for each in fields(answer)})
    return [values | scalars(answer.thermal or {}, "thermal_") | scalars(answer.quantum or {}, "quantum_")]


def _of_variables(answer: InstanceResult) -> list[Row]:
    values = list(answer.assignment.values())
    columns = {"label": answer.labels, "value": values, "magnetisation": answer.magnetisations}
    given = {name: column for name, column in columns.items() if column}
    return [dict(zip(given, cells)) for cells in zip(*given.values())]


ROWS: dict[str, Callable[[InstanceResult], list[Row]]] = {
    "instances": _of_instance,
    "curve": lambda answer: [*map(scalars, answer.curve)],
    "variables": _of_variables,
}
