"""The answer to one problem."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from ..problems.labels import (
    CaseLabels,
    cases_from_json,
    cases_to_json,
    label_from_json,
    label_to_json,
    named_values,
)
from ..util.text import excerpt
from .measurements import Measurement, Quantum, Thermal
from .migrations import upgraded_instance

_SHOWN_NAMES = 10
_ROUNDING = 1e-12  # relative, between two sums of one state's energy
_UNSTORED = ("samples", "optima")


def _first_few(names: list[str]) -> str:
    shown = ", ".join(names[:_SHOWN_NAMES])
    return f"{shown} and {len(names) - _SHOWN_NAMES} more" if len(names) > _SHOWN_NAMES else shown


class Improvement(NamedTuple):
    """Holds a feasible state that is better than all before it, as `solve` hands it to `on_improvement`.

    Attributes:
        name: The problem's.
        objective: In the user's sense.
        assignment: {label: value}.
        seconds: Of annealing so far.
        found_by: As in `InstanceResult`.
    """

    name: str
    objective: float
    assignment: dict[Hashable, int | float]
    seconds: float
    found_by: str


@dataclass(frozen=True)
class InstanceResult:
    """Holds one problem's answer.

    An energy is H, which is always minimised; an objective has the user's sign.

    Attributes:
        name: The problem's.
        n: The number of variables.
        sense: "min" or "max".
        objective_name: Such as "cut weight".
        best_objective: The objective of `best_state`.
        best_energy: H of `best_state`.
        unpolished_energy: The lowest H that the annealer itself saw.
        mean_energy: The mean H of the final samples, which are never polished.
        ground_energy: The reference H, or None.
        ground_source: Where the reference is from.
        residual_per_site: (mean_energy - ground_energy) / n.
        success_probability: The share of the final samples that reach the reference.
        solved: Whether `best_state` reaches the reference.
        entropy: That of the network's final samples in nats, which is not the problem's; None without one.
        labels: The variables' names, [n].
        best_state: Their values, [n]: -1/+1, 0/1 for a QUBO, 0, 1, 2, ..., or a constrained model's own.
        settings: The defaults that differ between the problems of one run.
        samples: Final samples [keep_samples, n] with the values of `best_state`, or None.
        feasible: Whether `best_state` obeys the constraints, given or found; None if there are none.
        violated: {constraint: by how much}, for the given constraints that `best_state` breaks.
        notes: How the input was understood, and what the solver found out about the problem.
        thermal: The measurements at `anneal.final_temperature`, or None. Its keys, which are also attributes,
            are `temperature`, `log_z`, `energy`, `entropy` and `heat_capacity`, each with an `_error` but the
            first; `samples`, `effective_samples`, `reliable` and `doubts`; and observables such as `binder`.
        thermal_curve: The same at every measured temperature, highest first.
        magnetisations: The mean of each spin s = -1, +1 at the final temperature or field, [n], or None.
        solution_count: The number of states at `best_energy`, exact or by VCA; None where that cannot tell.
        optima: The distinct ones that it saw, [k, n] with the values of `best_state`, or None.
        status: "optimal" or "infeasible", both proven; "feasible"; or "unknown" if no answer is feasible.
        bound: A proven bound on the objective, or None.
        gap: The distance from `best_objective` to `bound`, over the larger of the two in size; or None.
        found_by: The protocol, "scip", "polish" or "initial_states"; None in an earlier release's result.
        conflict: For an infeasible model, constraints that cannot all hold within the variables' bounds.
        alternatives: The `keep_best` best distinct answers, each as {"objective": ..., "state": [...]}.
        marginals: For each variable, the probabilities of its values there, lowest value first; or None.
        quantum: The measurements at `anneal.final_field`, or None: `field`; `energy`, `variance` and
            `transverse_magnetisation`, each with an `_error`; `samples`, `reliable` and `doubts`; and
            the same observables.
        quantum_curve: The same at every measured field, highest first.
        step_kind: How the network's last gradient steps ran, as in `Result`; None without a network.
        case_labels: For each variable whose values have names, those names. `assignment` uses them.
        dead_end_share: Under a rule, the share of a network's final samples that met a dead end; else None.
    """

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
    best_state: list[float] = field(repr=False)
    settings: dict[str, Any] = field(default_factory=dict, repr=False)
    samples: np.ndarray | None = field(default=None, repr=False, compare=False)
    feasible: bool | None = None
    violated: dict[str, float] = field(default_factory=dict, repr=False)
    notes: list[str] = field(default_factory=list, repr=False)
    thermal: Thermal | None = None
    thermal_curve: list[Thermal] = field(default_factory=list, repr=False)
    magnetisations: list[float] | None = field(default=None, repr=False)
    solution_count: float | None = None
    optima: np.ndarray | None = field(default=None, repr=False, compare=False)
    status: str = "feasible"
    bound: float | None = None
    gap: float | None = None
    found_by: str | None = None
    conflict: list[str] = field(default_factory=list, repr=False)
    alternatives: list[dict[str, Any]] = field(default_factory=list, repr=False)
    marginals: list[list[float]] | None = field(default=None, repr=False)
    quantum: Quantum | None = None
    quantum_curve: list[Quantum] = field(default_factory=list, repr=False)
    step_kind: str | None = field(default=None, compare=False)
    case_labels: CaseLabels = field(default_factory=dict, repr=False)
    dead_end_share: float | None = None

    @property
    def curve(self) -> Sequence[Measurement]:
        """The `thermal_curve` or `quantum_curve`, whichever the run has."""
        return self.thermal_curve or self.quantum_curve

    @property
    def assignment(self) -> dict[Hashable, float]:
        """The best state, as {label: value}."""
        return named_values(self.labels, self.best_state, self.case_labels)

    @property
    def solved_unpolished(self) -> bool | None:
        """Whether the annealer reached the reference by itself, before the classical polish."""
        if not self.solved or self.ground_energy is None:
            return self.solved
        level = max(self.best_energy, self.ground_energy)
        margin = _ROUNDING * abs(level)
        if self.found_by == "polish" and self.unpolished_energy < self.best_energy - margin:
            return False  # the annealer's lowest state broke a constraint
        return self.unpolished_energy <= level + margin

    def remarks(self, with_bound: bool = True) -> list[str]:
        """Returns lines for the user, beyond the numbers. One is about the proof, if `with_bound`."""
        if self.status == "infeasible" or self.violated:
            return [*self.notes, self._failure()]
        lines = list(self.notes)
        if self.feasible:
            lines.append("the answer obeys every constraint")
        if with_bound and self.bound is not None:
            lines.append(f"found by {self.found_by}; {self._verdict()}")
        if self.solution_count and self.solution_count > 2:  # any problem without fields has two
            is_exact = self.found_by == "exact" and isinstance(self.solution_count, int)
            count = f"{self.solution_count:,}" if is_exact else f"about {self.solution_count:,.6g}"
            lines.append(f"{count} states are as good as the best")
        return lines + [line for point in self.curve for line in point.lines()]

    def _verdict(self) -> str:
        if self.status == "optimal":
            return "it is proven optimal"
        return f"the bound is {self.bound:.10g}, a gap of {self.gap:.3%}"

    def _failure(self) -> str:
        if self.status != "infeasible":
            names = [f"{excerpt(name)} by {amount:.6g}" for name, amount in self.violated.items()]
            return f"no feasible solution was found; the nearest state breaks {_first_few(names)}"
        if self.conflict:
            names = [excerpt(name) for name in self.conflict]
            return f"the model is infeasible: these constraints conflict: {_first_few(names)}"
        return f"the model is infeasible; the answer breaks {_first_few(list(self.violated))}"

    def to_json(self) -> dict[str, Any]:
        """Returns plain data, as in result.json. It leaves out `samples` and `optima`."""
        stored = {each.name: getattr(self, each.name) for each in fields(self) if each.name not in _UNSTORED}
        labels = [label_to_json(label) for label in self.labels]
        return stored | {"labels": labels, "case_labels": cases_to_json(self.case_labels)}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "InstanceResult":
        """Reads the `stored` data that `to_json` gave."""
        values = upgraded_instance(stored)
        values["labels"] = [label_from_json(label) for label in stored["labels"]]
        values["case_labels"] = cases_from_json(values["case_labels"])
        for name, kind in (("thermal", Thermal), ("quantum", Quantum)):
            curve = [kind(point) for point in values[f"{name}_curve"]]
            values[f"{name}_curve"] = curve
            values[name] = curve[-1] if curve else None
        return cls(**values)
