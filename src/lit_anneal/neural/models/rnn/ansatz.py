"""The paper's recurrent ansätze: vanilla and tensorized in 1D and 2D, and dilated."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ....kernels.primitives.noise import Draw
from ....kernels.training.descent import Descent
from ....problems.problem import Problem, as_share, mean_scale, pairwise_group
from ..base import Ansatz, Samples, state_mask
from ..bridge import zeros_on_huge_pages
from ..extras import Descended, Moments
from ..masking import log_odds_along
from . import cpu, plain
from .arrays import RNNArrays, RNNLayers
from .wiring import cell_table, couplings_along, wire


class RNN(Ansatz):
    """Is one of the paper's recurrent networks, with h = ELU(W x + b) in every cell, and a softmax on the top
    layer.

    `weights[instance, site]` stacks a site's matrices, each with its bias as the last row.

    Args:
        problems: I problems with the same variables and edges, and any number of states.
        kind: "vanilla1d", "tensor1d" or "dilated"; for a square lattice numbered row by row, also
            "vanilla2d" or "tensor2d".
        hidden: Units in a cell.
        layers: Of the dilated RNN. None is ceil(log2 n).
        share_weights: Whether one cell serves all sites.
        seed: Of the first weights.
    """

    path: Tensor
    position: Tensor
    mask: Tensor

    def __init__(
        self,
        problems: Sequence[Problem],
        kind: str,
        hidden: int = 40,
        layers: int | None = None,
        share_weights: bool = False,
        seed: int = 0,
    ) -> None:
        super().__init__(problems[0].n, len(problems), problems[0].space)
        self.wiring = wire(kind, problems[0], layers)
        self.hidden = hidden
        self.share_weights = share_weights
        self.first_row = as_share(problems).first
        self.scale = mean_scale(problems)
        self.has_kernels = self.state_space.are_spins and not self.problem_mask
        if self.has_kernels:
            self.cells = cell_table(self.wiring, hidden, share_weights)._replace(first_row=self.first_row)
        self.kind = kind
        self.hamiltonian = None
        if problems[0].hamiltonian.has_couplings:
            self.built_for = problems
            self.hamiltonian = couplings_along(self.wiring.path, pairwise_group(problems), self.scale)
        self.shapes = [(self.wiring.inputs(layer, hidden), hidden) for layer in range(self.wiring.layers)]
        self.shapes.append((hidden + 1, self.wiring.width))
        per_site = sum(rows * columns for rows, columns in self.shapes)
        self.weights = nn.Parameter(
            zeros_on_huge_pages((self.instances, 1 if share_weights else self.n, per_site))
        )
        self.register_buffer("path", torch.from_numpy(self.wiring.path), persistent=False)
        self.register_buffer("position", self.path.argsort(), persistent=False)
        self.register_buffer("mask", state_mask(self.state_space)[self.path], persistent=False)
        self.reset_parameters(seed)

    @property
    def _arrays(self) -> RNNArrays:
        return RNNArrays(self.weights, self.cells, self.hamiltonian, self.n, self.threads, self.buffer_pool)

    @property
    def _layers(self) -> RNNLayers:
        return RNNLayers(
            self.weights,
            self.matrices(self.weights),
            self.wiring,
            self.mask,
            self.hidden,
            self.share_weights,
            self.has_kernels,
            self.values_per_sample,
        )

    @property
    def settings(self) -> dict[str, Any]:
        layers = self.wiring.layers
        return {
            "kind": self.kind,
            "hidden": self.hidden,
            "layers": layers,
            "share_weights": self.share_weights,
        }

    @classmethod
    def rebuilt(cls, problems: Sequence[Problem], settings: dict[str, Any]) -> "RNN":
        """Builds a model on the `problems` with these `settings`."""
        return cls(problems, **settings)

    def matrices(self, weights: Tensor) -> list[Tensor]:
        """Returns views [I, sites, inputs + 1, outputs] into `weights` of each layer and, last, of the
        softmax.
        """
        parts = weights.split([rows * columns for rows, columns in self.shapes], 2)
        return [part.unflatten(2, shape) for part, shape in zip(parts, self.shapes)]

    @torch.no_grad()
    def reset_parameters(self, seed: int) -> None:
        """Draws Xavier-uniform weights from `seed`.

        Biases are drawn too, or every tensorized state would start null.
        """
        for instance in range(self.instances):
            random = np.random.default_rng([seed, self.first_row + instance])
            fresh = torch.from_numpy(random.random((1, *self.weights.shape[1:]), np.float32)).mul_(2).sub_(1)
            for matrix, (rows, columns) in zip(self.matrices(fresh), self.shapes):
                matrix[:, :, :-1] *= (6 / (rows - 1 + columns)) ** 0.5
                matrix[:, :, -1] *= (3 / columns) ** 0.5 if columns == self.hidden else 0
            self.weights[instance] = fresh[0]

    @property
    def values_per_sample(self) -> int:
        return self.instances * len(self.wiring.cells) * (self.hidden + 8)

    def sample(self, draw: Draw) -> Samples:
        if self.uses_kernels:
            spins, log_prob = cpu.run(self._arrays, draw, None)
        else:
            spins, log_conditionals, _ = plain.draw(self._layers, self.uniforms(draw), self.problem_mask)
            log_prob = log_conditionals.sum(2)
        return Samples(spins[..., self.position], log_prob)

    def log_prob(self, spins: Tensor) -> Tensor:
        if self.uses_kernels:
            return cpu.run(self._arrays, Draw(spins.shape[1]), spins[..., self.path])[1]
        along = spins[..., self.path].to(self.weights.dtype)
        layers = self._layers
        if self.problem_mask:
            log_odds = log_odds_along(self.problem_mask, along.clamp(min=0), self.weights)
            layers = layers._replace(mask=log_odds.transpose(1, 2))
        return plain.score(layers, along).log_conditionals.sum(2)

    @torch.no_grad()
    def flip_log_ratios(self, spins: Tensor) -> Tensor:
        if not self.has_kernels:
            return super().flip_log_ratios(spins)
        spins = spins[..., self.path].to(self.weights.dtype)
        if self.uses_kernels:
            return cpu.flip_log_ratios(self._arrays, spins)[..., self.position]
        return plain.flip_log_ratios(self._layers, spins)[..., self.position]

    @property
    def can_descend(self) -> bool:
        return type(self) is RNN and self.uses_kernels and bool(self.built_for)

    def descend(self, plan: Descent, moments: Moments) -> Descended:
        """Takes the steps of the `plan` in one kernel, which also updates Adam's `moments`."""
        step_log = cpu.descend(
            self._arrays, plan._replace(temperature=plan.temperature / self.scale), moments
        )
        return Descended.from_step_log(step_log, self.position, self.scale, (self.instances, plan.draw.size))
