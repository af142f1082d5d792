"""The checks and memory estimate of `protocol=exact`."""

from collections.abc import Sequence, Set
from dataclasses import replace

from ..config.goal import Control
from ..config.keys import keys_of
from ..config.schema import AnnealConfig, Config
from ..engine.base import Engine
from ..engine.defaults import Resources, filled
from ..engine.group import GroupRun
from ..engine.outcome import Outcome
from ..measure.field import strengths_of
from ..measure.quantum_observables import are_quantum
from ..problems.problem import Problem
from ..util.errors import require

_ROWS = 20


class ExactEngine(Engine):
    energies = ("pairwise", "factors", "function")
    obeys_masks = True
    takes_operators = True
    memory_keys = "elimination.memory"
    follows_timetable = False
    anneals_together = False
    measures_at: tuple[Control, ...] = ("temperature", "field")

    def check(self, config: Config) -> None:
        require(
            not config.callbacks,
            "callbacks are Lightning plug-ins, and protocol=exact does not use Lightning",
        )

    def can_copy(self, config: Config, ranks: int) -> bool:
        return False

    def unused_keys(self, anneal: AnnealConfig) -> dict[str, float | None]:
        return {"anneal.n_annealing": None}

    def keys_read(self, config: Config) -> Set[str]:
        goal_keys = {
            "anneal.final_temperature",
            "anneal.final_field",
            "anneal.site_fields",
            "anneal.measure_at",
        }
        return keys_of("elimination") | goal_keys

    def check_problem(self, config: Config, problem: Problem) -> None:
        require(
            not problem.constraints,
            f"protocol=exact cannot take the rows or integers of {problem.name}; use protocol=search",
        )
        require(
            problem.driver is None or config.anneal.goal.is_quantum,
            "protocol=exact anneals nothing, so a driver needs anneal.final_field",
        )
        if config.anneal.goal.is_quantum and not problem.has_operators:
            require(
                not problem.mask, "a transverse field flips single spins, which breaks a composition or rule"
            )
            require(
                problem.hamiltonian.has_terms, "in a field, protocol=exact cannot take a function; use vqa"
            )

    def with_defaults(self, config: Config, problems: Sequence[Problem], resources: Resources) -> Config:
        return replace(config, log=filled(config.log, rows=_ROWS))

    def bytes_needed(self, config: Config, problems: Sequence[Problem]) -> int:
        from . import enumeration, hamiltonians
        from .planning import planned
        from .quantum import bytes_needed

        memory = config.elimination.memory
        if problems[0].has_operators:
            strengths = strengths_of(problems[0], config.anneal.site_fields)
            return max(
                hamiltonians.bytes_needed(
                    problems[0], hamiltonians.flipping_operator(problems[0], field, strengths), memory
                )
                for field in config.anneal.goal.stops
            )
        if enumeration.needs_enumeration(problems[0]):
            return enumeration.bytes_needed(problems[0], memory)
        diagonalising = bytes_needed(problems[0], memory) if config.anneal.goal.is_quantum else 0
        return diagonalising + planned(problems[0], memory)[1]

    def anneal(self, config: Config, problems: Sequence[Problem], run: GroupRun) -> Outcome:
        from .diagonalisation import Diagonalisation
        from .driver import ExactSolution

        if problems[0].has_operators or are_quantum(run.context.observables):
            return Diagonalisation(problems[0], config, run).solve()
        return ExactSolution(problems[0], config, run).solve()
