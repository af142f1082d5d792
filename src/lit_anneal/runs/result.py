"""A finished run's result, as an object, as JSON and as a table."""

import numbers
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from ..formats.dimod_json import label_from_json
from ..problems.ground import Ground
from ..problems.problem import Problem
from ..text import table
from .outcome import Outcome

FORMAT_VERSION = 1
RESIDUAL_FLOOR = 1e-10
HIT_TOLERANCE = 1e-7  # per spin, in units of the problem's scale


def label_to_json(label: Hashable) -> Any:
    if isinstance(label, tuple):
        return [label_to_json(part) for part in label]
    if label is None or isinstance(label, str | bool):
        return label
    if isinstance(label, numbers.Integral):
        return int(label)
    return label if isinstance(label, float) and np.isfinite(label) else repr(label)


def typical(residuals: Sequence[float]) -> float:
    """The paper's average over instances: the geometric mean."""
    return float(np.exp(np.log(np.maximum(residuals, RESIDUAL_FLOOR)).mean()))


@dataclass(frozen=True)
class InstanceResult:
    """One problem's answer. docs/runs.md describes each field."""

    name: str
    n: int
    sense: str
    objective_name: str
    best_objective: float
    best_energy: float
    unpolished_energy: float
    mean_energy: float
    ground_energy: float | None
    ground_source: str | None
    residual_per_site: float | None
    success_probability: float | None
    solved: bool | None
    entropy: float | None
    labels: list[Hashable] = field(repr=False)
    best_state: list[int] = field(repr=False)
    settings: dict[str, Any] = field(default_factory=dict, repr=False)
    samples: np.ndarray | None = field(default=None, repr=False, compare=False)

    @property
    def assignment(self) -> dict[Hashable, int]:
        return dict(zip(self.labels, self.best_state))

    def to_json(self) -> dict[str, Any]:
        stored = {each.name: getattr(self, each.name) for each in fields(self) if each.name != "samples"}
        return stored | {"labels": [label_to_json(label) for label in self.labels]}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "InstanceResult":
        return replace(cls(**stored), labels=[label_from_json(label) for label in stored["labels"]])


def judge(
    problem: Problem, outcome: Outcome, index: int, ground: Ground | None, settings: dict[str, Any]
) -> InstanceResult:
    """Polish instance `index` of an outcome and set it against the reference."""
    from ..problems.polish import polish  # reading a stored result should not load Numba

    polished = polish(problem, outcome.best_spins[index])
    best, mean = float(problem.energy(polished)), float(outcome.mean_energy[index])
    residual = success = solved = None
    if ground:
        residual = (mean - ground.energy) / problem.n
        level = ground.energy + HIT_TOLERANCE * problem.scale * problem.n
        success, solved = float(np.mean(outcome.energies[index] <= level)), bool(best <= level)
    return InstanceResult(
        name=problem.name,
        n=problem.n,
        sense=problem.sense,
        objective_name=problem.objective_name,
        best_objective=problem.objective(best),
        best_energy=best,
        unpolished_energy=float(problem.energy(outcome.best_spins[index])),
        mean_energy=mean,
        ground_energy=ground.energy if ground else None,
        ground_source=ground.source if ground else None,
        residual_per_site=residual,
        success_probability=success,
        solved=solved,
        entropy=None if outcome.entropy is None else max(0.0, float(outcome.entropy[index])),
        labels=list(problem.labels),
        best_state=problem.values(polished).tolist(),
        settings=settings,
        samples=problem.values(outcome.states[index]) if outcome.states.size else None,
    )


@dataclass(frozen=True)
class Result:
    """A run's instances. With a single instance, its main fields are available directly."""

    protocol: str
    config: dict[str, Any] = field(repr=False)
    steps: int
    anneal_seconds: float
    instances: list[InstanceResult]

    @property
    def typical_residual_per_site(self) -> float | None:
        known = [each.residual_per_site for each in self.instances if each.residual_per_site is not None]
        return typical(known) if known and len(known) == len(self.instances) else None

    @property
    def _only(self) -> InstanceResult:
        if len(self.instances) != 1:
            raise ValueError(f"this result has {len(self.instances)} instances; pick one from .instances")
        return self.instances[0]

    @property
    def best_objective(self) -> float:
        return self._only.best_objective

    @property
    def best_energy(self) -> float:
        return self._only.best_energy

    @property
    def assignment(self) -> dict[Hashable, int]:
        return self._only.assignment

    def to_json(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "protocol": self.protocol,
            "config": self.config,
            "steps": self.steps,
            "anneal_seconds": self.anneal_seconds,
            "typical_residual_per_site": self.typical_residual_per_site,
            "instances": [instance.to_json() for instance in self.instances],
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Result":
        instances = [InstanceResult.from_json(instance) for instance in stored["instances"]]
        return cls(stored["protocol"], stored["config"], stored["steps"], stored["anneal_seconds"], instances)

    def summary(self) -> str:
        def brief(value: float | None) -> str | None:
            return None if value is None else f"{value:.3g}"

        first = self.instances[0]
        header = [
            "instance",
            f"best {first.objective_name}",
            "mean",
            "reference",
            "source",
            "residual/site",
            "entropy",
        ]
        rows = []
        for each in self.instances:
            sign = 1 if each.sense == "min" else -1
            reference = None if each.ground_energy is None else sign * each.ground_energy
            values = [each.name, each.best_objective, sign * each.mean_energy, reference, each.ground_source]
            rows.append([*values, brief(each.residual_per_site), brief(each.entropy)])
        footer = f"{self.protocol}: {self.steps:,} steps in {self.anneal_seconds:.2f} s"
        if len(rows) > 1 and self.typical_residual_per_site is not None:
            footer += f"; typical residual per site {self.typical_residual_per_site:.3g}"
        return f"{table(header, rows)}\n{footer}"
