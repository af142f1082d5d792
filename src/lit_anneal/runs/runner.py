"""Takes a planned or resumed run through its groups to a result."""

import contextlib
from collections.abc import Callable
from dataclasses import asdict, replace

from ..config.loading import config_values
from ..config.schema import NEURAL_PROTOCOLS, Config
from ..errors import RunError
from ..problems.problem import Problem
from ..problems.source import reference
from .outcome import Interrupted, Outcome
from .result import Result, judge
from .state import RunState
from .supervisor import Supervisor, Surroundings
from .tracking import Tracker


def _anneal(config: Config, problems: list[Problem], supervisor: Supervisor) -> Outcome:
    """The imports are late, so that bad input never waits for torch and SA never loads it."""
    if config.protocol in NEURAL_PROTOCOLS:
        from ..protocols.engine import anneal
    else:
        from ..baselines.engine import anneal
    try:
        return anneal(config, problems, supervisor)
    except MemoryError:
        raise RunError("out of memory; lower train.samples, baseline.runs or problem.instances") from None
    finally:
        supervisor.end()


def _rescue(state: RunState, around: Surroundings, failure: Interrupted) -> RunError:
    if around.folder is None or around.place.rank:
        return failure
    answers = [(each.name, each.labels, each.best_state) for each in state.finished]
    problems = state.groups[state.group]
    answers += [
        (p.name, list(p.labels), p.values(spins).tolist()) for p, spins in zip(problems, failure.best_spins)
    ]
    with contextlib.suppress(RunError):
        around.folder.write_solution(answers)
        return RunError(f"{failure}. The best state so far is in {around.folder.solution}")
    return failure


def _finish_group(state: RunState, around: Surroundings) -> None:
    config, problems = state.configs[state.group], state.groups[state.group]
    try:
        outcome = _anneal(config, problems, Supervisor(state, around))
    except Interrupted as failure:
        raise _rescue(state, around, failure) from None
    own_settings = {k: v for k, v in config_values(config).items() if state.common_values[k] != v}
    for index, (problem, ground) in enumerate(zip(problems, state.grounds[state.group])):
        state.finished.append(judge(problem, outcome, index, ground, own_settings))
    state.energies.extend(outcome.energies)
    state.steps += outcome.steps
    state.seconds += outcome.seconds
    state.group += 1


def find_grounds(state: RunState, generated: bool) -> None:
    state.grounds = [
        [reference(config.problem, problem, index, generated) for index, problem in enumerate(problems)]
        for config, problems in zip(state.configs, state.groups)
    ]


def execute(state: RunState, around: Surroundings, say: Callable[[str], None]) -> Result:
    """The caller holds the folder's lock."""
    config, own_folder = state.config, None if around.place.rank else around.folder
    if own_folder:
        own_folder.write_config(config)
    tracker, exit_code = Tracker(config, own_folder, say), 1
    around = replace(around, tracker=tracker)
    try:
        while state.group < len(state.groups):
            _finish_group(state, around)
            around.resume_from = None
        result = Result(config.protocol, asdict(config), state.steps, state.seconds, state.finished)
        if own_folder:
            own_folder.write_result(result, state.energies)
        tracker.summarise(result, state.energies)
        exit_code = 0
        return result
    finally:
        tracker.close(exit_code)
