"""What `solve` is handed, as problems and settings."""

import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..config.loading import Setting
from ..config.plugins import Objects, name_of
from ..config.timetable import Timetable
from ..problems.constructors import from_bqm, from_ising, from_maxcut, from_qubo, is_bqm
from ..problems.factors.constructors import from_dqm, from_polynomial, is_dqm, is_polynomial
from ..problems.formats import ReadOptions, read_file
from ..problems.frames import as_mapping
from ..problems.operators.pauli import from_pauli, is_qiskit_operator
from ..problems.problem import Problem
from ..problems.programs.cqm import from_cqm, is_cqm, is_qm
from ..problems.vartypes import declared_vartype
from ..record.instance import InstanceResult
from ..util.errors import InputError

_LIKE_SCALES = 1.5  # the largest ratio of scales that one starting temperature serves
_DIMOD_MODELS = (
    (is_cqm, from_cqm),
    (is_bqm, from_bqm),
    (is_dqm, from_dqm),
    (is_qm, from_cqm),
    (is_polynomial, lambda model: from_polynomial(model, declared_vartype(model))),
)


def _converter(model: object) -> Callable[[Any], Problem] | None:
    return next((convert for is_one, convert in _DIMOD_MODELS if is_one(model)), None)


def as_problems(problem: Any) -> list[Problem]:
    if isinstance(problem, Problem):
        return [problem]
    if is_qiskit_operator(problem):
        return [from_pauli(problem)]
    if convert := _converter(problem):
        return [convert(problem)]
    if (
        isinstance(problem, list | tuple)
        and problem
        and all(isinstance(p, Problem) or _converter(p) for p in problem)
    ):
        return [as_problems(each)[0] for each in problem]
    if isinstance(problem, str | os.PathLike):
        return read_file(problem, ReadOptions())
    if isinstance(problem, tuple) and len(problem) in (2, 3):
        if isinstance(as_mapping(problem[1]), Mapping):
            return [from_ising(*problem)]
        if len(problem) == 2 and isinstance(problem[0], Mapping) and isinstance(problem[1], numbers.Real):
            return [from_qubo(*problem)]  # as dimod's and PyQUBO's to_qubo() return it
    if hasattr(problem, "edges") and hasattr(problem, "nodes"):
        return [from_maxcut(problem)]
    if isinstance(problem, Mapping):
        return [from_qubo(problem)]
    raise InputError(
        f"this {type(problem).__name__} is ambiguous; wrap it in from_qubo, from_couplings or from_maxcut"
    )


def _are_placed_alike(first: Problem, second: Problem) -> bool:
    """Says whether two problems have the same composition and geometry, which a group holds only once."""
    stored = [each.geometry.store() if each.geometry else {} for each in (first, second)]
    is_alike = stored[0].keys() == stored[1].keys() and all(map(np.array_equal, *map(dict.values, stored)))
    return is_alike and first.space.composition == second.space.composition


def grouped(problems: Sequence[Problem]) -> list[list[Problem]]:
    """Groups the problems.

    Problems anneal together if they share a graph and roughly a scale, and so a temperature.
    """
    first = problems[0].hamiltonian
    if not all(_are_placed_alike(problems[0], each) for each in problems) or any(
        each.constraints or not first.joins(each.hamiltonian) for each in problems
    ):
        return [[problem] for problem in problems]
    scales = [problem.scale for problem in problems]
    return (
        [list(problems)] if max(scales) < _LIKE_SCALES * min(scales) else [[problem] for problem in problems]
    )


def empty_answer(problem: Problem) -> InstanceResult:
    energy = float(problem.energy(np.empty(0)))
    description = (problem.name, len(problem.fixed), problem.sense, problem.objective_name)
    energies = (problem.objective(energy), energy, energy, energy, energy)
    values: list[float] = [each.value for each in problem.fixed]
    answer = InstanceResult(
        *description, *energies, "closed form", 0.0, 1.0, True, None, list(problem.variables), values
    )
    return replace(
        answer,
        notes=list(problem.notes),
        case_labels=problem.case_labels,
        status="optimal",
        bound=answer.best_objective,
        gap=0.0,
        found_by="closed form",
    )


def schedule_settings(objects: Objects, given: Sequence[Setting]) -> list[Setting]:
    """Returns the settings that a schedule brings.

    A schedule that is given as an object has settled the timetable already.
    """
    for schedule in (
        each for each in objects.values() if isinstance(getattr(each, "timetable", None), Timetable)
    ):
        settled = {
            f"anneal.{name}": value for name, value in asdict(schedule.timetable).items() if value != ()
        }
        for name in settled.keys() & dict(given):
            raise InputError(
                f"{name} cannot be set, as the callback {name_of(schedule)} has its own timetable"
            )
        return [*settled.items(), ("train.steps_per_batch", schedule.steps_per_batch)]
    return []
