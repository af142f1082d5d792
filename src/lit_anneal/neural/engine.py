"""The neural protocols' defaults, checks and memory estimate. Most of them are the ansatz's."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..config.defaults import MOST_ROWS, Resources, fill, rows_within
from ..config.plugins import is_plugin
from ..config.schema import Config
from ..errors import require
from ..models.families import family_of
from ..problems.problem import Problem
from ..services.engine import Engine, fill_scales, unused_schedule_keys
from ..services.outcome import Outcome
from ..services.supervisor import Supervisor
from ..timetable import Timetable

_STEPS_PER_ROW, _LEAST_ROWS = 25, 50  # a row of metrics costs about as much as a small step


@dataclass(frozen=True)
class NeuralEngine(Engine):
    """Runs the LightningModule that feels these fluctuations."""

    thermal: bool = False
    quantum: bool = False

    memory_keys = "model.hidden, model.parents, train.samples"
    checkpoint_suffix = ".ckpt"
    splits_samples = True
    repeats_key = "anneal.restarts"
    trains_model = True
    least_steps = 200

    @property
    def measures(self) -> bool:  # type: ignore[override]
        return self.thermal and not self.quantum

    def check(self, config: Config) -> None:
        require(
            config.trainer.get("accelerator") != "mps",
            "Apple's MPS has no float64, which the energies need; use trainer.accelerator=cpu",
        )
        if config.model.backend == "numba":
            require(
                config.trainer.get("accelerator", "cpu") in ("cpu", "auto")
                and str(config.trainer.get("precision", 32)).startswith("32"),
                "model.backend=numba needs trainer.accelerator=cpu and trainer.precision=32",
            )
        if config.model.backend == "cuda-graph":  # a plug-in's Python values would be frozen in the recording
            require(
                not is_plugin(config.model.kind) and config.trainer.get("precision") != "bf16-mixed",
                "model.backend=cuda-graph needs one of the package's own models, and a precision of 32 or 64",
            )
        family_of(config).check(config)

    def can_copy(self, config: Config, ranks: int) -> bool:
        anneal = config.anneal
        if anneal.restarts or anneal.final_temperature:
            return (anneal.restarts or 1) >= ranks
        return anneal.time_limit is not None and family_of(config).restarts_when_timed

    def unused_keys(self, config: Config) -> dict[str, float | None]:
        return unused_schedule_keys(config, self.thermal, self.quantum)

    def ignored_keys(self, config: Config) -> tuple[str, ...]:
        return ("baseline.", *family_of(config).ignored_keys)

    def fill_defaults(self, config: Config, problems: Sequence[Problem], resources: Resources) -> None:
        anneal = config.anneal
        fill_scales(config, problems)
        config.eval.samples = max(config.eval.samples, resources.kept_states)
        if anneal.final_temperature:
            fill(anneal, restarts=1)
        family_of(config).fill_defaults(config, problems, resources)
        fill(anneal, n_train=5, restarts=1)
        steps = Timetable.from_config(anneal).steps_per_anneal * (anneal.restarts or 1)
        counted_rows = int(min(max(steps / _STEPS_PER_ROW, _LEAST_ROWS), MOST_ROWS))
        fill(config.log, rows=rows_within(anneal.time_limit) if anneal.time_limit else counted_rows)

    def check_fit(self, config: Config, problems: Sequence[Problem]) -> None:
        family_of(config).check_fit(config, problems[0])

    def bytes_needed(self, config: Config, problems: Sequence[Problem]) -> int:
        return len(problems) * family_of(config).bytes_needed(config, problems[0])

    def anneal(self, config: Config, problems: Sequence[Problem], supervisor: Supervisor) -> Outcome:
        from ..protocols.variants import BY_FLUCTUATIONS
        from .fit import fit

        return fit(BY_FLUCTUATIONS[self.thermal, self.quantum], config, problems, supervisor)
