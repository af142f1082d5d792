"""A group of problems as plain data, for a checkpoint."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..problems.energy import Energy, Stored
from ..problems.factors.energy import Factors
from ..problems.function import Function
from ..problems.geometry import Geometry
from ..problems.labels import cases_from_json, cases_to_json, label_from_json, label_to_json
from ..problems.masks.space import STORED_RULE, MaskedSpace
from ..problems.operators.operator import Operator
from ..problems.pairwise.energy import Pairwise
from ..problems.problem import Fixed, Problem
from ..problems.programs.bits import bits_of_program
from ..problems.programs.program import Program
from .migrations import has_program_as_bits, program_from_bits

ENERGIES: dict[str, type[Energy]] = {each.kind: each for each in (Pairwise, Factors, Function, Program)}
_OPERATORS = ("operator", "driver")
_DETAILS = ("binary", "sense", "objective_name", "name")


def _describe(problem: Problem) -> dict[str, Any]:
    labels = problem.labels
    stored = {"first": labels.start} if isinstance(labels, range) else list(map(label_to_json, labels))
    details = {name: getattr(problem, name) for name in _DETAILS}
    fixed = [[label_to_json(label), *rest] for label, *rest in problem.fixed]
    if problem.mask:
        details["mask"] = {"composition": problem.mask.composition, "has_rule": problem.mask.has_dead_ends}
    return details | {"labels": stored, "energy": problem.hamiltonian.kind, "fixed": fixed}


def _remarks(problem: Problem) -> dict[str, Any]:
    """Returns what is stored of a problem, but does not make it another one."""
    cases = cases_to_json(problem.case_labels)
    return {"notes": list(problem.notes), "finest_step": problem.finest_step, "case_labels": cases}


def _with_constraints(problem: Problem, details: dict[str, Any], arrays: dict[str, np.ndarray]) -> Problem:
    """Adds the stored constraints, if there are any. A constrained problem is alone in its group."""
    if "constraints" not in details:
        return problem
    if isinstance(energy := problem.hamiltonian, Program):
        return replace(problem, constraints=energy)
    if has_program_as_bits(arrays):
        program = program_from_bits(problem.pairwise, details, arrays)
    else:
        (program,) = Program.restore([details], arrays)
    if len(bits_of_program(program).weights) != problem.n:
        raise ValueError("its constraints are inconsistent")
    return replace(problem, constraints=program)


def _rebuild(details: dict[str, Any], energy: Energy) -> Problem:
    stored = details["labels"]
    labels = (
        range(stored["first"], stored["first"] + energy.space.n)
        if isinstance(stored, dict)
        else [*map(label_from_json, stored)]
    )
    if len(labels) != energy.space.n:
        raise ValueError("its problem is inconsistent")
    fixed = tuple(Fixed(label_from_json(label), *rest) for label, *rest in details["fixed"])
    mask = None
    if stored_mask := details.get("mask"):
        rule = STORED_RULE if stored_mask["has_rule"] else None
        mask = MaskedSpace(energy.space.n, energy.space.states, stored_mask["composition"], rule)
    return Problem(
        hamiltonian=energy.within(mask) if mask else energy,
        mask=mask,
        labels=labels,
        fixed=fixed,
        notes=tuple(details["notes"]),
        finest_step=details["finest_step"],
        case_labels=cases_from_json(details["case_labels"]),
        **{name: details[name] for name in _DETAILS},
    )


def store_group(group: Sequence[Problem]) -> Stored:
    """Returns JSON for each of the problems, which anneal together, and arrays for them all."""
    details, arrays = group[0].hamiltonian.store([problem.hamiltonian for problem in group])
    if program := group[0].constraints:
        (program_details,), rows = Program.store([program])
        details = [details[0] | program_details]
        arrays = arrays | rows
    if group[0].geometry:
        arrays = arrays | group[0].geometry.store()
    for name in _OPERATORS:  # a problem that has one is alone in its group
        if (operator := getattr(group[0], name)) is not None:
            arrays = arrays | operator.store(name)
    described = [_describe(problem) | more | _remarks(problem) for problem, more in zip(group, details)]
    return described, arrays


def restore_group(described: list[dict[str, Any]], arrays: dict[str, np.ndarray]) -> list[Problem]:
    """Undoes `store_group`."""
    energies = ENERGIES[described[0]["energy"]].restore(described, arrays)
    shared: dict[str, Any] = {
        name: Operator.restore(arrays, name, energies[0].space.n) for name in _OPERATORS
    }
    shared["geometry"] = Geometry.restore(arrays)
    return [
        _with_constraints(replace(_rebuild(details, energy), **shared), details, arrays)
        for details, energy in zip(described, energies, strict=True)
    ]


def _are_equal(first: Any, second: Any) -> bool:
    return first.equals(second) if first is not None and second is not None else first is second


def has_same_terms(given: Problem, stored: Problem) -> bool:
    """Says whether the energy, the terms that flip spins and the driver are all the same."""
    return all(
        _are_equal(getattr(given, name), getattr(stored, name)) for name in ("hamiltonian", *_OPERATORS)
    )


def is_same_problem(given: Problem, stored: Problem) -> bool:
    has_same_constraints = _are_equal(given.constraints, stored.constraints)
    return _describe(given) == _describe(stored) and has_same_constraints and has_same_terms(given, stored)
