"""The settings that go with a quantum Hamiltonian or a driver."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..config.schema import Config
from ..problems.masks.compositions import with_composition
from ..problems.operators.models import named_driver
from ..problems.operators.sectors import has_balanced_ground_state, require_sector_kept
from ..problems.problem import Problem
from ..record.measurements import Quantum
from ..util.errors import require

_ABLE = ("vqa", "exact")


def hamiltonian_values(values: Mapping[str, Any], has_flips: bool) -> dict[str, Any]:
    """Returns the values with which a run finds a Hamiltonian's ground state, by vqa unless told otherwise.

    One that `has_flips` is refused to any other protocol. A diagonal one is a classical problem to them.
    """
    protocol = values.get("protocol", "vqa")
    if not has_flips and (values.get("anneal.final_temperature") or protocol not in _ABLE):
        return {}
    require(
        (values.get("base_protocol") or protocol) in _ABLE,
        f"protocol={protocol} cannot take a quantum Hamiltonian, whose terms flip spins; use vqa or exact"
        + (
            ". For sqa, give the couplings as the problem, and anneal.final_field"
            if protocol == "sqa"
            else ""
        ),
    )
    require(
        not values.get("anneal.final_temperature"),
        "anneal.final_temperature does not apply to a quantum Hamiltonian: only its ground state is found",
    )
    return {"protocol": protocol, "anneal.ground_state": True}


def with_driver_and_sector(problem: Problem, config: Config) -> Problem:
    """Gives a problem the driver that the config names, and its ground state's sector, if known."""
    anneal = config.anneal
    if config.problem.driver:
        problem = replace(problem, driver=named_driver(problem, config.problem.driver))
    require(
        problem.operator is not None or not anneal.ground_state,
        f"anneal.ground_state is for a quantum Hamiltonian, and {problem.name} is classical; "
        "anneal.final_field puts it in a field",
    )
    if not problem.has_operators:
        return problem
    if problem.driver is not None:
        require(len(problem.driver.off_diagonal), "the driver flips no spin: it needs a term with X or Y")
        require(
            anneal.site_fields is None, "anneal.site_fields belongs to the transverse field, not to a driver"
        )
        require(
            not (problem.constraints or problem.fixed) and problem.hamiltonian.ceiling == math.inf,
            f"a driver does not apply to {problem.name}: its constraints must be a composition",
        )
    if not (problem.has_flips or problem.driver is not None or anneal.ground_state):
        return replace(problem, operator=None)
    is_annealed = config.engine_name != "exact" and (not problem.has_flips or problem.driver is not None)
    has_field = bool(anneal.goal.highest or (is_annealed if anneal.field is None else anneal.field))
    if problem.mask:
        require_sector_kept(problem, has_field)
    elif (
        problem.operator is not None
        and problem.has_flips
        and not has_field
        and has_balanced_ground_state(problem.operator)
    ):
        return with_composition(problem, [problem.n - problem.n // 2, problem.n // 2])
    return problem


def sector_notes(problem: Problem, point: Quantum) -> list[str]:
    """Says which sector was searched, if a Hamiltonian conserves the magnetisation."""
    if composition := problem.space.composition:
        sector = f"the sector with {composition[0]} spins down and {composition[1]} up"
        is_balanced = abs(composition[0] - composition[1]) <= 1 and not point.field
        if problem.operator is not None and is_balanced and has_balanced_ground_state(problem.operator):
            return [f"{sector} was searched; a model of this kind always has a ground state there"]
        return [f"only {sector} was searched; another may have a lower energy"]
    if not conserves_magnetisation(problem, point.field):
        return []
    if not point.samples:
        return [f"every sector was searched, and the ground state has the composition {point['sector']}"]
    return [
        "the magnetisation is conserved, and all its sectors were searched at once; a run can settle in one "
        "next to the lowest, so compare those with problem.composition"
    ]


def conserves_magnetisation(problem: Problem, field: float) -> bool:
    operators = [] if problem.operator is None else [problem.operator.off_diagonal]
    if field and problem.driver is None:
        return False
    if field and problem.driver is not None:
        operators.append(problem.driver)
    return any(map(len, operators)) and all(each.conserves_magnetisation for each in operators)
