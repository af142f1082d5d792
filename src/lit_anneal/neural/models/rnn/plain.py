"""Runs an RNN in PyTorch, on any device. Spins here are in path order.

Whatever need not wait for the site before is done for all sites at once, as a GPU pays for each launch.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from ....problems.masks.space import MaskedSpace
from ..base import categorical, logit_bounds
from ..masking import TensorWalk
from .arrays import RNNLayers
from .wiring import NULL

_FLIP_VALUES = 2**26  # hidden values of the flipped samples that run together


class Pass(NamedTuple):
    spins: Tensor  # [I, B, n]
    log_conditionals: Tensor  # [I, B, the sites that were run]
    states: list[Tensor]  # each cell's [I, B, hidden]


def _joined(parts: list[Tensor]) -> Tensor:
    return parts[0] if len(parts) == 1 else torch.cat(parts, 2)


class _Cells:
    """Holds the states and one-hot spins so far. Both end with zeros, which a link to `NULL` reads."""

    def __init__(self, model: RNNLayers, samples: int, prefix: Sequence[Tensor]) -> None:
        self.wiring = model.wiring
        self.is_shared = model.share_weights
        self.states = dict(enumerate(prefix))
        self.hot = dict[int, Tensor]()
        self.states[NULL] = model.weights.new_zeros(model.instances, samples, model.hidden)
        self.hot[NULL] = model.weights.new_zeros(model.instances, samples, self.wiring.width)
        self.one = model.weights.new_ones(model.instances, samples, 1)
        *layers, head = model.matrices
        self.are_spins = model.are_spins
        self.mask = model.mask
        # A softmax over two depends only on the difference of its columns.
        self.head = (head.diff(dim=3) if self.are_spins else head).expand(-1, model.n, -1, -1)
        if self.wiring.tensorized:
            self.biases = layers[0][:, :, -1:].unbind(1)
            layers = [layers[0][:, :, :-1]]
        self.matrices = [layer.unbind(1) for layer in layers]

    def run_site(self, site: int) -> Tensor:
        """Returns the top layer's state."""
        slot = 0 if self.is_shared else site
        for layer, matrices in enumerate(self.matrices):
            number = site * self.wiring.layers + layer
            states = [self.states[k] for k in self.wiring.cells[number].states]
            hot = [self.hot[k] for k in self.wiring.cells[number].spins]
            if self.wiring.tensorized:
                x = (_joined(hot)[..., None] * _joined(states)[..., None, :]).flatten(2)
                total = torch.baddbmm(self.biases[slot], x, matrices[slot])
            else:
                total = torch.bmm(torch.cat([*states, *hot, self.one], 2), matrices[slot])
            self.states[number] = functional.elu(total).to(self.one.dtype)
        return self.states[number]

    def finish(self, spins: Tensor, tops: list[Tensor]) -> Pass:
        head = self.head[:, -len(tops) :]
        run_spins = spins[..., -len(tops) :]
        logits = (torch.stack(tops, 1) @ head[:, :, :-1] + head[:, :, -1:]).transpose(1, 2)
        if self.are_spins:
            log_conditionals = functional.logsigmoid(logits[..., 0] * run_spins)
        else:
            log_conditionals = (
                (logits + self.mask)
                .log_softmax(3)
                .gather(3, run_spins.clamp(min=0).long()[..., None])[..., 0]
            )
        return Pass(spins, log_conditionals, [self.states[k] for k in range(len(self.wiring.cells))])


def draw(model: RNNLayers, uniforms: Tensor, mask: MaskedSpace | None = None) -> Pass:
    return _draw_spins(model, uniforms) if model.are_spins else _draw_states(model, uniforms, mask)


def _draw_spins(model: RNNLayers, uniforms: Tensor) -> Pass:
    cells = _Cells(model, uniforms.shape[1], ())
    tops = []
    bounds = logit_bounds(uniforms.permute(2, 0, 1).to(model.weights.dtype))
    hot_by_interval = torch.eye(2, dtype=bounds.dtype, device=bounds.device).repeat(2, 1)
    slopes = cells.head.detach()
    for site, (bias, slope) in enumerate(zip(slopes[:, :, -1:].unbind(1), slopes[:, :, :-1].unbind(1))):
        tops.append(cells.run_site(site))
        logit = torch.baddbmm(bias, tops[-1].detach(), slope).to(bounds.dtype)
        interval = torch.searchsorted(bounds[site], logit)[..., 0]
        cells.hot[site] = functional.embedding(interval, hot_by_interval)
    return cells.finish(torch.stack([cells.hot[k] for k in range(model.n)], 2).diff()[..., 0], tops)


def _draw_states(model: RNNLayers, uniforms: Tensor, mask: MaskedSpace | None) -> Pass:
    """Draws from a softmax, as variables with more states or with a mask need."""
    cells = _Cells(model, uniforms.shape[1], ())
    walk = mask and TensorWalk(mask, model.instances, uniforms.shape[1], model.weights)
    tops = []
    states = []
    for site, head in enumerate(cells.head.detach().unbind(1)):
        tops.append(cells.run_site(site))
        log_odds = walk.log_odds() if walk else cells.mask[site]
        logits = torch.baddbmm(head[:, -1:] + log_odds, tops[-1].detach(), head[:, :-1])
        states.append(categorical(logits, uniforms[..., site, None], 2)[..., 0])
        cells.hot[site] = functional.one_hot(states[-1], model.wiring.width).to(head.dtype)
        if walk:
            walk.advance(states[-1])
    if walk:
        cells.mask = torch.stack(walk.offered, 2)
    values = torch.stack(states, 2).to(model.weights.dtype)
    return cells.finish(2 * values - 1 if mask and mask.are_spins else values, tops)


def score(model: RNNLayers, spins: Tensor, prefix: Sequence[Tensor] = ()) -> Pass:
    """Scores the spins from the site after the `prefix` of states."""
    cells = _Cells(model, spins.shape[1], prefix)
    hot = (spins.clamp(min=0)[..., None] == torch.arange(model.wiring.width, device=spins.device)).to(
        spins.dtype
    )
    cells.hot |= dict(enumerate(hot.unbind(2)))
    sites = range(len(prefix) // model.wiring.layers, model.n)
    return cells.finish(spins, [cells.run_site(site) for site in sites])


def flips_together(model: RNNLayers, samples: int) -> int:
    return min(model.n, max(1, _FLIP_VALUES // (model.values_per_sample * samples)))


def flip_log_ratios(model: RNNLayers, spins: Tensor) -> Tensor:
    """Returns the change in ln p for each flip.

    Many flips run as one batch of samples, from the earliest of them on.
    """
    original = score(model, spins)
    together = flips_together(model, spins.shape[1])
    sites = torch.arange(model.n, device=spins.device)
    states = torch.stack(original.states)
    ratios = []
    for first in range(0, model.n, together):
        is_flipped = sites[first : first + together, None, None] == sites
        flipped = torch.where(is_flipped, -spins[:, None], spins[:, None])
        prefix = states[: first * model.wiring.layers].repeat(1, 1, len(is_flipped), 1).unbind()
        changed = score(model, flipped.flatten(1, 2), prefix).log_conditionals.unflatten(
            1, flipped.shape[1:3]
        )
        ratios.append((changed - original.log_conditionals[:, None, :, first:]).sum(3))
    return torch.cat(ratios, 1).transpose(1, 2)
