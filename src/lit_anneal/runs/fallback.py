"""Population annealing in place of a network that drew no allowed state."""

from collections.abc import Callable
from dataclasses import replace

from ..config.loading import build_config
from ..config.schema import Config
from ..engine.context import RunContext
from ..engine.placement import Placement
from ..problems.problem import Problem
from ..record.instance import InstanceResult
from ..record.reference import Ground
from ..record.result import Result
from ..record.state import RunState
from ..util import clock
from .engines import ENGINES, engine_of
from .planning import plan_run

_TIME_SHARE = 0.15  # of the time limit, which the network has used up
_NOTE = (
    "the network drew no allowed state, so these results are from population annealing, a classical method"
)


def needs_populations(answer: InstanceResult, problem: Problem, config: Config) -> bool:
    goal = config.anneal.goal
    is_unmeasured = goal.is_thermal and len(answer.thermal_curve) < len(goal.stops)
    return is_unmeasured and engine_of(config).trains_model and ENGINES["pa"].takes(problem)


def by_populations(
    answer: InstanceResult,
    problem: Problem,
    ground: Ground | None,
    config: Config,
    context: RunContext,
    finish: Callable[[RunState, RunContext], Result],
) -> InstanceResult:
    """Measures again by populations, in a run that `finish` takes to its end.

    What describes the network's own samples is kept.
    """
    anneal = config.anneal
    settings = {
        "protocol": "pa",
        "seed": config.seed,
        "polish": config.polish,
        "log.progress": False,
        "anneal.final_temperature": anneal.final_temperature,
        "anneal.measure_at": anneal.measure_at,
        "anneal.time_limit": anneal.time_limit and _TIME_SHARE * anneal.time_limit,
    }
    place = Placement(0, 1, 1, context.place.threads)
    state = plan_run(build_config(settings), [[problem]], place, context.kept_states)
    state.grounds = [[ground]]
    own_context = RunContext(
        place=place,
        kept_states=context.kept_states,
        kept_best=context.kept_best,
        observables=context.observables,
        began=clock.now(),
    )
    (found,) = finish(state, own_context).instances
    if len(found.thermal_curve) <= len(answer.thermal_curve):
        return answer
    measured = ("thermal", "thermal_curve", "marginals", "magnetisations", "samples")
    best = ("best_state", "best_energy", "best_objective", "feasible", "violated", "status", "found_by")
    is_better = (bool(found.violated), found.best_energy) < (bool(answer.violated), answer.best_energy)
    taken = (*measured, *best, "solved", "alternatives") if is_better else measured
    notes = [note for note in answer.notes if not note.endswith("ln Z is unknown")]
    return replace(answer, **{name: getattr(found, name) for name in taken}, notes=[*notes, _NOTE])
