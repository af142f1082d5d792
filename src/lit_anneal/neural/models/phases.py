"""A network for the phase of a quantum state, which goes with any model of its probability."""

import numpy as np
import torch
from torch import Tensor, nn

from ...kernels.phases.changes import LANES, phase_changes
from ...kernels.primitives.simd import aligned_zeros
from ...kernels.primitives.threads import run_team
from ...problems.operators.operator import Flips
from . import bridge
from .hidden import squashed

_WIDE_OUTPUT = 3.4
_FIRST_OUTPUT = 0.2  # a real state is a saddle point of the energy, so the phase must not start at zero
_WORK_PER_THREAD = 20_000  # flips times units times blocks


class PhaseNetwork(nn.Module):
    """Gives the phase sum_h v_h f(w_h . s + b_h) + a . s, where f(x) = x squashed(x) is a smooth |x|.

    That function is even, so without its biases the phase is the same with every spin flipped.
    """

    def __init__(self, n: int, units: int) -> None:
        super().__init__()
        self.inner = nn.Parameter(torch.empty(n + 1, units))  # the last row has the biases
        self.outer = nn.Parameter(torch.empty(units))
        self.linear = nn.Parameter(torch.empty(n))

    @torch.no_grad()
    def reset(self, seed: int, is_wide: bool = False) -> None:
        """Draws fresh weights. A sum of images needs a phase that `is_wide`, or they would not interfere."""
        size = (_WIDE_OUTPUT if is_wide else _FIRST_OUTPUT) / len(self.outer) ** 0.5
        random = np.random.default_rng([seed, 1])
        self.inner.copy_(torch.from_numpy(random.normal(0, len(self.linear) ** -0.5, self.inner.shape)))
        self.outer.copy_(torch.from_numpy(random.normal(0, size, self.outer.shape)))
        self.linear.zero_()

    def forward(self, spins: Tensor) -> Tensor:
        """Returns the phases [I, B] of the `spins` [I, B, n]."""
        spins = spins.to(self.inner.dtype)
        inputs = spins @ self.inner[:-1] + self.inner[-1]
        return (inputs * squashed(inputs)) @ self.outer + spins @ self.linear

    @torch.no_grad()
    def changes(self, spins: Tensor, flips: Flips, threads: int) -> Tensor:
        """Returns how each flip changes the phase, as [I, B, F], by the CPU kernel."""
        n = flips.n
        every = spins.reshape(1, -1, n)
        bits = np.pad(bridge.pack_spins(every, LANES), ((0, 0), (0, 1)), constant_values=2**64 - 1)
        flipped = np.pad(flips.sites, ((0, 0), (0, int(flips.sites.shape[1] < 2))), constant_values=n)
        members = max(
            1, min(threads, len(bits), len(bits) * len(flips) * len(self.outer) // _WORK_PER_THREAD)
        )
        scratch = aligned_zeros((members, len(self.outer), LANES))
        out = np.empty((len(flips), len(bits) * LANES), np.float32)
        inner, outer = map(bridge.as_array, (self.inner, self.outer))
        run_team(phase_changes, members, inner, outer, np.ascontiguousarray(bits), flipped, scratch, out)
        changes = out[:, : every.shape[1]]
        changes -= 2 * (flips.incidence.astype(np.float32) @ bridge.as_array(every[0] * self.linear).T)
        return torch.from_numpy(changes).T.unflatten(0, spins.shape[:2])
