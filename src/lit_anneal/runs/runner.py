"""Takes a planned or resumed run through its groups to a result."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace

from ..config.loading import config_values
from ..config.schema import Config
from ..engine.context import RunContext
from ..engine.gpus import asks_for_gpu
from ..engine.group import GroupRun
from ..engine.outcome import Interrupted, Outcome
from ..problems.assignments import from_spins, user_values
from ..problems.problem import Problem
from ..problems.programs.penalties import annealed_forms
from ..record.result import Result
from ..record.state import RunState
from ..record.tracking import Tracker
from ..util import clock
from ..util.errors import RunError, warn
from ..util.imports import loading
from .engines import ENGINES, engine_of
from .fallback import by_populations, needs_populations
from .judging import judge


@dataclass(frozen=True)
class Lateness:
    """Says by how much a run may overrun its time limit without a warning."""

    share: float = 1.2
    annealing: float = 0.05  # seconds more, which a busy machine can add at any time
    in_all: float = 0.5  # the same with the set-up and the final checks


LATENESS = Lateness()
_MOST_UNRELIABLE = 0.1  # of the points of several instances, without a word about population annealing
_SEARCH_HINT = "protocol=search suits a constrained model far better, and can prove its answer"


def _warn_if_too_brief(outcome: Outcome, config: Config, state: RunState) -> None:
    least = engine_of(config).least_steps
    if outcome.steps >= least or state.was_too_brief:
        return
    state.was_too_brief = True
    advice = f"allow {outcome.seconds / max(outcome.steps, 1) * least:.2g} s"
    if config.anneal.goal.is_optimum and ENGINES["search"].takes(state.problems[0]):
        advice += ", or use protocol=search, which makes the most of any time"
    warn(f"the limit allowed {outcome.steps:,} steps, too few to anneal; {advice}")


def _warn_if_late(config: Config, annealing: float, in_all: float) -> None:
    """Compares the limit of the whole run with the seconds that its annealing took, and all of it."""
    limit = config.anneal.time_limit
    if limit is None:
        return
    if (
        annealing > LATENESS.share * limit + LATENESS.annealing
        or in_all > LATENESS.share * limit + LATENESS.in_all
    ):
        warn(
            f"anneal.time_limit={limit:g} could not be kept: the run took {max(annealing, in_all):.3g} s, "
            "as its set-up, its least steps and its final checks cannot be cut short"
        )


def _warn_if_populations_suit(result: Result, state: RunState) -> None:
    """Names the better tool if a network had too little time for each of several instances."""
    points = [point for each in result.instances for point in each.thermal_curve]
    unreliable = sum(not point.reliable for point in points)
    is_suitable = engine_of(state.config).trains_model and state.groups[0][0].hamiltonian.has_terms
    if is_suitable and len(result.instances) > 1 and unreliable > _MOST_UNRELIABLE * len(points):
        warn(
            f"{unreliable} of {len(points)} points are unreliable; protocol=pa has no network to train for "
            "each instance, and is the better tool for many small ones in so little time"
        )


def _anneal(config: Config, state: RunState, context: RunContext) -> Outcome:
    engine = engine_of(config)
    with loading():
        engine.load(config, state.problems)
        from ..search import polish  # noqa: F401
        from . import crosschecks  # noqa: F401
    run = GroupRun(state, context, engine.checkpoint_suffix, engine.follows_timetable)
    problems: Sequence[Problem] = state.problems
    if engine.follows_timetable:
        problems = annealed_forms(problems, config.anneal.soften)
    try:
        outcome = engine.anneal(config, problems, run)
    except MemoryError:
        memory = "memory on the GPU or its host" if asks_for_gpu(config.trainer) else "memory"
        raise RunError(f"out of {memory}; lower {engine.memory_keys} or problem.instances") from None
    finally:
        run.loop.reporter.end()
    notes = list(outcome.notes)
    if run.loop.target.reason:
        notes.append(run.loop.target.reason)
    elif config.anneal.time_limit:
        _warn_if_too_brief(outcome, config, state)
    if state.problems[0].constraints and engine.follows_timetable:
        notes.append(_SEARCH_HINT)
    best = replace(outcome.best, found_by=outcome.best.found_by or config.protocol)
    return replace(outcome, best=best, notes=notes)


def _rescue(state: RunState, context: RunContext, failure: Interrupted) -> RunError:
    if context.folder is None or context.place.rank:
        return failure
    answers = [(each.name, each.labels, each.best_state) for each in state.finished]
    answers += [
        (p.name, list(p.variables), user_values(p, from_spins(p, spins)))
        for p, spins in zip(state.problems, failure.best_spins)
    ]
    with contextlib.suppress(RunError):
        context.folder.write_solution(answers)
        return RunError(f"{failure}. The best state so far is in {context.folder.solution}")
    return failure


def _finish_group(state: RunState, context: RunContext) -> None:
    config = state.configs[state.group]
    problems = state.problems
    try:
        outcome = _anneal(config, state, context)
    except Interrupted as failure:
        raise _rescue(state, context, failure) from None
    own_settings = {k: v for k, v in config_values(config).items() if state.common_values[k] != v}
    for index, (problem, ground) in enumerate(zip(problems, state.own_grounds)):
        clock.note_work()
        answer = judge(problem, outcome, index, ground, own_settings, config, context.kept_best)
        if needs_populations(answer, problem, config):
            answer = by_populations(answer, problem, ground, config, context, _finished)
        state.finished.append(answer)
    state.energies.extend(outcome.final.energies)
    state.steps += outcome.steps
    state.seconds += outcome.seconds


def _finished(state: RunState, context: RunContext) -> Result:
    now = clock.now()  # the planning so far was for all the groups, and the first answers for its own share
    context = replace(context, began=now - (now - context.began) / len(state.groups))
    while state.group < len(state.groups):
        if state.rows[state.group]:
            _finish_group(state, context)
            context = replace(context, resume_from=None, began=clock.now())
        state.group += 1
    return Result(state.config.protocol, asdict(state.config), state.steps, state.seconds, state.finished)


def finish_groups(state: RunState, context: RunContext) -> Result:
    result = _finished(state, context)
    _warn_if_populations_suit(result, state)
    turns = 1 if state.config.anneal.share_limit else len(state.own_groups)
    _warn_if_late(state.config, state.seconds / turns, (clock.now() - context.began) / turns)
    return result


def _compiling_ahead(state: RunState, context: RunContext) -> contextlib.AbstractContextManager:
    with loading():
        from ..kernels.ahead import compiling

    groups = engine_of(state.config).kernel_groups(state.configs[0], state.groups[0][0])
    return compiling(groups, context.place.threads if context.place.is_one_device else 1)


def execute(
    state: RunState,
    context: RunContext,
    say: Callable[[str], None],
    finish: Callable[[RunState, RunContext], Result] = finish_groups,
) -> Result:
    """Calls `finish`, tracks it, and writes its result to the folder, whose lock the caller holds."""
    config = state.config
    own_folder = None if context.place.rank else context.folder
    if own_folder:
        own_folder.write_config(config)
    exit_code = 1
    with contextlib.ExitStack() as tracking:
        with _compiling_ahead(state, context), loading():
            tracker = Tracker(config, own_folder, say)
            tracking.callback(lambda: tracker.close(exit_code))
            engine_of(config).load(config, state.groups[0])
        result = finish(state, replace(context, log=lambda reading: tracker.log(reading.values)))
        if own_folder:
            own_folder.write_result(result, state.energies)
        tracker.summarise(result, state.energies)
        exit_code = 0
        return result
