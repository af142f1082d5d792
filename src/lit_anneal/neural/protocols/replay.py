"""A step's sampling and gradient, recorded once as a CUDA graph and then launched as one operation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

_WARM_UPS = 3  # libraries set themselves up in their first calls, which must not be recorded

Work = Callable[[], tuple[Tensor, ...]]


class Controls(NamedTuple):
    """All that changes between steps but the weights. A recording holds them in tensors."""

    step: Any
    temperature: Any
    field: Any


def record(work: Work) -> Work:
    """A function that does the same operations on the same memory."""
    side, graph = torch.cuda.Stream(), torch.cuda.CUDAGraph()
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


class Replay:
    """Of `work`, whose operations may depend on the controls only through whether there is a field."""

    def __init__(self, work: Callable[[Controls], tuple[Tensor, ...]], device: torch.device) -> None:
        self._work, self._recordings = work, dict[bool, Work]()
        kinds = (torch.int64, torch.float64, torch.float64)
        self._held = Controls(*(torch.zeros((), dtype=kind, device=device) for kind in kinds))

    def __call__(self, controls: Controls) -> tuple[Tensor, ...]:
        for tensor, value in zip(self._held, controls):
            tensor.fill_(value)
        if (has_field := bool(controls.field)) not in self._recordings:
            held = self._held if has_field else self._held._replace(field=0.0)
            self._recordings[has_field] = record(lambda: self._work(held))
        return self._recordings[has_field]()
