"""Sends a group's metrics to metrics.csv, the tracker and the progress bar."""

import bisect
import math

import numpy as np
from tqdm import tqdm

from ..record.history import Report
from ..record.metrics_file import COLUMNS, METRICS, MetricsFile
from ..record.state import RunState
from ..util.progress import progress_bar
from .context import MeanRow, RunContext
from .work import MetricsRow, Work


class Reporter:
    """Spreads `rows` rows of metrics evenly over the group's progress."""

    def __init__(self, state: RunState, context: RunContext) -> None:
        config = state.configs[state.group]
        is_first_rank = context.place.rank == 0
        self.rows = config.log.rows or 1
        self.file: MetricsFile | None = None
        # A run that counts its steps repeats bit for bit, so its metrics have no seconds.
        self._has_seconds = config.anneal.time_limit is not None or config.anneal.n_annealing is None
        if context.folder and is_first_rank:
            self.file = MetricsFile(context.folder.metrics, self._has_seconds)
        self._history = context.history
        self._shows_bar = is_first_rank and config.trainer.get("enable_progress_bar", config.log.progress)
        self.has_audience = bool(self._shows_bar) or context.folder is not None
        self._state = state
        self._problems = state.problems
        self._names = [problem.name for problem in self._problems]
        self._track = context.log
        self._groups_done = bisect.bisect_left(state.own_groups, state.group)
        self._groups = len(state.own_groups)
        self._bar: tqdm | None = None
        self._status = ""
        self._last_row = 0

    def begin(self, work: Work) -> None:
        self._last_row = int(work.progress * self.rows)
        if self.file:
            self.file.rewind(self._state.metrics_bytes, self._state.steps + work.steps)
        if self._shows_bar:
            group = f"problem {self._groups_done + 1} of {self._groups}, " if self._groups > 1 else ""
            self._bar = progress_bar(group + "{remaining} left{postfix}", initial=work.progress, smoothing=0)

    def end(self) -> None:
        if self.file:
            self._state.metrics_bytes = self.file.size
        if self._bar is not None:
            self._bar.close()

    def is_due(self, progress: float) -> bool:
        return int(progress * self.rows) > self._last_row

    def report(self, work: Work, row: MetricsRow) -> None:
        progress = work.progress
        self._last_row = int(progress * self.rows)
        controls = {
            "step": self._state.steps + work.steps,
            "temperature": row.temperature,
            "field": row.field,
            "seconds": round(self._state.seconds + work.seconds, 6),
        }
        metrics = {name: np.asarray(row.metrics[name], float) for name in METRICS if name in row.metrics}
        logged = {f"logged_{name}" if name in COLUMNS else name: value for name, value in row.logged.items()}
        if self.file:
            self.file.append((controls | cells for cells in self._by_instance(metrics)), logged)
        if self._history:
            kept = {name: value for name, value in controls.items() if self._has_seconds or name != "seconds"}
            copies = {name: values.copy() for name, values in metrics.items()}
            self._history.reports.append(Report(kept | logged, self._names, copies))
        means = {name: float(values.mean()) for name, values in metrics.items()}
        means = controls | {name: mean for name, mean in means.items() if not math.isnan(mean)}
        if self._track:
            position = (self._groups_done + min(progress, 1.0)) / self._groups
            self._track(MeanRow(position, len(self._problems), means | logged))
        if self._bar is not None:
            self._status = self._describe(means)
            self._bar.set_postfix_str(self._status, refresh=False)
            self._bar.update(min(progress, 1.0) - self._bar.n)

    def show_final_samples(self, fraction: float) -> None:
        if self._bar is not None:
            self._bar.set_postfix_str(f"{self._status} final samples {fraction:.0%}".strip(), refresh=False)
            self._bar.update(0)

    def _by_instance(self, metrics: dict[str, np.ndarray]) -> list[dict[str, str | float]]:
        rows: list[dict[str, str | float]] = [{"instance": name} for name in self._names]
        for name, values in metrics.items():
            for cells, value in zip(rows, values.tolist()):
                cells[name] = "" if math.isnan(value) else value
        return rows

    def _describe(self, means: dict[str, float]) -> str:
        problem = self._problems[0]
        status = "nothing feasible yet"
        if "best_energy" in means:
            status = f"{problem.objective_name}: best={problem.objective(means['best_energy']):.10g}"
        if "energy" in means:
            status += f" mean={problem.objective(means['energy']):.7g}"
            status += f" step={means['step']} T={means['temperature']:.3g}"
            if means["field"]:
                status += f" Gamma={means['field']:.3g}"
        return status
