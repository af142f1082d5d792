"""The frontier under a composition, which is the plain twin of `kernels/frontier/counting.py`.

Spins are [I, n, B] in sampling order.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from ....kernels.frontier.counting import FORCED_LOGIT
from ....problems.pairwise.energy import Pairwise
from .structure import Structure


def _left(spins: Tensor) -> Tensor:
    """Returns how many sites there are from each one on, as [n, 1]."""
    return torch.arange(spins.shape[1], 0, -1, device=spins.device, dtype=spins.dtype)[:, None]


def _ups_left(spins: Tensor, ups: int) -> Tensor:
    is_up = (spins > 0).to(spins.dtype)
    return ups - (is_up.cumsum(1) - is_up)


def excess(spins: Tensor, ups: int) -> Tensor:
    left = _left(spins)
    return (_ups_left(spins, ups) - ups * left / spins.shape[1]) / left.sqrt()


def _counted(logit: Tensor, ups_left: Tensor, left: Tensor | int) -> Tensor:
    downs_left = left - ups_left
    free = logit + (ups_left.clamp(min=1) / downs_left.clamp(min=1)).log()
    return free.masked_fill(downs_left < 0.5, FORCED_LOGIT).masked_fill(ups_left < 0.5, -FORCED_LOGIT)


def counted_logits(logits: Tensor, spins: Tensor, ups: int) -> Tensor:
    return _counted(logits, _ups_left(spins, ups), _left(spins))


def draw_in_turn(uniforms: Tensor, ups: int, logit_of: Callable[[int, Tensor, Tensor], Tensor]) -> Tensor:
    """Draws spins [I, n + 1, B], which end with the constant, from uniform numbers [I, n, B].

    `logit_of` gives a site's logit [I, B] from its number, the spins so far and its `excess`.
    """
    n = uniforms.shape[1]
    spins = uniforms.new_ones(len(uniforms), n + 1, uniforms.shape[2])
    ups_left = torch.full_like(spins[:, 0], ups)
    for site in range(n):
        left = n - site
        logit = _counted(logit_of(site, spins, (ups_left - ups * left / n) / left**0.5), ups_left, left)
        is_up = (logit > 0) ^ (uniforms[:, site] < torch.sigmoid(-logit.abs()))
        spins[:, site] = 2 * is_up - 1
        ups_left -= is_up.to(spins.dtype)
    return spins


def bias_shifts(energy: Pairwise, structure: Structure, ups: int) -> np.ndarray:
    """Returns what to add to each site's field [n] at the start, in sampling order.

    That is the mean field of its later neighbours, less a chemical potential, since a uniform field does
    nothing under a composition.
    """
    magnetisation = 2 * ups / energy.n - 1
    earlier = structure.order.argsort()[energy.edges].min(0)
    from_later = magnetisation * np.bincount(earlier, energy.couplings, energy.n)
    potential = (energy.fields + magnetisation * energy.by_spin(energy.couplings)).mean()
    return from_later - potential
