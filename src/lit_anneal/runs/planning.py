"""From checked settings and problems to a run that is ready for its first step."""

import itertools
from collections.abc import Sequence
from types import MappingProxyType

import psutil

from ..config.loading import build_config, config_values
from ..config.plugins import Objects
from ..config.schema import Config
from ..engine.defaults import Resources
from ..engine.placement import Placement
from ..measure.field import check_field
from ..problems.masks.compositions import with_count_as_composition
from ..problems.problem import Problem
from ..problems.programs.penalties import annealed_forms
from ..record.division import Division
from ..record.state import RunState
from ..util.errors import require
from .accelerator import Trial, with_accelerator
from .engines import engine_of, protocols_that
from .hamiltonians import with_driver_and_sector
from .source import reference

_SPLIT_THREADS = 2  # ranks that split samples must come to one plan, whatever threads each of them has


def _resolved(config: Config, problems: Sequence[Problem], resources: Resources) -> Config:
    """Returns a copy of the config with a value for everything that this group's run uses."""
    engine = engine_of(config)
    anneal = config.anneal
    goal = anneal.goal
    require(
        goal.is_optimum or not problems[0].constraints,
        f"{goal.key} does not apply to a constrained model: penalties would count in its energy",
    )
    if goal.is_quantum:
        for problem in problems:
            check_field(problem, anneal.site_fields)
    if engine.follows_timetable:
        uncapped = annealed_forms(problems)
        may_soften = not (anneal.temperature or anneal.field) if anneal.soften is None else anneal.soften
        problems = annealed_forms(uncapped, may_soften and goal.is_optimum)
        is_softer = any(new.hamiltonian is not old.hamiltonian for new, old in zip(problems, uncapped))
        config = build_config({"anneal.soften": is_softer}, config)
    config = engine.with_defaults(config, problems, resources)
    config = build_config(engine.unused_keys(config.anneal), config)
    needed = engine.bytes_needed(config, problems[: resources.instances])
    total = psutil.virtual_memory().total
    require(
        needed <= total,
        f"this run needs about {needed / 1e9:,.0f} GB of memory and the machine has {total / 1e9:,.0f} GB; "
        f"lower {engine.memory_keys} or problem.instances",
    )
    return config


def _division(config: Config, instances: int, ranks: int) -> Division:
    """Deals out whole anneals if there is one for each rank, as those need no word between the steps."""
    engine = engine_of(config)
    if instances >= ranks or engine.can_copy(config, ranks):
        return Division(ranks, copies=instances < ranks)
    key = engine.repeats_key and (config.anneal.goal.key or engine.repeats_key)
    require(
        engine.splits_samples,
        f"with this {key or 'number of instances'}, protocol={config.protocol} has work for fewer than the "
        f"{ranks} ranks; use threads, fewer ranks or more instances",
    )
    return Division()


def _planned(config: Config, problems: Sequence[Problem], resources: Resources, division: Division) -> Config:
    """Resolves one group's settings.

    Copies get the defaults that suit one of them, and the config counts the repeats of all.
    """
    key = engine_of(config).repeats_key
    if not (division.copies and key):
        return _resolved(config, problems, resources)
    total = config_values(config)[key]
    one = build_config({key: total and -(-total // division.parts)}, config)
    one = _resolved(one, problems, resources)
    return build_config({key: total or config_values(one)[key] * division.parts}, one)


def _check_problem(config: Config, problem: Problem) -> None:
    engine_of(config).check_problem(config, problem)
    able = protocols_that(lambda engine: engine.takes(problem))
    reason = f"whose energy is {problem.hamiltonian.described_kind}"
    if problem.mask:
        reason = f"as it cannot keep within {problem.mask.described_mask}"
    if problem.driver is not None:
        reason = "as it cannot follow a driver"
    require(
        config.engine_name in able,
        f"protocol={config.protocol} cannot take {problem.name}, {reason}; use one of: {', '.join(able)}"
        + (
            ", or problem.driver=exchange"
            if config.engine_name == "vqa" and problem.space.composition
            else ""
        ),
    )


def plan_run(
    config: Config,
    groups: list[list[Problem]],
    place: Placement,
    kept_states: int = 0,
    is_warm: bool = False,
    may_divide: bool = True,
    objects: Objects = MappingProxyType({}),
) -> RunState:
    """Resolves and checks the settings. A rank's groups share a time limit equally."""
    if engine_of(config).obeys_masks or config.problem.driver or groups[0][0].driver is not None:
        groups = [[*map(with_count_as_composition, group)] for group in groups]
    groups = [[with_driver_and_sector(problem, config) for problem in group] for group in groups]
    for problem in itertools.chain(*groups):
        _check_problem(config, problem)
    groups = [part for group in groups for part in engine_of(config).in_groups(config, group)]
    count = sum(map(len, groups))
    require(
        config.problem.best_known is None or count == 1,
        f"problem.best_known is one value, but there are {count} problems; solve them one at a time",
    )
    limit = config.anneal.time_limit
    sizes = [len(group) for group in groups]
    division = _division(config, count, place.ranks) if may_divide else Division()
    turns = division.turns(sizes) if config.anneal.share_limit else 1
    shared = {"out": None, "resume": None, "anneal.time_limit": limit and limit / turns}
    config = build_config(shared, config)
    is_whole = division.parts == place.ranks
    threads = place.threads if is_whole else _SPLIT_THREADS
    resources = Resources(threads, 1 if is_whole else place.ranks, 1 / len(groups), kept_states, is_warm)
    resources = resources._replace(objects=objects)
    first = resources._replace(instances=division.most_rows(sizes)[0])
    trial = Trial(groups[0], place, objects, lambda tried: _planned(tried, groups[0], first, division))
    config = with_accelerator(config, trial)
    configs = [
        _planned(config, problems, resources._replace(instances=most), division)
        for problems, most in zip(groups, division.most_rows(sizes))
    ]
    return RunState(groups, configs, division=division)


def find_grounds(state: RunState, generated: bool) -> None:
    numbers = itertools.count()
    state.grounds = [
        [reference(config.problem, problem, next(numbers), generated) for problem in problems]
        for config, problems in zip(state.configs, state.groups)
    ]
