"""An RNN as the data that its plain and its kernel passes need."""

from typing import NamedTuple

from torch import Tensor

from ....kernels.rnn.descent import PathCouplings
from ....kernels.rnn.forward import Cells
from ..bridge import BufferPool
from .wiring import Wiring


class RNNLayers(NamedTuple):
    """Holds what PyTorch needs."""

    weights: Tensor  # [I, sites, weights of a site]
    matrices: list[Tensor]  # views of them: each layer's, and then the softmax's
    wiring: Wiring
    mask: Tensor
    hidden: int
    share_weights: bool
    are_spins: bool
    values_per_sample: int

    @property
    def n(self) -> int:
        return len(self.wiring.path)

    @property
    def instances(self) -> int:
        return len(self.weights)


class RNNArrays(NamedTuple):
    """Holds what the kernels need."""

    weights: Tensor
    cells: Cells
    hamiltonian: PathCouplings | None  # for the fused step
    n: int
    threads: int
    buffer_pool: BufferPool

    @property
    def hidden(self) -> int:
        return self.cells.hidden

    @property
    def instances(self) -> int:
        return len(self.weights)
