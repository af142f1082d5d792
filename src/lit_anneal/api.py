"""The Python interface."""

import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from .config.keys import convert
from .config.loading import Setting, settings_from_options
from .config.plugins import Objects, name_of, plugins_of, with_objects_named
from .config.timetable import Timetable
from .engine.placement import Placement, placement
from .engine.supervisor import RunContext
from .neural.models.family import default_kind
from .problems.constructors import from_bqm, from_ising, from_maxcut, from_qubo, is_bqm
from .problems.cqm import from_cqm, is_cqm
from .problems.formats import ReadOptions, read_file
from .problems.frames import as_mapping
from .problems.function import as_defined
from .problems.problem import Problem
from .record.result import InstanceResult, Result
from .runs.engines import ENGINES
from .runs.ignored import warn_of_ignored
from .runs.launch import Launch
from .runs.planning import find_grounds, plan_run
from .runs.runner import execute
from .runs.settings import CHOICES, checked_config, collect
from .util.cores import available_cores
from .util.errors import InputError, require
from .util.signals import StopRequest

_QUIET = [("log.progress", False), ("wandb.mode", "disabled")]
_LIKE_SCALES = 1.5  # the largest ratio of scales that one starting temperature serves


def load_all(path: str | os.PathLike[str], format: str | None = None, **options: Any) -> list[Problem]:
    """Every problem in a file, as a list. `path`, `format` and the `options` are those of `load`."""
    known = [field.name for field in fields(ReadOptions)]
    for name in options.keys() - known:
        raise InputError(f"unknown option {name!r}; the options are: {', '.join(known)}")
    checked = {
        name: convert(f"problem.{name}", value, CHOICES)
        for name, value in (options | {"format": format}).items()
    }
    return read_file(path, ReadOptions(**checked))


def load(path: str | os.PathLike[str], format: str | None = None, **options: Any) -> Problem | list[Problem]:
    """Read a problem from a file.

    Args:
        path: A text, JSON, .npy or .bqm file, which may be compressed.
        format: A value of `problem.format`. None works it out, or refuses if the content is ambiguous.
        **options: The other `problem.*` keys for files: `sense`, `vartype`, `duplicates`, `decimal`,
            `header`, `encoding` and `columns`.

    Returns:
        A `Problem` with the file's own labels, objective and sense, or a list if the file holds several.
        `solve` takes either. Its `notes` say how the file was understood.

    Raises:
        InputError: The file is damaged or ambiguous; the message names the line.
    """
    problems = load_all(path, format, **options)
    return problems[0] if len(problems) == 1 else problems


def _as_problems(problem: Any) -> list[Problem]:
    if isinstance(problem, Problem):
        return [problem]
    if is_cqm(problem):
        return [from_cqm(problem)]
    if is_bqm(problem):
        return [from_bqm(problem)]
    if (
        isinstance(problem, list | tuple)
        and problem
        and all(isinstance(p, Problem) or is_bqm(p) or is_cqm(p) for p in problem)
    ):
        return [_as_problems(each)[0] for each in problem]
    if isinstance(problem, str | os.PathLike):
        return load_all(problem)
    if isinstance(problem, tuple) and len(problem) in (2, 3):
        if isinstance(as_mapping(problem[1]), Mapping):
            return [from_ising(*problem)]
        if len(problem) == 2 and isinstance(problem[0], Mapping) and isinstance(problem[1], numbers.Real):
            return [from_qubo(*problem)]  # as dimod's and PyQUBO's to_qubo() return it
    if hasattr(problem, "edges") and hasattr(problem, "nodes"):
        return [from_maxcut(problem)]
    if isinstance(problem, Mapping):
        return [from_qubo(problem)]
    raise InputError(
        f"this {type(problem).__name__} is ambiguous; wrap it in from_qubo, from_couplings or from_maxcut"
    )


def _grouped(problems: Sequence[Problem]) -> list[list[Problem]]:
    """Problems anneal together if they share a graph and roughly a scale, and so a temperature."""
    first = problems[0].hamiltonian
    if any(each.constraints or not first.joins(each.hamiltonian) for each in problems):
        return [[problem] for problem in problems]
    scales = [problem.scale for problem in problems]
    return (
        [list(problems)] if max(scales) < _LIKE_SCALES * min(scales) else [[problem] for problem in problems]
    )


def _empty_answer(problem: Problem) -> InstanceResult:
    energy = float(problem.energy(np.empty(0)))
    description = (problem.name, 0, problem.sense, problem.objective_name)
    energies = (problem.objective(energy), energy, energy, energy, energy)
    return InstanceResult(*description, *energies, "closed form", 0.0, 1.0, True, None, [], [])


def _schedule_settings(objects: Objects, given: Sequence[Setting]) -> list[Setting]:
    """A schedule that is given as an object has settled the timetable already."""
    for schedule in (
        each for each in objects.values() if isinstance(getattr(each, "timetable", None), Timetable)
    ):
        own = {f"anneal.{name}": value for name, value in asdict(schedule.timetable).items() if value != ()}
        for name in own.keys() & dict(given):
            raise InputError(
                f"{name} cannot be set, as the callback {name_of(schedule)} has its own timetable"
            )
        return [*own.items(), ("train.steps_per_batch", schedule.steps_per_batch)]
    return []


def solve(
    problem: Any,
    *,
    keep_samples: int = 0,
    initial_states: Iterable[Any] | None = None,
    ansatz: Any = None,
    **options: Any,
) -> Result:
    """Anneal a problem, or a list of them, and return the best assignment found.

    Args:
        problem: From `load` or a `from_*` constructor, a dimod BQM or CQM, or a list of those.
            For short, (h, J) or (h, J, offset) goes through `from_ising`, a dict Q or (Q, offset) through
            `from_qubo`, a NetworkX graph through `from_maxcut`, and a path through `load`.
        keep_samples: How many final samples to return in each instance's `samples`, as [keep_samples, n].
        initial_states: For `search` and `sa` to start from, each as {label: value} or as the values in the
            order of the problem's labels. The answer is no worse than any of them.
        ansatz: A subclass of `Ansatz`, or any callable that makes one from the list of problems.
        **options: The command line's keys: whole sections (`anneal={"n_annealing": 100}`), dotted names, or
            the last part of a name where that is unique. The usual ones are `protocol`, `time_limit` in
            seconds, `seed` and `threads`. Nothing is written unless `out` names a folder, and `resume`
            continues a run of the same problem. `callbacks` may be Lightning objects, and `optimizer` and
            `scheduler` torch classes.

    Returns:
        A `Result`, whose `best_objective` and `assignment` are in the problem's own sense and labels.

    Raises:
        InputError: A bad problem or option.
        RunError: The run could not go on.
    """
    problems, given = [*map(as_defined, _as_problems(problem))], settings_from_options(options)
    require(ansatz is None or "model.kind" not in dict(given), "give ansatz or model.kind, not both")
    given, objects = with_objects_named(given + [("model.kind", ansatz)] * (ansatz is not None))
    values = collect(_QUIET + given)
    values.update(collect(_schedule_settings(objects, given)))
    if values.get("model.kind", "auto") == "auto" and all(default_kind(each) == "dense" for each in problems):
        values["model.kind"] = "dense"  # so that its own keys are not called ignored
    config = checked_config(values)
    for plugin in plugins_of(config):
        plugin.require_present(objects)
    if config.problem.path or config.trainer.get("devices", 1) not in (1, [0]):
        raise InputError("problem.path and several devices belong to the command line, not to solve()")
    require(
        ENGINES[config.protocol].splits_samples or placement(config.trainer, config.threads).is_one_device,
        f"in solve(), protocol={config.protocol} runs in one process: use threads, not torchrun",
    )
    has_folder = config.out is not None or config.resume is not None
    if config.wandb.mode != "disabled" and not has_folder:
        raise InputError("W&B needs a folder to write to: pass out=FOLDER as well")
    is_count = isinstance(keep_samples, numbers.Integral) and keep_samples >= 0
    require(is_count, f"keep_samples={keep_samples!r} must be a whole number, at least 0")
    starts = (
        [initial_states]
        if isinstance(initial_states, Mapping)
        else list(() if initial_states is None else initial_states)
    )
    require(
        not starts or ENGINES[config.protocol].takes_initial_states,
        f"initial_states needs protocol='search' or 'sa', not {config.protocol!r}",
    )
    warn_of_ignored(values.chosen, config, is_given=True)
    if any(each.n == 0 for each in problems):
        if len(problems) > 1:
            raise InputError("a problem with no variables cannot be solved in a list with others")
        return Result(config.protocol, asdict(config), 0, 0.0, [_empty_answer(problems[0])])
    groups = _grouped([each.with_sense(config.problem.sense or each.sense) for each in problems])
    if has_folder:
        launch = Launch(values, lambda text: None, StopRequest())
        launch.kept_states, launch.initial_states, launch.objects = keep_samples, starts, objects
        result = launch.run(groups)
        assert result is not None
        return result
    place = Placement(0, 1, 1, config.threads or available_cores())
    state = plan_run(config, groups, place, keep_samples, len(starts) > 0)
    find_grounds(state, generated=False)
    return execute(
        state, RunContext(place, kept_states=keep_samples, initial_states=starts, objects=objects), print
    )
