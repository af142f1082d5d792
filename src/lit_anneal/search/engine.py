"""The search's defaults, checks and memory estimate."""

import functools
import importlib.util
from collections.abc import Sequence, Set
from dataclasses import replace

from ..config.keys import keys_of
from ..config.schema import AnnealConfig, Config
from ..engine.base import Engine
from ..engine.defaults import MOST_ROWS, Resources, filled, rows_within
from ..engine.group import GroupRun
from ..engine.outcome import Outcome
from ..problems.problem import Problem
from ..problems.programs.reduction import beyond_annealer
from ..util.errors import require, warn

_INSTALL = "install the `exact` extra"
# For each thread, at the height of a recombination.
_BYTES_PER_TERM = 250
_BYTES_PER_SPIN = 300
_MOST_ENUMERATED = 20  # spins; the search of so few ends by trying every state


def _has_scip() -> bool:
    try:
        return importlib.util.find_spec("pyscipopt") is not None
    except (ImportError, ValueError):
        return False


def _uses_scip(asked: bool | None) -> bool:
    return _has_scip() if asked is None else asked


@functools.cache
def _mention_scip() -> None:
    warn(
        "SCIP would add bounds, proofs and continuous variables, "
        f"and solves many linear models better; {_INSTALL}"
    )


class SearchEngine(Engine):
    energies = ("pairwise", "factors", "program")
    memory_keys = "threads"
    follows_timetable = False
    anneals_together = False
    takes_initial_states = True

    def check(self, config: Config) -> None:
        require(
            not config.callbacks, "callbacks are Lightning plug-ins, and the search does not use Lightning"
        )
        require(not config.search.exact or _has_scip(), f"search.exact needs SCIP; {_INSTALL}")

    def unused_keys(self, anneal: AnnealConfig) -> dict[str, float | None]:
        return {"anneal.n_annealing": None}

    def keys_read(self, config: Config) -> Set[str]:
        return keys_of("search") | {"anneal.target"}

    def with_defaults(self, config: Config, problems: Sequence[Problem], resources: Resources) -> Config:
        limit = config.anneal.time_limit
        return replace(config, log=filled(config.log, rows=rows_within(limit) if limit else MOST_ROWS))

    def check_problem(self, config: Config, problem: Problem) -> None:
        if (program := problem.constraints) is None:
            if config.search.exact:
                reason = "has no constraints" if problem.hamiltonian.has_couplings else "is a sum of factors"
                warn(f"search.exact is ignored: {problem.name} {reason}")
            return
        if not _uses_scip(config.search.exact):
            way_out = "leave search.exact unset" if _has_scip() else _INSTALL
            parts = beyond_annealer(program)
            require(not parts, f"only SCIP takes the {'; '.join(parts)} of {problem.name}; {way_out}")
            if config.search.exact is None:
                _mention_scip()

    def bytes_needed(self, config: Config, problems: Sequence[Problem]) -> int:
        problem = problems[0]
        program = problems[0].constraints
        terms = program.matrix.nnz + len(program.products.row) if program else problem.hamiltonian.links // 2
        return (config.threads or 1) * (_BYTES_PER_TERM * terms + _BYTES_PER_SPIN * problem.n)

    def kernel_groups(self, config: Config, problem: Problem) -> list[str]:
        """Returns those of the first stage. The search may be over before it needs any others."""
        if problem.constraints or not problem.hamiltonian.has_couplings:
            return []
        return ["reduction", "exhaustion" if problem.n <= _MOST_ENUMERATED else "elimination"]

    def load(self, config: Config, problems: Sequence[Problem]) -> None:
        from . import driver  # noqa: F401

        if problems[0].constraints and _uses_scip(config.search.exact):
            from .scip import partner  # noqa: F401

    def anneal(self, config: Config, problems: Sequence[Problem], run: GroupRun) -> Outcome:
        from .driver import drive

        return drive(problems[0], config.anneal.time_limit, config.seed, _uses_scip(config.search.exact), run)
