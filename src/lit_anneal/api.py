"""The Python interface."""

import numbers
import os
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import asdict, fields, replace
from typing import Any, Unpack

from .config.keys import convert
from .config.loading import Setting, Values, settings_from_options
from .config.options import SolveOptions
from .config.plugins import Objects, plugins_of, with_objects_named
from .config.schema import Config
from .engine.context import RunContext
from .engine.placement import Placement, placement
from .measure.observables import check_functions
from .measure.quantum_observables import are_quantum
from .problems.assignments import with_fixed
from .problems.formats import ReadOptions, read_file
from .problems.frames import as_mapping
from .problems.function import as_defined
from .problems.graph_tasks import with_task
from .problems.labels import numbered_values
from .problems.masks.compositions import with_composition
from .problems.operators.pauli import operator_on
from .problems.places import has_places
from .problems.problem import Problem
from .record.history import History
from .record.instance import Improvement
from .record.result import Result, with_history
from .runs.engines import engine_of
from .runs.given import as_problems, empty_answer, grouped, schedule_settings
from .runs.ignored import warn_of_ignored
from .runs.launch import Launch
from .runs.planning import find_grounds, plan_run
from .runs.runner import execute
from .runs.settings import CHOICES, checked_config, collect, values_for
from .runs.source import problem_groups
from .util import clock
from .util.cores import available_cores
from .util.errors import InputError, RunError, Stopped, require
from .util.signals import catching_stop_signals

_COMPLETING_SHARE = 0.15  # of a time limit, for the initial states that leave variables out
_WHY_NOT_SEARCHED = (
    "solve anneals a file with its default protocol, the network's; the command searches a bare FILE, "
    'which usually finds better answers, and protocol="search" does that here'
)
_QUIET = [("log.progress", False), ("wandb.mode", "disabled")]


def load_all(path: str | os.PathLike[str], format: str | None = None, **options: Any) -> list[Problem]:
    """Returns every problem in a file, as a list. `path`, `format` and the `options` are those of `load`."""
    known = [field.name for field in fields(ReadOptions)]
    for name in options.keys() - known:
        raise InputError(f"unknown option {name!r}; the options are: {', '.join(known)}")
    checked = {
        name: convert(f"problem.{name}", value, CHOICES)
        for name, value in (options | {"format": format}).items()
    }
    return read_file(path, ReadOptions(**checked))


def load(path: str | os.PathLike[str], format: str | None = None, **options: Any) -> Problem | list[Problem]:
    """Reads a problem from a file.

    Args:
        path: A text, JSON, .npy or .bqm file, which may be compressed.
        format: A value of `problem.format`. None works it out, or refuses if the content is ambiguous.
        **options: The other `problem.*` keys for files: `sense`, `vartype`, `duplicates`, `decimal`,
            `header`, `encoding`, `columns`, `states` and `task`.

    Returns:
        A `Problem` with the file's own labels, objective and sense, or a list if the file holds several.
        `solve` takes either. Its `notes` say how the file was understood.

    Raises:
        InputError: The file is damaged or ambiguous; the message names the line.
    """
    problems = load_all(path, format, **options)
    return problems[0] if len(problems) == 1 else problems


def generate(kind: str, size: int, seed: int = 1, **options: Any) -> Problem:
    """Returns a random instance, the same as `problem.kind`, `problem.size` and `problem.seed` give.

    Args:
        kind: "chain", "ea", "sk", "wishart", "pspin" or "ksat"; the graphs "er", "ba" and "rb"; or the
            quantum Hamiltonians "heisenberg" and "rydberg". "FILE.py:function" calls your own.
        size: The number of spins or nodes, or for "ea" the unit cells along a side.
        seed: Of the instance.
        **options: The other `problem.*` keys, such as `couplings`, `lattice`, `periodic` and `field`.
    """
    require(not options.keys() & {"path", "instances"}, "generate makes one instance; load reads a file")
    given = {"kind": kind, "size": size, "seed": seed, **options}
    values = collect((f"problem.{name}", value) for name, value in given.items())
    warn_of_ignored(values.chosen, config := checked_config(values), is_given=False)
    return problem_groups(config.problem)[0][0]


def resume(folder: str | os.PathLike[str], **options: Any) -> Result:
    """Goes on with a stopped run, or reads a finished one. A run of a Python function needs `solve` instead.

    Args:
        folder: What `out` named. It holds the problem too.
        **options: As for `solve`, but only those that may change on resume, such as `threads`.
    """
    given, objects = with_objects_named(settings_from_options(options))
    alone = [("trainer.devices", 1), ("trainer.num_nodes", 1)]
    values = collect([*_QUIET[:1], *alone, *given, ("resume", folder)], objects)
    return _launched(values, None, RunContext(objects=objects))


def _completed(problem: Problem, state: Any, name: str, config: Config, share: float) -> Any:
    """Completes a state that leaves variables out, with the best values that a brief search finds."""
    state = numbered_values(as_mapping(state), problem.case_labels)
    if not isinstance(state, Mapping) or state.keys() >= set(
        problem.labels if problem.fixed else problem.variables
    ):
        return state
    limit = config.anneal.time_limit
    options = {"time_limit": limit and share * limit, "seed": config.seed, "threads": config.threads}
    narrower = with_fixed(problem, state, name)
    method = {"protocol": "sa"} if problem.mask else {"protocol": "search", "exact": config.search.exact}
    result = solve(narrower, **method, **options)  # type: ignore[arg-type]
    return numbered_values(result.assignment, problem.case_labels)


def _checked_settings(
    problems: Sequence[Problem], given: list[Setting], objects: Objects
) -> tuple[Values, Config]:
    values = collect(_QUIET + given, objects)
    values.update(collect(schedule_settings(objects, given)))
    values.update(values_for(problems, values))
    config = checked_config(values)
    for plugin in plugins_of(config):
        plugin.require_present(objects)
    devices = config.trainer.get("devices", 1)
    if config.problem.path or (len(devices) if isinstance(devices, list) else devices) != 1:
        raise InputError("problem.path and several devices belong to the command line, not to solve()")
    require(
        engine_of(config).splits_samples or placement(config.trainer, config.threads).is_one_device,
        f"in solve(), protocol={config.protocol} runs in one process: use threads, not torchrun",
    )
    has_folder = config.out is not None or config.resume is not None
    require(
        has_folder or config.wandb.mode == "disabled",
        "W&B needs a folder to write to: pass out=FOLDER as well",
    )
    warn_of_ignored(values.chosen, config, is_given=True)
    return values, config


def _run(values: Values, config: Config, groups: list[list[Problem]], context: RunContext) -> Result:
    if config.out is None and config.resume is None:
        context = replace(context, place=Placement(0, 1, 1, config.threads or available_cores()))
        is_warm = len(context.initial_states) > 0
        state = plan_run(config, groups, context.place, context.kept_states, is_warm, objects=context.objects)
        find_grounds(state, generated=False)
        history = History()
        result = execute(state, replace(context, history=history), print)
        history.final_energies = state.energies[0]
        first = state.groups[0][0]
        history.problem = first if first.hamiltonian.has_terms and has_places(first) else None
        return with_history(result, history)
    return _launched(values, groups, context)


def _launched(values: Values, groups: list[list[Problem]] | None, context: RunContext) -> Result:
    with catching_stop_signals(["SIGINT"]) as stop:  # Ctrl-C saves first
        launch = Launch(values, lambda text: None, replace(context, stop=stop))
        try:
            result = launch.run(groups)
        except Stopped:
            raise KeyboardInterrupt from None
    assert result is not None and launch.folder
    return result if launch.rank else with_history(result, launch.folder.read_history())


def solve(
    problem: Any,
    *,
    keep_samples: int = 0,
    initial_states: Iterable[Any] | None = None,
    ansatz: Callable[..., object] | None = None,
    fixed: Mapping[Hashable, float] | None = None,
    keep_best: int = 0,
    on_improvement: Callable[[Improvement], object] | None = None,
    observables: Mapping[str, Any] | None = None,
    driver: Any = None,
    **options: Unpack[SolveOptions],
) -> Result:
    """Anneals a problem, or a list of them, and returns the best assignment found.

    Args:
        problem: From `load` or a `from_*` constructor, a list of those, or one of dimod's models: a BQM,
            CQM, DQM, QM or BinaryPolynomial. Qiskit's SparsePauliOp goes through `from_pauli`.
            For short, (h, J) or (h, J, offset) goes through `from_ising`, a dict Q or (Q, offset) through
            `from_qubo`, a NetworkX graph through `from_maxcut`, and a path through `load`. A path gets the
            default protocol too, whereas the command gives a bare FILE to `protocol=search`.
        keep_samples: How many final samples to return in each instance's `samples`, as [keep_samples, n].
        initial_states: For `search` and `sa` to start from, each as {label: value} or as the values in the
            order of the problem's labels. The answer is no worse than any of them. A brief search completes
            one that leaves variables out.
        ansatz: A subclass of `Ansatz`, or any callable that makes one from the list of problems.
        fixed: {label: value} for variables that are to keep that value.
        keep_best: How many of the best distinct answers to return in each instance's `alternatives`.
        on_improvement: Is called with an `Improvement` for each better feasible state. If it returns true,
            the run ends with what it has.
        observables: {name: function} to average wherever the run measures, as `thermal[name]` or
            `quantum[name]`. A function maps a NumPy array [B, n] of the variables' values to one
            number for each state, or to a row of them as [B, k]. In a quantum state an observable may also be
            an operator, from `from_pauli` or Qiskit, or a `RenyiEntropy`.
        driver: For `vqa` and `rvqa`, the operator that Gamma multiplies in place of -sum X: from `from_pauli`
            or Qiskit, or a value of `problem.driver`.
        **options: The command line's keys: whole sections (`anneal={"n_annealing": 100}`), dotted names, or
            the last part of a name where that is unique. The usual ones are `protocol`, `time_limit` in
            seconds, `seed`, `threads` and `composition`. Nothing is written unless `out` names a folder,
            and `resume` continues a run of the same problem. `callbacks` may be Lightning objects,
            `optimizer` and `scheduler` torch classes, and `protocol` a subclass of `VCA`, `VQA`, `RVQA` or
            `CQO`.

    Returns:
        A `Result`, whose `best_objective` and `assignment` are in the problem's own sense and labels.

    Raises:
        InputError: A bad problem or option.
        RunError: The run could not go on.
    """
    problems = [*map(as_defined, as_problems(problem))]
    given = settings_from_options(options)
    began = clock.now()
    require(ansatz is None or "model.kind" not in dict(given), "give ansatz or model.kind, not both")
    if ansatz is not None:
        given.append(("model.kind", ansatz))
    if isinstance(driver, str):
        given.append(("problem.driver", driver))
    elif driver is not None:
        require("problem.driver" not in dict(given), "give driver or problem.driver, not both")
        problems = [replace(each, driver=operator_on(each, driver, "the driver")) for each in problems]
        given.insert(0, ("protocol", "vqa"))
    given, objects = with_objects_named(given)
    values, config = _checked_settings(problems, given, objects)
    is_default_protocol = "protocol" not in values and config.anneal.goal.is_optimum
    if isinstance(problem, str | os.PathLike) and is_default_protocol and not problems[0].constraints:
        problems = [replace(each, notes=(*each.notes, _WHY_NOT_SEARCHED)) for each in problems]
    for name, count in (("keep_samples", keep_samples), ("keep_best", keep_best)):
        require(
            isinstance(count, numbers.Integral) and count >= 0,
            f"{name}={count!r} must be a whole number, at least 0",
        )
    require(on_improvement is None or callable(on_improvement), "on_improvement must be a function")
    require(
        not on_improvement or config.anneal.goal.is_optimum,
        f"on_improvement would stop the run before {config.anneal.goal.key}",
    )
    check_functions(observables := {} if observables is None else observables)
    require(
        not observables or not config.anneal.goal.is_optimum,
        "observables need final_temperature or final_field",
    )
    require(
        not are_quantum(observables) or (config.anneal.goal.is_quantum and engine_of(config).takes_operators),
        "an operator or a Renyi entropy is measured in a quantum ground state, by protocol=vqa or exact",
    )
    starts = (
        [initial_states]
        if isinstance(initial_states, Mapping)
        else list(() if initial_states is None else initial_states)
    )
    require(
        not starts or engine_of(config).takes_initial_states,
        f"initial_states needs protocol='search' or 'sa', not {config.protocol!r}",
    )
    problems = [with_task(each, config.problem.task, config.problem.states) for each in problems]
    problems = [with_composition(each, config.problem.composition) for each in problems]
    if fixed is not None:
        problems = [
            with_fixed(each, numbered_values(as_mapping(fixed), each.case_labels)) for each in problems
        ]
    problems = [each.with_sense(config.problem.sense or each.sense) for each in problems]
    if any(each.n == 0 for each in problems):
        require(len(problems) == 1, "a problem with no variables cannot be solved in a list with others")
        result = Result(config.protocol, asdict(config), 0, 0.0, [empty_answer(problems[0])])
        return with_history(result, History())
    try:
        share = _COMPLETING_SHARE / max(len(starts), 1)
        starts = [
            _completed(problems[0], each, f"initial_states[{k}]", config, share)
            for k, each in enumerate(starts)
        ]
        context = RunContext(
            kept_states=keep_samples,
            initial_states=starts,
            objects=objects,
            kept_best=keep_best,
            observables=observables,
            on_improvement=on_improvement,
            began=began,
        )
        return _run(values, config, grouped(problems), context)
    except MemoryError:
        raise RunError("the model is too large for this machine's memory") from None
