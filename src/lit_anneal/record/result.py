"""A finished run's result, as an object, as JSON and as a table."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..util.errors import InputError, require
from ..util.text import excerpt
from .disorder import Visit, disorder_rows, visits_of
from .history import History
from .instance import Improvement as Improvement  # earlier releases had these two here
from .instance import InstanceResult
from .measurements import LINE_WIDTH
from .measurements import Thermal as Thermal
from .rows import ROWS, scalars
from .summary import disorder_lines, summary

FORMAT_VERSION = 1
RESIDUAL_FLOOR = 1e-10
_SHOWN_VARIABLES = 64
_STEP_KINDS = ("plain", "kernels", "cuda-graph", "fused", "cuda")  # slowest first


def typical(residuals: Sequence[float]) -> float:
    """Returns the paper's average over instances: the geometric mean."""
    return float(np.exp(np.log(np.maximum(residuals, RESIDUAL_FLOOR)).mean()))


def histogram_of(values: np.ndarray, bins: int = 50) -> tuple[np.ndarray, np.ndarray]:
    """Returns counts and bin edges. NumPy alone refuses values that differ only by rounding."""
    margin = 1e-9 * np.abs(values).max() or 1.0
    return np.histogram(values, bins, (values.min() - margin, values.max() + margin))


@dataclass(frozen=True)
class Result:
    """Describes a finished run. With a single instance, its main fields are available directly.

    Attributes:
        protocol: The annealer.
        config: Every setting, by section, with the defaults that were chosen.
        steps: Gradient steps or sweeps.
        anneal_seconds: From the first step to the last, without imports, compilation or the final samples.
        instances: An `InstanceResult` for each problem.
    """

    protocol: str
    config: dict[str, Any] = field(repr=False)
    steps: int
    anneal_seconds: float
    instances: list[InstanceResult]

    @property
    def typical_residual_per_site(self) -> float | None:
        """The geometric mean over instances, each floored at 1e-10; None if one has no reference."""
        known = [each.residual_per_site for each in self.instances if each.residual_per_site is not None]
        return typical(known) if known and len(known) == len(self.instances) else None

    @property
    def step_kind(self) -> str | None:
        """How training ran: "plain", "kernels", "cuda-graph" or "fused"; None without a network.

        If the instances differ, it is the slowest of their kinds.
        """
        kinds = [instance.step_kind for instance in self.instances]
        return next((kind for kind in (*_STEP_KINDS, *kinds) if kind and kind in kinds), None)

    @property
    def _only(self) -> InstanceResult:
        if len(self.instances) != 1:
            raise ValueError(f"this result has {len(self.instances)} instances; pick one from .instances")
        return self.instances[0]

    @property
    def best_objective(self) -> float:
        """The only instance's best objective, in the user's sense."""
        return self._only.best_objective

    @property
    def best_energy(self) -> float:
        """The only instance's lowest H: its objective, negated if that is maximised."""
        return self._only.best_energy

    @property
    def assignment(self) -> dict[Hashable, float]:
        """The only instance's best state, as {label: value}."""
        return self._only.assignment

    @property
    def feasible(self) -> bool | None:
        """Whether the only instance's best state obeys its constraints; None if it has none."""
        return self._only.feasible

    @property
    def violated(self) -> dict[str, float]:
        """The amount by which the only instance's best state breaks each constraint that it does break."""
        return self._only.violated

    @property
    def status(self) -> str:
        """The only instance's: "optimal", "feasible", "infeasible" or "unknown"."""
        return self._only.status

    @property
    def notes(self) -> list[str]:
        """What the solver found out about the only instance."""
        return self._only.notes

    def to_json(self) -> dict[str, Any]:
        """Returns the content of result.json."""
        return {
            "format_version": FORMAT_VERSION,
            "protocol": self.protocol,
            "config": self.config,
            "steps": self.steps,
            "anneal_seconds": self.anneal_seconds,
            "step_kind": self.step_kind,
            "typical_residual_per_site": self.typical_residual_per_site,
            "instances": [instance.to_json() for instance in self.instances],
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Result":
        """Reads the `stored` data that `to_json` gave."""
        instances = [InstanceResult.from_json(instance) for instance in stored["instances"]]
        return cls(stored["protocol"], stored["config"], stored["steps"], stored["anneal_seconds"], instances)

    @property
    def _visits(self) -> list[Visit]:
        """What each instance gave at each temperature or field."""
        return visits_of(self.config.get("anneal", {}), self.instances)

    def to_dataframe(self, rows: str = "instances") -> Any:
        """Returns a pandas DataFrame of the numbers.

        Args:
            rows: "instances" has one for each, with the last measurements as `thermal_log_z` and so on.
                "curve" has one for each instance and measured temperature or field, and "variables" one for
                each instance and variable. "disorder" has one for each temperature or field, with the
                averages over the instances. "history" has the rows of metrics.csv: the course of the run.
        """
        known = (*ROWS, "disorder", "history")
        require(rows in known, f"rows={excerpt(rows)} is not one of: {', '.join(known)}")
        try:
            import pandas
        except ImportError:
            raise InputError("to_dataframe needs pandas; install it with `pip install pandas`") from None
        if rows == "history":
            return pandas.DataFrame(history_of(self).rows())
        if rows == "disorder":
            require(self._visits, "rows='disorder' needs a run that measures at a temperature or a field")
            return pandas.DataFrame([*map(scalars, disorder_rows(self._visits))])
        return pandas.DataFrame(
            [{"name": each.name} | row for each in self.instances for row in ROWS[rows](each)]
        )

    def summary(self) -> str:
        """Returns a table of the instances, with objectives in the user's sense."""
        line = f"{self.protocol}: {self.steps:,} steps in {self.anneal_seconds:.2f} s"
        if self.step_kind:
            line += f" ({self.step_kind})"
        if len(self.instances) > 1 and self.typical_residual_per_site is not None:
            line += f"; typical residual per site {self.typical_residual_per_site:.3g}"
        averages = disorder_lines(disorder_rows(self._visits)) if len(self.instances) > 1 else []
        return "\n".join([summary(self.instances, self.protocol, line), *averages])

    def small_assignment(self) -> str | None:
        """Returns the only instance's best state as lines of text, if it has few enough variables to read."""
        if len(self.instances) != 1 or not 0 < self._only.n <= _SHOWN_VARIABLES:
            return None
        lines = [""]
        for label, value in self.assignment.items():
            is_plain = isinstance(label, str) and label.isidentifier()
            entry = f"{label if is_plain else excerpt(label, 40)}={excerpt(value, 40)}"
            if len(lines[-1]) + len(entry) > LINE_WIDTH:
                lines.append("")
            lines[-1] += f"  {entry}"
        return "\n".join(["best assignment:", *lines])


def with_history(result: Result, history: History) -> Result:
    """Lets a result keep its run's history. That is no field, so it is never stored or compared."""
    vars(result)["_history"] = history
    return result


def history_of(result: Result) -> History:
    require(
        "_history" in vars(result), "this result holds no history; `solve` and `resume` give ones that do"
    )
    return vars(result)["_history"]
