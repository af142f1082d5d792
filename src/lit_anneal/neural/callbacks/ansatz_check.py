"""Checks a user's ansatz, before it trains and before anything is measured with it."""

from typing import Any

from torch import Tensor

from ...util.errors import InputError, warn
from ..data import Batch
from ..models.base import Ansatz
from ..models.checking import OutsideMask, check_ansatz, require_within_mask
from ..models.wavefunction import Wavefunction
from ..state import AnnealCallback, AnnealerState

_FEWEST_SAMPLES = 64  # under a tight time limit
_MOST_SAMPLES = 2048


class AnsatzCheck(AnnealCallback):
    """Checks the ansatz.

    A free energy needs an ansatz that passes `check_ansatz`. A ground state needs no such thing.

    Attributes:
        fault: What the check found, in a run that goes on regardless.
    """

    def __init__(self, model: Ansatz) -> None:
        super().__init__(model)
        self.reset()

    def reset(self) -> None:
        self.fault: str | None = None

    def on_anneal_start(self, module: AnnealerState, batch: Batch) -> None:
        if module.steps_done == 0:
            self.check(module, is_measuring=bool(module.controls.goal.stops))

    def on_samples(self, module: AnnealerState, energy: Tensor, spins: Tensor) -> None:
        if not self.model.is_built_in:
            require_within_mask(self.model, spins)

    def on_measurement_start(self, module: AnnealerState, batch: Batch) -> None:
        self.check(module, is_measuring=True)

    def on_evaluation_start(self, module: AnnealerState, batch: Batch) -> None:
        if not module.controls.goal.stops:
            self.check(module, is_measuring=False)

    def check(self, module: AnnealerState, is_measuring: bool) -> None:
        if self.model.is_built_in or self.fault:
            return
        try:
            check_ansatz(
                self.model.inner if isinstance(self.model, Wavefunction) else self.model,
                min(max(module.evaluation.spare // 2, _FEWEST_SAMPLES), _MOST_SAMPLES),
            )
        except InputError as error:
            if is_measuring or isinstance(error, OutsideMask):
                raise
            self.fault = str(error)
            warn(f"{error}. Its energies are right, but its free energy and entropy mean nothing")

    def state_dict(self) -> dict[str, Any]:
        return {"fault": self.fault}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.fault = state_dict["fault"]
