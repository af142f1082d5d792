"""The table of steps, and the choice among them."""

from collections.abc import Callable
from functools import partial

from torch import Tensor

from ...kernels.primitives.noise import Draw
from ...util.errors import require
from ..data import Batch
from ..estimators import estimator_named
from ..state import AnnealerState
from .cuda import CudaStep
from .fused import FusedStep
from .hooks import COST_HOOKS, first_replaced, require_signatures
from .plain import PlainStep
from .proof import change_of_method
from .reconfiguration import StochasticReconfiguration
from .recorded import RecordedStep

STEPS: tuple[type[PlainStep], ...] = (RecordedStep, CudaStep, FusedStep, PlainStep)  # the first that suits

_SYMMETRY_NOTE = (
    "this model gives a state and its mirror image one probability, so it cannot follow a cost that tells "
    "them apart; model.kind=dense can"
)


class Stepper:
    """Chooses the fastest step that gives what `method.py` says. It lasts for one fit."""

    def __init__(self) -> None:
        self._steps = [kind() for kind in STEPS]
        self._verdicts: dict[object, str | None] = {}  # of the checks, each of which is made once
        self._has_checked_module = False

    def _verdict(self, question: object, check: Callable[[], str | None]) -> str | None:
        if question not in self._verdicts:
            self._verdicts[question] = check()
        return self._verdicts[question]

    def change_of_method(self, module: AnnealerState, batch: Batch) -> str | None:
        """Says how the module's cost or loss differs from the paper's, if it may."""
        change = self._verdict("method", partial(change_of_method, module, batch))
        if change and module.model.is_flip_symmetric:
            module.add_note(_SYMMETRY_NOTE, is_warning=False)
        return change

    def on_new_data(self, module: AnnealerState) -> None:
        for step in self._steps:
            step.on_new_data()
        require(
            module.has_own_couplings
            or not (module.model.built_for and estimator_named(module.estimator).holds_the_cost),
            f"estimator={module.estimator} uses the couplings that the model was built with, and the data "
            "have another energy; build the model on these problems, or use estimator=score",
        )

    def prepare(self, module: AnnealerState, batch: Batch) -> None:
        step = self._choose(module, batch)
        step.load_kernels(module, batch)
        if module.model.has_kernels:
            module.model.sample(Draw(1))
        module.step_kind = module.step_kind or step.kind(module)

    def descend(self, module: AnnealerState, batch: Batch, steps: int) -> None:
        """Takes so many steps that lower the mean cost."""
        step = self._choose(module, batch)
        module.step_kind = step.kind(module)
        step.descend(module, batch, steps)

    def fit_states(self, module: AnnealerState, batch: Batch, states: Tensor) -> None:
        """Takes steps of maximum likelihood on the `states`."""
        step = self._choose(module, batch)
        check = partial(step.likelihood_mismatch, module, batch, states)
        if not (step.can_fit_states(module) and self._passes(module, step, "likelihood", check)):
            step = self._steps[-1]
        module.step_kind = step.kind(module)
        step.fit_states(module, batch, states)

    def _choose(self, module: AnnealerState, batch: Batch) -> PlainStep:
        if not self._has_checked_module:
            self._has_checked_module = True
            _check_module(module)
            if first_replaced(module, COST_HOOKS):
                self.change_of_method(module, batch)
        if estimator_named(module.estimator).holds_the_cost and (
            change := self.change_of_method(module, batch)
        ):
            module.add_note(f"{change}, which estimator={module.estimator} would ignore; the run uses score")
            module.estimator = "score"
        return next(
            step
            for step in self._steps
            if step.applies(module, batch)
            and self._passes(module, step, module.estimator, partial(self._mismatch, step, module, batch))
        )

    def _mismatch(self, step: PlainStep, module: AnnealerState, batch: Batch) -> str | None:
        change = self.change_of_method(module, batch) if step.assumes_the_paper else None
        return change or step.mismatch(module, batch)

    def _passes(
        self, module: AnnealerState, step: PlainStep, task: str, check: Callable[[], str | None]
    ) -> bool:
        reason = self._verdict((step, task), check)
        if reason:
            module.add_note(f"the {step.kind(module)} step gives way to the slower plain step, as {reason}")
        return reason is None


def _check_module(module: AnnealerState) -> None:
    require_signatures(module)
    if isinstance(module.trainer.optimizers[0], StochasticReconfiguration):
        require(
            module.ranks.size == 1 and module.model.backend != "cuda-graph",
            "stochastic reconfiguration needs all of a step's samples on one device, and no recorded graph",
        )
        if hook := first_replaced(module, ["surrogate_loss", "estimate"]):
            module.add_note(f"stochastic reconfiguration follows the costs, and ignores the loss of {hook}")
