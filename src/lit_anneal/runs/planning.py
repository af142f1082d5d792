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
from ..services.state import RunState
from ..source import reference
from .engines import ENGINES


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
    needed, total = engine.bytes_needed(config, problems), psutil.virtual_memory().total
    require(
        needed <= total,
        f"this run needs about {needed / 1e9:,.0f} GB of memory and the machine has {total / 1e9:,.0f} GB; "
        f"lower {engine.memory_keys} or problem.instances",
    )
    return config


def plan_run(
    config: Config, groups: list[list[Problem]], place: Placement, kept_states: int = 0, is_warm: bool = False
) -> RunState:
    """Resolve and check the settings. The groups share a time limit equally."""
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
    limit = config.anneal.time_limit
    shared = {"out": None, "resume": None, "anneal.time_limit": limit and limit / len(groups)}
    config = build_config(config_values(config) | shared)
    resources = Resources(place.threads, place.is_one_device, 1 / len(groups), kept_states, is_warm)
    return RunState(groups, [_resolved(config, problems, resources) for problems in groups])


def find_grounds(state: RunState, generated: bool) -> None:
    numbers = itertools.count()
    state.grounds = [
        [reference(config.problem, problem, next(numbers), generated) for problem in problems]
        for config, problems in zip(state.configs, state.groups)
    ]
