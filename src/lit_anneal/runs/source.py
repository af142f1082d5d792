"""From the `problem` section of a config to problems and their reference energies."""

from dataclasses import fields

from ..config.plugins import generator_of
from ..config.schema import GRAPH_KINDS, ProblemConfig
from ..exact.ground import PUBLISHED_SK100, exact_ground
from ..problems.formats import ReadOptions, read_file
from ..problems.generators import generated_problems, planted_state
from ..problems.masks.compositions import with_composition
from ..problems.problem import Problem
from ..record.reference import Ground
from ..util.errors import require
from .given import grouped
from .users_problems import users_problems


def problem_groups(config: ProblemConfig) -> list[list[Problem]]:
    """Returns the problems, in groups that share a graph and so anneal together."""
    if config.path is not None:
        options = ReadOptions(**{field.name: getattr(config, field.name) for field in fields(ReadOptions)})
        return [[with_composition(each, config.composition)] for each in read_file(config.path, options)]
    if generator_of(config):
        return grouped(users_problems(config))
    problems = generated_problems(config)
    shares_graph = config.kind not in GRAPH_KINDS and all(
        problems[0].hamiltonian.joins(each.hamiltonian) for each in problems[1:]
    )
    return [problems] if shares_graph else [[each] for each in problems]


def reference(config: ProblemConfig, problem: Problem, index: int, generated: bool) -> Ground | None:
    """Returns the energy against which the run's instance `index` is judged."""
    if problem.operator is not None:  # its lowest diagonal element is no reference for anything
        require(config.best_known is None, "problem.best_known does not apply to a quantum Hamiltonian")
        return None
    if config.best_known is not None:
        return Ground(problem.objective(config.best_known), "problem.best_known")
    is_changed = config.field or config.random_field or config.states or problem.mask
    if generated and problem.sense == "min" and not is_changed:
        seed = config.seed + index
        if config.kind == "wishart":
            return Ground(float(problem.energy(planted_state(config, seed))), "planted")
        is_published = config.size == 100 and config.couplings in (None, "gaussian")
        if config.kind == "sk" and is_published and seed in PUBLISHED_SK100:
            return Ground(100 * PUBLISHED_SK100[seed], "published optimum")
    return exact_ground(problem)
