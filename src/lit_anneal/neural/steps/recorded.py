"""A step's sampling and gradient, recorded once as a CUDA graph and then launched as one operation."""

from collections.abc import Callable
from typing import cast

import torch
from torch import Tensor

from ...util.errors import require
from ..data import Batch, Couplings
from ..drawing import PROOF_STREAM
from ..state import AnnealerState, Measured, StepControls
from .hooks import overridden_hook
from .plain import PlainStep
from .proof import are_close

_WARM_UPS = 3  # libraries set themselves up in their first calls, which must not be recorded

Operations = Callable[[], tuple[Tensor, ...]]


def record(work: Operations) -> Operations:
    """Returns a function that does the same operations on the same memory."""
    side = torch.cuda.Stream()
    graph = torch.cuda.CUDAGraph()
    side.wait_stream(torch.cuda.current_stream())
    with torch.cuda.stream(side):
        for _ in range(_WARM_UPS):
            work()
    torch.cuda.current_stream().wait_stream(side)
    with torch.cuda.graph(graph, stream=side):
        outputs = work()

    def replay() -> tuple[Tensor, ...]:
        graph.replay()
        return outputs

    return replay


class RecordedStep(PlainStep):
    """Records `estimate` and its gradient. Their operations may depend on whether there is a field, only."""

    def __init__(self) -> None:
        self._recordings: dict[bool, Operations] = {}  # by whether there is a field
        self._controls: list[
            Tensor
        ] = []  # the step, the temperature and the field, where a recording reads them

    def kind(self, module: AnnealerState) -> str:
        return "cuda-graph"

    def applies(self, module: AnnealerState, batch: Batch) -> bool:
        return module.model.backend == "cuda-graph"

    def on_new_data(self) -> None:
        self._recordings = {}

    def mismatch(self, module: AnnealerState, batch: Batch) -> str | None:
        if module.has_operators or not isinstance(batch, Couplings):
            return "only an energy of couplings can be recorded"
        self._replay(module, batch, (0, module.temperature, module.field))
        # Other controls than those of the recording show a value that it has frozen.
        controls = (PROOF_STREAM, 2 * module.temperature, 2 * module.field)
        replayed = self._replay(module, batch, controls)
        eager = self._work(module, batch, controls)
        agree = all(are_close(fast.double(), plain.double()) for fast, plain in zip(replayed, eager))
        return None if agree else "its samples, costs or gradient differ"

    def differentiate(self, module: AnnealerState, batch: Batch) -> tuple[Tensor, Measured]:
        controls = (module.steps_done, module.temperature, module.field)
        spins, energy, log_prob, cost, *gradients = self._replay(module, batch, controls)
        for weights, gradient in zip(module.model.parameters(), gradients):
            weights.grad = gradient
        return spins, Measured(energy, log_prob, cost)

    def _work(self, module: AnnealerState, batch: Batch, controls: StepControls) -> tuple[Tensor, ...]:
        loss, spins, measured = module.estimate(batch, controls)
        return spins, *measured, *torch.autograd.grad(loss, list(module.model.parameters()))

    def _replay(self, module: AnnealerState, batch: Batch, controls: StepControls) -> tuple[Tensor, ...]:
        if not self._controls:
            types = (torch.int64, torch.float64, torch.float64)
            self._controls = [torch.zeros((), dtype=kind, device=module.device) for kind in types]
        for tensor, value in zip(self._controls, controls):
            tensor.fill_(value)
        has_field = bool(controls[2])
        if has_field not in self._recordings:
            require(overridden_hook(module) is None, "backend=cuda-graph cannot record an overridden hook")
            step, temperature, field = self._controls
            held = (cast(int, step), temperature, field if has_field else 0.0)
            self._recordings[has_field] = record(lambda: self._work(module, batch, held))
        return self._recordings[has_field]()
