"""How any model's amplitude changes when a few spins flip together."""

from collections.abc import Callable, Iterator

import torch
from torch import Tensor
from torch.nn import functional

from ...problems.operators.operator import Flips
from .base import Ansatz

_CHUNK_STATES = 4096  # that a model scores at once
LARGEST_LOG_RATIO = 60.0  # a sample this unlikely is never drawn; the cap only rules out inf


def flip_signs(flips: Flips, like: Tensor) -> Tensor:
    """Returns the factors [F, n] that flip each set of spins."""
    return torch.from_numpy(1 - 2 * flips.incidence.toarray()).to(like)


def _flipped(spins: Tensor, flips: Flips, keeps_sum: bool) -> Iterator[tuple[Tensor, Tensor]]:
    """Yields states [I, B, f, n], and which of them are allowed. The others are left as they were."""
    for signs in flip_signs(flips, spins).split(max(1, _CHUNK_STATES // spins.shape[1])):
        states = spins[:, :, None] * signs
        is_allowed = (states.sum(3) == spins.sum(2, keepdim=True)) | (not keeps_sum)
        yield states.where(is_allowed[..., None], spins[:, :, None]), is_allowed


@torch.no_grad()
def changes_from_scratch(
    function: Callable[[Tensor], Tensor], spins: Tensor, flips: Flips, keeps_sum: bool, outside: float
) -> Tensor:
    """Returns by how much each flip changes a `function` of the `spins` [I, B, n], as [I, B, F].

    If the model `keeps_sum`, the function is never asked about another sum, and the change is `outside`.
    """
    before = function(spins)[..., None]
    parts = [
        (function(states.flatten(1, 2)).view(is_allowed.shape) - before).where(is_allowed, outside)
        for states, is_allowed in _flipped(spins, flips, keeps_sum)
    ]
    return torch.cat(parts, 2)


def probability_ratios(model: Ansatz, spins: Tensor, flips: Flips) -> Tensor:
    """Returns p(`spins` with each set flipped) / p(`spins`), as [I, B, F]."""
    if (ratios := model.quick_probability_ratios(spins, flips)) is not None:
        return ratios
    is_masked = model.problem_mask is not None
    if not is_masked and flips.sites.shape[1] == 1:
        changes = functional.pad(model.flip_log_ratios(spins), (0, 1))[..., flips.sites[:, 0]]
    else:
        changes = changes_from_scratch(model.log_prob, spins, flips, is_masked, -torch.inf)
    return changes.clamp(max=LARGEST_LOG_RATIO).exp()
