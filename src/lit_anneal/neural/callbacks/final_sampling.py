"""Draws the final samples once the schedule is over, and then stops the fit."""

from typing import Any

from ...kernels.primitives.noise import Draw
from ...util import clock
from ..data import Batch
from ..drawing import PILOT_STREAM, draw_samples
from ..evaluation import Evaluation
from ..state import AnnealCallback, AnnealerState

_TIMINGS = 3  # of one draw; the quickest counts, as the first may be cold


class FinalSampling(AnnealCallback):
    evaluation: Evaluation

    def new_evaluation(self, samples: int) -> Evaluation:
        self.evaluation = Evaluation(self.model, samples)
        return self.evaluation

    def reset(self) -> None:
        self.evaluation.reset()

    def on_anneal_start(self, module: AnnealerState, batch: Batch) -> None:
        if module.controls.spare_seconds:
            self.allow_time(module, batch, module.controls.spare_seconds)

    def allow_time(self, module: AnnealerState, batch: Batch, seconds: float) -> None:
        """Bounds each task outside training by the samples that can be drawn in so many seconds."""
        spent: list[float] = []
        while len(spent) < _TIMINGS and sum(spent) < seconds / 4:
            began = clock.wall()
            draw_samples(self.model, batch, Draw(module.samples, module.seed, PILOT_STREAM), module.ranks)
            spent += module.ranks.agree([clock.wall() - began + 1e-9], module.device)
        self.evaluation.spare = int(module.samples * max(1, seconds / min(spent)))

    def on_anneal_end(self, module: AnnealerState, batch: Batch) -> None:
        if module.controls.goal.stops or not self.model.has_cold_limit:
            return
        self.model.set_fluctuations(module.temperature, module.field)
        trained = self.evaluation.pilot(self.model, batch, module.seed, module.ranks)
        self.model.set_fluctuations(0.0, 0.0, final=True)
        cold = self.evaluation.pilot(self.model, batch, module.seed, module.ranks)
        self.evaluation.keep_entropy_if_degenerate(trained, cold, batch)

    def run_batch(self, module: AnnealerState, batch: Batch) -> bool:
        if module.annealed:
            self.draw_chunk(module, batch)
        return module.annealed

    def draw_chunk(self, module: AnnealerState, batch: Batch) -> None:
        if not self.evaluation.is_complete:
            self.evaluation.advance(self.model, batch, module.seed, module.ranks, module.best)
        module.trainer.should_stop |= self.evaluation.is_complete

    def state_dict(self) -> dict[str, Any]:
        """Returns the states that were kept. The sums are in the module's own state, as its metrics are."""
        return {"elite": self.evaluation.elite, "states": self.evaluation.states}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.evaluation.elite = state_dict["elite"]
        self.evaluation.states = [states.cpu() for states in state_dict["states"]]
