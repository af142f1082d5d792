"""The problems that `problem.kind=FILE.py:function` makes."""

import contextlib
import copy
import inspect
import random
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..config.loading import build_config
from ..config.plugins import GENERATOR_KEY, Plugin, generator_of
from ..config.schema import ProblemConfig
from ..problems.function import as_defined
from ..problems.graph_tasks import with_task
from ..problems.masks.compositions import with_composition
from ..problems.problem import Problem
from ..record.state import RunState
from ..record.stored_problems import is_same_problem
from ..util.errors import InputError, require
from .given import as_problems

SAME_FOR_A_SEED = "must give the same problem whenever it gets the same seed"


@contextlib.contextmanager
def _seeding_global_generators(seed: int) -> Iterator[None]:
    """Lets a function that draws from Python's, NumPy's or torch's own generator repeat itself too."""
    with contextlib.ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())
        random.seed(seed)
        np.random.seed(seed)
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_rng_state, torch.get_rng_state())
            torch.default_generator.manual_seed(seed)
        yield


def _function(generator: Plugin, config: ProblemConfig) -> Callable[..., Any]:
    require(not generator.is_object, f"{GENERATOR_KEY} must name a file, as in FILE.py:function")
    generator.require_present({})
    function = generator.find()
    require(callable(function), f"{GENERATOR_KEY}: {generator.file} has no function named {generator.name}")
    try:
        inspect.signature(function).bind(config.size, config.seed, **config.args)
    except TypeError as error:
        call = ", ".join(["size", "seed", *(f"{name}=..." for name in config.args)])
        raise InputError(f"{config.kind} cannot be called as {generator.name}({call}): {error}") from None
    return function


def _one_problem(made: object, source: str) -> Problem:
    require(made is not None, f"{source} returned nothing; it must return a Problem")
    try:
        problems = as_problems(made)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    require(
        len(problems) == 1, f"{source} returned {len(problems)} problems; use problem.instances for several"
    )
    require(problems[0].n > 0, f"{source} returned a problem with no variables")
    return as_defined(problems[0])


def users_problems(config: ProblemConfig) -> list[Problem]:
    """Runs the user's file, and calls its function once for each seed."""
    generator = generator_of(config)
    assert generator
    function = _function(generator, config)
    problems = []
    for seed in range(config.seed, config.seed + config.instances):
        with _seeding_global_generators(seed):
            made = function(config.size, seed, **copy.deepcopy(config.args))
        problem = replace(_one_problem(made, config.kind), name=f"{generator.name}-{config.size}-seed{seed}")
        problem = with_composition(with_task(problem, config.task, config.states), config.composition)
        problems.append(problem.with_sense(config.sense or problem.sense))
    return problems


def require_repeatable(config: ProblemConfig, first: Problem) -> None:
    """Refuses a function that would give each rank another problem."""
    (again,) = users_problems(replace(config, instances=1))
    require(is_same_problem(first, again), f"on several ranks, {config.kind} {SAME_FOR_A_SEED}")


def lacks_functions(state: RunState) -> bool:
    """Says whether a stored run anneals Python functions, which it cannot hold."""
    return not all(group[0].hamiltonian.has_terms for group in state.groups)


def with_functions(state: RunState, kind: str, source: object) -> RunState:
    """Makes a stored run's problems again with the generator `kind`, which the user must have named."""
    problems = users_problems(replace(state.configs[0].problem, kind=kind))
    try:
        state = state.with_problems(problems, source)
    except InputError:
        raise InputError(f"{kind} no longer gives the problems of {source}; it {SAME_FOR_A_SEED}") from None
    return replace(state, configs=[build_config({GENERATOR_KEY: kind}, each) for each in state.configs])
