"""The paper's recurrent ansätze: vanilla and tensorized in 1D and 2D, and dilated."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from ...kernels.primitives.noise import Draw
from ...kernels.training.descent import Descent
from ...problems.problem import Problem, as_share, mean_scale
from ..base import Ansatz, Descended, Samples, draw_spins
from ..bridge import zeros_on_huge_pages
from . import cpu
from .wiring import NULL, cell_table, couplings_along, wire


class RNN(Ansatz):
    """The paper's recurrent networks: h = ELU(W x + b) in every cell, and a softmax on the top layer.

    `weights[instance, site]` stacks a site's matrices, each with its bias as the last row.

    Args:
        problems: I problems with the same variables and edges.
        kind: "vanilla1d", "tensor1d" or "dilated"; for a square lattice numbered row by row, also
            "vanilla2d" or "tensor2d".
        hidden: Units in a cell.
        layers: Of the dilated RNN. None is ceil(log2 n).
        share_weights: Whether one cell serves all sites.
        seed: Of the first weights.
    """

    path: Tensor
    position: Tensor

    def __init__(
        self,
        problems: Sequence[Problem],
        kind: str,
        hidden: int = 40,
        layers: int | None = None,
        share_weights: bool = False,
        seed: int = 0,
    ) -> None:
        super().__init__(problems[0].n, len(problems))
        self.wiring, self.hidden, self.share_weights = wire(kind, problems[0], layers), hidden, share_weights
        self.first_row = as_share(problems).first
        self.cells = cell_table(self.wiring, hidden, share_weights)._replace(first_row=self.first_row)
        self.scale = mean_scale(problems)
        self.hamiltonian = couplings_along(self.wiring.path, problems, self.scale)
        self.shapes = [(self.wiring.inputs(layer, hidden), hidden) for layer in range(self.wiring.layers)]
        self.shapes.append((hidden + 1, 2))
        per_site = sum(rows * columns for rows, columns in self.shapes)
        self.weights = nn.Parameter(
            zeros_on_huge_pages((self.instances, 1 if share_weights else self.n, per_site))
        )
        self.register_buffer("path", torch.from_numpy(self.wiring.path), persistent=False)
        self.register_buffer("position", self.path.argsort(), persistent=False)
        self.reset_parameters(seed)

    def matrices(self, weights: Tensor) -> list[Tensor]:
        """Views [I, sites, inputs + 1, outputs] into `weights` of each layer and, last, of the softmax."""
        parts = weights.split([rows * columns for rows, columns in self.shapes], 2)
        return [part.unflatten(2, shape) for part, shape in zip(parts, self.shapes)]

    @torch.no_grad()
    def reset_parameters(self, seed: int) -> None:
        """Xavier-uniform from `seed`. Biases are drawn too, or every tensorized state would start null."""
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
            spins, log_prob = cpu.run(self, draw, None)
        else:
            spins, log_conditionals, _ = self._unroll(None, self.uniforms(draw))
            log_prob = log_conditionals.sum(2)
        return Samples(spins[..., self.position], log_prob)

    def log_prob(self, spins: Tensor) -> Tensor:
        if self.uses_kernels:
            return cpu.run(self, Draw(spins.shape[1]), spins[..., self.path])[1]
        return self._unroll(spins[..., self.path].to(self.weights.dtype), None)[1].sum(2)

    @torch.no_grad()
    def flip_log_ratios(self, spins: Tensor) -> Tensor:
        spins = spins[..., self.path].to(self.weights.dtype)
        if self.uses_kernels:
            return cpu.flip_log_ratios(self, spins)[..., self.position]
        _, original, states = self._unroll(spins, None)
        ratios = []
        for site in range(self.n):
            flipped = spins.clone()
            flipped[..., site] *= -1
            changed = self._unroll(flipped, None, states[: site * self.wiring.layers])[1]
            ratios.append((changed - original[..., site:]).sum(2))
        return torch.stack(ratios, 2)[..., self.position]

    @property
    def can_descend(self) -> bool:
        return type(self) is RNN and self.uses_kernels

    def descend(self, plan: Descent, moments: tuple[Tensor, Tensor]) -> Descended:
        ledger = cpu.descend(self, plan._replace(temperature=plan.temperature / self.scale), moments)
        return Descended.from_ledger(ledger, self.position, self.scale, (self.instances, plan.draw.size))

    def _unroll(
        self, given: Tensor | None, uniforms: Tensor | None, prefix: Sequence[Tensor] = ()
    ) -> tuple[Tensor, Tensor, list[Tensor]]:
        """Score `given` or draw with `uniforms`, along the path, from the site after the `prefix` states.

        Returns the spins, the log-conditionals of the sites that were run, and every cell's state.
        """
        template = given if given is not None else uniforms
        assert template is not None
        null = self.weights.new_zeros(*template.shape[:2], self.hidden)
        signs = 2 * torch.arange(2, dtype=null.dtype, device=null.device) - 1
        by_site = [matrix.unbind(1) for matrix in self.matrices(self.weights)]
        affine = [[(m[:, -1:], m[:, :-1]) for m in matrices] for matrices in by_site]
        spins, states, logits = [] if given is None else list(given.unbind(2)), list(prefix), []
        layers = self.wiring.layers
        for site in range(len(prefix) // layers, self.n):
            slot = 0 if self.share_weights else site
            for layer, cell in enumerate(self.wiring.cells[site * layers : (site + 1) * layers]):
                x = torch.cat([null if state == NULL else states[state] for state in cell.states], 2)
                hot = [
                    (null[..., :1] if k == NULL else spins[k][..., None]).mul(signs).clamp(min=0)
                    for k in cell.spins
                ]
                if self.wiring.tensorized:
                    x = (torch.cat(hot, 2)[..., None] * x[..., None, :]).flatten(2)
                else:
                    x = torch.cat([x, *hot], 2)
                bias, matrix = affine[layer][slot]
                states.append(functional.elu(torch.baddbmm(bias, x, matrix)))
            bias, matrix = affine[-1][slot]
            logits.append(torch.baddbmm(bias, states[-1], matrix).diff(dim=2)[..., 0].to(null.dtype))
            if uniforms is not None:
                spins.append(draw_spins(logits[-1].detach(), uniforms[..., site]))
        stacked = torch.stack(spins, 2)
        return stacked, functional.logsigmoid(torch.stack(logits, 2) * stacked[..., -len(logits) :]), states
