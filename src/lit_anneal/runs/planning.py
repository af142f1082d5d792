"""From checked settings and problems to a run that is ready for its first step."""

import copy
import itertools
from collections.abc import Sequence

import psutil

from ..config.defaults import Resources
from ..config.loading import build_config, config_values
from ..config.plugins import plugins_of
from ..config.schema import Config
from ..errors import require
from ..problems.penalties import penalty_form
from ..problems.problem import Problem
from ..problems.softening import softened
from ..services.cluster import Placement
from ..services.division import Division
from ..services.state import RunState
from ..source import reference
from .engines import ENGINES

_SPLIT_THREADS = 2  # ranks that split samples must come to one plan, whatever threads each of them has


def _resolved(config: Config, problems: Sequence[Problem], resources: Resources) -> Config:
    """A copy of the config with a value for everything that this group's run uses."""
    config, engine = copy.deepcopy(config), ENGINES[config.protocol]
    require(
        not (config.anneal.final_temperature and problems[0].constraints),
        "anneal.final_temperature does not apply to a constrained model: penalties would count in ln Z",
    )
    if engine.follows_timetable:
        anneal, problems = config.anneal, [penalty_form(each) for each in problems]
        is_wanted = not (anneal.temperature or anneal.field) if anneal.soften is None else anneal.soften
        soft = (
            [softened(each) for each in problems] if is_wanted and not anneal.final_temperature else problems
        )
        anneal.soften = any(new is not old for new, old in zip(soft, problems))
        problems = soft
    engine.fill_defaults(config, problems, resources)
    for name, value in engine.unused_keys(config).items():
        setattr(config.anneal, name.removeprefix("anneal."), value)
    engine.check_fit(config, problems)
    needed, total = (
        engine.bytes_needed(config, problems[: resources.instances]),
        psutil.virtual_memory().total,
    )
    require(
        needed <= total,
        f"this run needs about {needed / 1e9:,.0f} GB of memory and the machine has {total / 1e9:,.0f} GB; "
        f"lower {engine.memory_keys} or problem.instances",
    )
    return config


def _division(config: Config, instances: int, ranks: int) -> Division:
    """Whole anneals if there is one for each rank, as those need no word between the steps."""
    engine = ENGINES[config.protocol]
    if instances >= ranks or engine.can_copy(config, ranks):
        return Division(ranks, copies=instances < ranks)
    reason = "anneal.final_temperature" if config.anneal.final_temperature else engine.repeats_key
    require(
        engine.splits_samples,
        f"with this {reason}, protocol={config.protocol} has work for fewer than the {ranks} ranks; "
        "use threads, fewer ranks or more instances",
    )
    return Division()


def _planned(config: Config, problems: Sequence[Problem], resources: Resources, division: Division) -> Config:
    """Copies get the defaults that suit one of them, and the config counts the repeats of all."""
    key = ENGINES[config.protocol].repeats_key
    if not (division.copies and key):
        return _resolved(config, problems, resources)
    total = config_values(config)[key]
    one = build_config(config_values(config) | {key: total and -(-total // division.parts)})
    values = config_values(_resolved(one, problems, resources))
    return build_config(values | {key: total or values[key] * division.parts})


def plan_run(
    config: Config,
    groups: list[list[Problem]],
    place: Placement,
    kept_states: int = 0,
    is_warm: bool = False,
    may_divide: bool = True,
) -> RunState:
    """Resolve and check the settings. A rank's groups share a time limit equally."""
    for key, plugin in plugins_of(config):
        is_script = plugin.file.suffix == ".py" and plugin.file.is_file()
        require(is_script, f"{key}: {plugin.file} is not a .py file")
    if not ENGINES[config.protocol].anneals_together:
        groups = [[problem] for group in groups for problem in group]
    count = sum(map(len, groups))
    require(
        config.problem.best_known is None or count == 1,
        f"problem.best_known is one value, but there are {count} problems; solve them one at a time",
    )
    limit, sizes = config.anneal.time_limit, [len(group) for group in groups]
    division = _division(config, count, place.ranks) if may_divide else Division()
    shared = {"out": None, "resume": None, "anneal.time_limit": limit and limit / division.turns(sizes)}
    config = build_config(config_values(config) | shared)
    is_whole = division.parts == place.ranks
    threads = place.threads if is_whole else _SPLIT_THREADS
    resources = Resources(threads, is_whole, 1 / len(groups), kept_states, is_warm)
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
