"""A dimod sampler, for Ocean programs. It needs the `ocean` extra."""

import functools
import secrets
import time
import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

try:
    import dimod
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "lit_anneal.ocean needs dimod; install the `ocean` extra", name="dimod"
    ) from error

from dataclasses import replace

from .api import solve
from .baselines.betas import anneal_through, beta_schedule, default_beta_range
from .config.keys import convert
from .problems.assignments import states_of
from .problems.constructors import from_bqm
from .problems.factors.constructors import from_dqm, from_polynomial, is_dqm
from .problems.problem import Problem
from .problems.programs.cqm import is_cqm
from .problems.vartypes import declared_vartype, require_vartype
from .runs.engines import ENGINES
from .search.sampling import searched_reads
from .util.cores import available_cores

_RUN_OPTIONS = ("config", "protocol", "n_annealing", "model", "anneal", "train", "baseline")
_SWEEP_OPTIONS = ("num_sweeps", "num_sweeps_per_beta", "beta_range", "beta_schedule_type", "beta_schedule")
_COMMON_OPTIONS = (
    "num_reads",
    "seed",
    "initial_states",
    "initial_states_generator",
    "threads",
    "time_limit",
    "interrupt_function",
)
_LEAST_TIME_LIMIT = 0.1
_SECONDS_PER_TERM = 2e-6
_READS_BETWEEN_CHECKS = 32
_usual_threads = functools.cache(available_cores)  # asking the system takes half a millisecond


class _Timing(dict[str, int]):
    """Is equal to any other, so that two calls with one seed still give equal SampleSets."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Timing) or super().__eq__(other)

    def __ne__(self, other: object) -> bool:
        return not self == other


def _pass_over(name: str, reason: str) -> None:
    warnings.warn(f"{name} is ignored: {reason}", dimod.exceptions.SamplerUnknownArgWarning, stacklevel=4)


def _check_reads(reads: object) -> None:
    if not isinstance(reads, int | np.integer):
        raise TypeError("num_reads must be an integer")
    if reads < 1:
        raise ValueError("num_reads must be at least 1")


def _checked(name: str, value: Any) -> Any:
    """Checks an option. `convert` takes longer than a tiny model does to solve."""
    is_plain = name == "seed" and type(value) is int and 0 <= value < 2**32
    return value if is_plain or value is None else convert(name, value)


def _starts(
    initial: Any, filling: str, reads: int | None, labels: Sequence[Hashable], seed: int
) -> tuple[np.ndarray, int]:
    """Returns spins [reads, n] by the rules of dimod's slower `parse_initial_states`, and how many are not
    random.
    """
    if filling not in ("none", "tile", "random"):
        raise ValueError("initial_states_generator must be 'none', 'tile' or 'random'")
    given = np.empty((0, len(labels)), np.int8)
    if initial is not None:
        values, variables = dimod.as_samples(initial)
        columns = {label: column for column, label in enumerate(variables)}
        if len(variables) != len(labels) or columns.keys() != set(labels):
            raise ValueError("initial_states and the model have different variables")
        given = values[:, [columns[label] for label in labels]]
        if not ((given == 1) | (given == (-1 if given.min(initial=0) < 0 else 0))).all():
            raise ValueError("initial_states must be all 0 and 1, or all -1 and 1")
    reads = reads or len(given) or 1
    if len(given) < {"none": reads, "tile": 1, "random": 0}[filling]:
        raise ValueError(f"there are too few initial_states for initial_states_generator={filling!r}")
    rows = given[np.arange(reads) % len(given)] if filling == "tile" else given[:reads]
    warm = len(rows)
    if warm < reads:
        rows = np.vstack(
            [rows, np.random.default_rng(seed).integers(0, 2, (reads - warm, len(labels)), np.int8)]
        )
    return np.where(rows > 0, np.int8(1), np.int8(-1)), warm


def _by_search(
    problem: Problem, reads: int, starts: np.ndarray, seed: int, options: dict[str, Any]
) -> np.ndarray:
    limit = _checked("anneal.time_limit", options.get("time_limit"))
    interrupt = options.get("interrupt_function", bool)
    return searched_reads(problem, reads, starts, seed, options["threads"], limit, lambda: not interrupt())


def _betas(problem: Problem, options: dict[str, Any], info: dict[str, Any]) -> np.ndarray:
    kind = options.get("beta_schedule_type", "geometric")
    repeats = options.get("num_sweeps_per_beta", 1)
    sweeps = options.get("num_sweeps")
    listed = options.get("beta_schedule")
    for name, value, least in (("num_sweeps_per_beta", repeats, 1), ("num_sweeps", sweeps or 0, 0)):
        if not isinstance(value, int | np.integer):
            raise TypeError(f"{name} must be an integer")
        if value < least:
            raise ValueError(f"{name} must be at least {least}")
    if (kind == "custom") != (listed is not None):
        raise ValueError("beta_schedule and beta_schedule_type='custom' go together")
    if listed is None:
        sweeps = 1000 if sweeps is None else sweeps
        info["beta_range"] = list(
            options["beta_range"] if "beta_range" in options else default_beta_range(problem.pairwise)
        )
        listed = beta_schedule(kind, info["beta_range"], sweeps // repeats)
    betas = np.repeat(np.asarray(listed, float), repeats)
    if sweeps not in (None, len(betas)) or not (betas >= 0).all():
        raise ValueError(
            "num_sweeps must be num_sweeps_per_beta times the number of betas, and none negative"
        )
    info["beta_schedule_type"] = kind
    return betas


def _by_sweeps(
    problem: Problem, betas: np.ndarray, starts: np.ndarray, seed: int, options: dict[str, Any]
) -> np.ndarray:
    if (interrupt := options.get("interrupt_function")) is None:
        return anneal_through(problem, betas, starts, seed, options["threads"])
    reads = []
    for first in range(0, len(starts), _READS_BETWEEN_CHECKS):
        for read in anneal_through(
            problem, betas, starts[first : first + _READS_BETWEEN_CHECKS], seed + first, options["threads"]
        ):
            reads.append(read)
            if interrupt():
                return np.array(reads)
    return np.array(reads)


def _by_run(
    problem: Problem, reads: int, starts: np.ndarray, seed: int, options: dict[str, Any]
) -> np.ndarray:
    engine = ENGINES.get(options.get("protocol", "vca"))
    if engine and engine.trains_model:
        options["eval.samples"] = max(reads, 64)
    elif reads > 16 and engine and engine.repeats_key == "baseline.runs":
        options["baseline.runs"] = reads
    answer = solve(problem, keep_samples=reads - 1, initial_states=starts, seed=seed, **options).instances[0]
    return np.array([answer.best_state, *(() if answer.samples is None else answer.samples)], np.int8)


class AnnealSampler(dimod.Sampler, dimod.PolySampler, dimod.Initialized):
    """Stands in for dwave-samplers' `SimulatedAnnealingSampler`. By default it runs the classical search.

    Args:
        **options: Defaults for the keywords of every `sample` call, `num_reads` and `seed` included.
    """

    def __init__(self, **options: Any) -> None:
        self.options = options

    @property
    def parameters(self) -> dict[str, list]:
        return {name: [] for name in (*_COMMON_OPTIONS, *_SWEEP_OPTIONS, *_RUN_OPTIONS)}

    @property
    def properties(self) -> dict[str, Any]:
        return {"protocols": tuple(ENGINES), "beta_schedule_options": ("linear", "geometric", "custom")}

    def sample(
        self,
        bqm: dimod.BinaryQuadraticModel,
        num_reads: int | None = None,
        seed: int | None = None,
        **options: Any,
    ) -> dimod.SampleSet:
        """Returns low states of `bqm`.

        Args:
            bqm: The model to minimise.
            num_reads: The number of rows; by default one for each initial state, or else one. The search
                gives independent anneals, and the best state that it can find from them.
            seed: None draws a fresh one, which `info["seed"]` reports.
            **options: Unknown ones are dropped with dimod's usual warning.

                - `time_limit` in seconds, and `threads`.
                - `interrupt_function`, which ends the call early by returning true. Plain SA asks it after
                  each read, and the search every few milliseconds.
                - `initial_states` and `initial_states_generator`, as in dimod.
                - `num_sweeps`, `num_sweeps_per_beta`, `beta_range`, `beta_schedule_type` and `beta_schedule`
                  select plain SA, and mean what they do in dwave-samplers.
                - `protocol`, `config`, `n_annealing` and the sections `model`, `anneal`, `train` and
                  `baseline` go to `lit_anneal.solve`. The rows are then its best state and its final samples.

        Returns:
            A SampleSet, whose `info["timing"]` is in nanoseconds.
        """
        began = time.perf_counter_ns()
        given = self.remove_unknown_kwargs(**options) | {"num_reads": num_reads, "seed": seed}
        options = {
            name: value
            for layer in (self.options, given)
            for name, value in layer.items()
            if value is not None
        }
        reads = options.pop("num_reads", None)
        seed = options.pop("seed", secrets.randbits(32))
        _check_reads(1 if reads is None else reads)
        if not callable(options.get("interrupt_function", bool)):
            raise TypeError("interrupt_function must be callable")
        seed = _checked("seed", seed)
        problem = replace(from_bqm(bqm), binary=False)  # `bqm.spin` would round in the model's own precision
        labels = problem.labels
        info = {"seed": seed}
        initial = options.pop("initial_states", None)
        filling = options.pop("initial_states_generator", "random")
        options["threads"] = _checked("threads", options.get("threads")) or _usual_threads()
        starts, warm = _starts(initial, filling, reads, labels, seed)
        prepared = time.perf_counter_ns()
        states = self._states(problem, starts, warm, seed, options, info) if labels else starts
        sampled = time.perf_counter_ns()
        values = states if bqm.vartype is dimod.SPIN else (states + 1) // 2
        samples = dimod.SampleSet.from_samples_bqm((values, labels), bqm, info=info)
        samples.info["timing"] = _Timing(
            preprocessing_ns=prepared - began,
            sampling_ns=sampled - prepared,
            postprocessing_ns=time.perf_counter_ns() - sampled,
        )
        return samples

    def min_time_limit(
        self,
        model: dimod.BinaryQuadraticModel | dimod.ConstrainedQuadraticModel | dimod.DiscreteQuadraticModel,
    ) -> float:
        """Returns roughly the `time_limit` that setting this `model` up takes. A shorter one is allowed."""
        if is_cqm(model):
            terms = model.num_biases()
        elif is_dqm(model):
            terms = model.num_cases() + model.num_case_interactions()
        elif isinstance(model, Mapping):
            terms = len(model)
        else:
            terms = model.num_variables + model.num_interactions
        return _LEAST_TIME_LIMIT + _SECONDS_PER_TERM * terms

    def sample_cqm(
        self, cqm: dimod.ConstrainedQuadraticModel, time_limit: float | None = None, **options: Any
    ) -> dimod.SampleSet:
        """Returns low states of a constrained model, as `LeapHybridCQMSampler` gives them.

        Args:
            cqm: Any such model. Continuous and unbounded variables need the `exact` extra.
            time_limit: In seconds. With none, the search stops once more effort stops helping.
            **options: `num_reads`, `seed`, `initial_states`, `threads`, and those that go to `solve`.

        Returns:
            A SampleSet with `is_feasible` and `is_satisfied`. Its first row is the best state found.
        """
        if not cqm.variables:
            nothing = np.zeros((self._reads(options), 0))
            return dimod.SampleSet.from_samples_cqm((nothing, []), cqm)
        rows, labels, info = self._solved(cqm, options | {"time_limit": time_limit}, "a constrained model")
        return dimod.SampleSet.from_samples_cqm((rows, labels), cqm, info=info)

    def sample_dqm(
        self, dqm: dimod.DiscreteQuadraticModel, time_limit: float | None = None, **options: Any
    ) -> dimod.SampleSet:
        """Returns low states of `dqm`, by case number.

        `time_limit` and the `options` are as in `sample_poly`.
        """
        if not dqm.variables:
            nothing = np.zeros((self._reads(options), 0), int)
            return dimod.SampleSet.from_samples((nothing, []), "DISCRETE", np.full(len(nothing), dqm.offset))
        problem = replace(from_dqm(dqm), case_labels={})
        rows, labels, info = self._solved(problem, options | {"time_limit": time_limit}, "a discrete model")
        energies = problem.energy(states_of(problem, rows))
        return dimod.SampleSet.from_samples((rows, labels), "DISCRETE", energies, info, sort_labels=False)

    def sample_poly(self, polynomial: dimod.BinaryPolynomial, **options: Any) -> dimod.SampleSet:
        """Returns low states of a `polynomial` of any order. The first row is the best state found.

        The `options` are those of `sample_cqm`, and `num_sweeps`, which selects SA. With neither that nor a
        `time_limit`, the search stops once more effort stops helping.
        """
        problem = from_polynomial(polynomial, polynomial.vartype)
        rows, labels, info = self._solved(problem, options, "a polynomial")
        return dimod.SampleSet.from_samples(
            (rows, labels), polynomial.vartype, problem.energy(states_of(problem, rows)), info
        )

    def sample_hubo(self, H: Mapping[Any, float], vartype: Any = None, **options: Any) -> dimod.SampleSet:
        """Does what `sample_poly` does with its `options`, for H = {(a, b, c): w}. As in OpenJij, `vartype`
        may be "SPIN". By default it is the one that `H` declares, or else "BINARY".
        """
        vartype = dimod.as_vartype(vartype or (declared_vartype(H) or "binary").upper())
        require_vartype(H, vartype.name.lower())
        return self.sample_poly(dimod.BinaryPolynomial(H, vartype), **options)

    def sample_hising(
        self, h: Mapping[Any, float], J: Mapping[Any, float], **options: Any
    ) -> dimod.SampleSet:
        """Does what `sample_poly` does with its `options`, for spins with the fields `h` and the terms J =
        {(a, b, c): w}.
        """
        require_vartype(J, "spin")
        terms = [*(((v,), bias) for v, bias in h.items()), *J.items()]
        return self.sample_poly(dimod.BinaryPolynomial(terms, dimod.SPIN), **options)

    def _reads(self, given: dict[str, Any]) -> int:
        reads = next(
            each for each in (given.get("num_reads"), self.options.get("num_reads"), 1) if each is not None
        )
        _check_reads(reads)
        return reads

    def _solved(
        self, model: Any, given: dict[str, Any], kind: str
    ) -> tuple[np.ndarray, list, dict[str, Any]]:
        """Calls `solve`, and returns the rows, their labels, and the SampleSet's `info`."""
        given.pop("label", None)  # it names a job in the cloud
        layers = (self.options, self.remove_unknown_kwargs(**given))
        options = {name: value for layer in layers for name, value in layer.items() if value is not None}
        reads = self._reads(given)
        options.pop("num_reads", None)
        seed = options.setdefault("seed", secrets.randbits(32))
        is_plain = not options.keys() & set(_RUN_OPTIONS)
        if is_plain and isinstance(model, Problem) and "num_sweeps" in options:
            sweeps = {
                "n_annealing": options.pop("num_sweeps"),
                "n_train": 1,
                "n_warmup": 0,
                "runs": max(reads, 16),
            }
            options |= {"protocol": "sa"} | sweeps
        elif is_plain:
            options["protocol"] = "search"
        for name in options.keys() & {*_SWEEP_OPTIONS, "initial_states_generator", "interrupt_function"}:
            _pass_over(name, f"it does not apply to {kind}")
            del options[name]
        if "initial_states" in options:
            values, labels = dimod.as_samples(options["initial_states"])
            options["initial_states"] = [dict(zip(labels, row)) for row in values.tolist()]
        result = solve(model, keep_samples=reads if reads > 1 else 0, **options)
        answer = result.instances[0]
        others = [] if answer.samples is None else list(answer.samples[1:])
        others += [answer.best_state] * (reads - 1 - len(others))  # SCIP alone gives a single state
        info = {name: getattr(answer, name) for name in ("status", "bound", "gap", "found_by")}
        info |= {"seed": seed, "timing": _Timing(sampling_ns=int(result.anneal_seconds * 1e9))}
        return np.array([answer.best_state, *others]), answer.labels, info

    def _states(
        self,
        problem: Problem,
        starts: np.ndarray,
        warm: int,
        seed: int,
        options: dict[str, Any],
        info: dict[str, Any],
    ) -> np.ndarray:
        """Returns the rows. The first `warm` of the `starts` are the caller's, and the others are random."""
        sweeping = {name: options.pop(name) for name in _SWEEP_OPTIONS if name in options}
        protocol = options.get("protocol")
        is_plain = options.keys() <= {"threads", "time_limit", "protocol", "interrupt_function"}
        if sweeping and is_plain and protocol in (None, "sa"):
            if "time_limit" in options:
                _pass_over("time_limit", "num_sweeps sets the length")
            return _by_sweeps(problem, _betas(problem, sweeping, info), starts, seed, options)
        for name in sweeping:
            _pass_over(name, "it selects plain SA, and the other options select another protocol")
        if is_plain and protocol in (None, "search"):
            return _by_search(problem, len(starts), starts[:warm], seed, options)
        if options.pop("interrupt_function", None):
            _pass_over(
                "interrupt_function", "it needs the search or plain SA, with no other options of solve"
            )
        if warm and protocol not in ("sa", "search"):
            _pass_over("initial_states", "it needs the search or SA")
            warm = 0
        return _by_run(problem, len(starts), starts[:warm], seed, options)
