"""Tests that an ansatz is a probability distribution, and that its samples are drawn from it.

A free energy is wrong unless both hold. A sound model fails each test by chance less than once in 10^9.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from scipy import special
from torch import Tensor

from ...kernels.primitives.noise import Draw
from ...problems.masks.space import MaskedSpace
from ...problems.problem import Problem
from ...problems.states import StateSpace
from ...util.errors import InputError, require
from ..data import Batch
from .base import Ansatz, as_input
from .conditioning import tell_couplings

_STREAM = 2**51  # a step number that nothing else uses


@dataclass(frozen=True)
class CheckTuning:
    """Sets the tests of an ansatz."""

    chunk: int = 256  # samples that go through a model together, which bounds the memory
    evidence: float = 25.0  # ln of the odds against chance
    # In ln p, that the trial steps along the gradient would bring.
    gains: tuple[float, ...] = (0.03, 0.1, 0.3, 1, 3, 10)
    rounding: float = 1e-3  # of ln p; float32 loses more where that is large


TUNING = CheckTuning()
_CAUSE = "Each conditional must depend on earlier variables only, so a mask must leave out the diagonal"


class OutsideMask(InputError):
    """Says that a model draws states which the problem rules out, so that no run may go on with it."""


def _slack(log_prob: Tensor) -> Tensor:
    return TUNING.rounding * (1 + log_prob.abs() / 20)


def _log_prob(model: Ansatz, spins: Tensor) -> Tensor:
    return torch.cat([model.log_prob(part).detach() for part in spins.split(TUNING.chunk, 1)], 1).double()


@contextlib.contextmanager
def _restoring(model: Ansatz) -> Iterator[None]:
    tensors = [*model.parameters(), *model.buffers()]
    saved = [each.detach().clone() for each in tensors]
    try:
        yield
    finally:
        for each, value in zip(tensors, saved):
            each.data.copy_(value)


def require_fit(model: Ansatz, space: StateSpace) -> None:
    """Refuses a model whose samples are not states of this space. Otherwise it takes the space as its own."""
    name = type(model).__name__
    shape = [model.instances, 3, space.n]
    require(any(each.requires_grad for each in model.parameters()), f"{name} has no parameters to train")
    if isinstance(space, MaskedSpace):
        model.take_mask(space)
    with _restoring(model), torch.enable_grad():
        spins, log_prob = model.sample(Draw(3, step=_STREAM))
    require(
        [[*spins.shape], [*log_prob.shape]] == [shape, shape[:2]],
        f"{name}.sample must give spins {shape} and log_prob {shape[:2]} for a Draw of 3, "
        f"not {[*spins.shape]} and {[*log_prob.shape]}",
    )
    require(
        log_prob.requires_grad, f"{name}.sample gives a log_prob with no gradient, so it cannot be trained"
    )
    require(
        space.contains(spins.detach().double().cpu().numpy())
        and (model.state_space.are_spins or model.state_space == space),
        f"{name}.sample does not give {space}, valued {'-1 and +1' if space.are_spins else '0, 1, ...'}; "
        "an ansatz for more states passes problem.states to Ansatz.__init__",
    )
    model.state_space = space
    model.sample_type = None if spins.is_floating_point() else spins.dtype


def require_within_mask(model: Ansatz, spins: Tensor) -> None:
    """Refuses a model whose samples have passed over the values that the mask offered."""
    space = model.state_space
    if isinstance(space, MaskedSpace):
        walk = space.walk_along(space.indices(spins.detach().flatten(0, 1).float().cpu().numpy()))
        if walk.has_strayed.any():
            raise OutsideMask(
                f"{type(model).__name__}.sample leaves {space.described_mask}; draw each variable in turn, "
                "and only from `self.allowed_values(earlier)`"
            )


def _require_same_mask(model: Ansatz, mask: StateSpace) -> None:
    own = model.state_space
    require(
        (own.composition, own.has_dead_ends) == (mask.composition, mask.has_dead_ends),
        f"this {type(model).__name__} was built for a problem with another composition or rule",
    )


def present_batch(model: Ansatz, batch: Batch, is_first: bool, mask: StateSpace | None) -> None:
    """Shows a model a new batch, or refuses one that it does not fit. A user's is tried out on the first."""
    space = mask or getattr(batch, "space", model.state_space)
    instances = getattr(batch, "instances", model.instances)
    if (space.n, instances) == (model.n, model.instances):
        tell_couplings(model, batch)
        if is_first and not model.is_built_in:
            require_fit(model, space)
    require(
        (space, instances) == (model.state_space, model.instances),
        f"the data have {instances} instances of {space}, "
        f"and this {type(model).__name__} has {model.instances} of {model.state_space}",
    )
    if mask:
        _require_same_mask(model, mask)


def _draw(model: Ansatz, count: int, first: int) -> tuple[Tensor, Tensor]:
    sizes = [(min(TUNING.chunk, count - done), first + done) for done in range(0, count, TUNING.chunk)]
    chunks = [model.sample(Draw(size, 0, _STREAM, start)) for size, start in sizes]
    spins, claimed = (torch.cat(parts, 1) for parts in zip(*chunks))
    require_within_mask(model, spins)
    log_prob = _log_prob(model, spins)
    require(
        ((claimed - log_prob).abs() <= 10 * _slack(log_prob)).all(),
        "sample and log_prob give different or non-finite values for the same states; is dropout on?",
    )
    return spins, log_prob


def _check_sum(model: Ansatz, most_states: int) -> None:
    """Sums exactly, if the states are few.

    Otherwise it sets the weights to zero, which makes most models uniform.
    """
    space = StateSpace(model.n, model.state_space.states)  # without a mask, so that dead ends count too
    if space.log_size <= np.log(most_states):
        log_sum = _log_prob(model, as_input(model, space.all())).logsumexp(1)
    elif isinstance(model.state_space, MaskedSpace):
        return
    else:
        with _restoring(model):
            for weights in model.parameters():
                weights.zero_()
            log_prob = _log_prob(model, as_input(model, space.random(16, np.random.default_rng(0))))
        log_sum = torch.where(log_prob.std(1) < 1e-5, log_prob[:, 0] + space.log_size, 0.0)
    worst = float(log_sum[log_sum.abs().argmax()])
    is_one = abs(worst) <= TUNING.rounding * (1 + space.log_size / 20)
    require(
        is_one,
        f"log_prob is not normalised: the ln of its sum over all states is {worst:.3g}, not 0. {_CAUSE}",
    )


def _check_repeats(first: np.ndarray, log_prob: np.ndarray, second: np.ndarray) -> None:
    """Checks that the states of one draw come up in the next as often as their probabilities say."""
    known = {state.tobytes(): value for state, value in zip(first, log_prob)}
    log_mass = special.logsumexp([*known.values()])
    slack = 10 * TUNING.rounding
    require(
        log_mass <= slack,
        f"log_prob is not normalised: a few states have e^{log_mass:.3g} between them. {_CAUSE}",
    )
    hits = sum(state.tobytes() in known for state in second)
    count = len(second)
    low, high = np.minimum(np.exp([log_mass - slack, log_mass + slack]), 1)
    require(
        min(special.bdtr(hits, count, low), special.bdtrc(hits - 1, count, high)) > np.exp(-TUNING.evidence),
        f"sample does not follow log_prob: states whose probability is {np.exp(log_mass):.3g} make up "
        f"{hits / count:.0%} of a later draw. Take all randomness from self.uniforms(draw)",
    )


def _check_gradient(model: Ansatz, first: Tensor, second: Tensor, log_prob: Tensor) -> None:
    """Checks that no other weights explain a model's own samples better, by Markov's inequality on their
    ratio.

    The weights tried lie along the gradient of ln p on the `first` samples, and are judged on the `second`.
    """
    weights = [each for each in model.parameters() if each.requires_grad]
    slopes = [torch.zeros_like(each) for each in weights]
    for part in first.split(TUNING.chunk, 1):
        with torch.enable_grad():
            parts = torch.autograd.grad(model.log_prob(part).sum(), weights, materialize_grads=True)
        slopes = [slope + more / first.shape[1] for slope, more in zip(slopes, parts)]
    square = sum(float(slope.double().square().sum()) for slope in slopes)
    for gain in TUNING.gains if square > 1e-12 else ():
        with _restoring(model):
            for each, slope in zip(weights, slopes):
                each.add_(slope, alpha=gain / square)
            rise = (_log_prob(model, second) - log_prob - _slack(log_prob)).sum(1)
        require(
            not (rise > TUNING.evidence).any(),
            "log_prob is not normalised, or sample does not follow it: "
            f"other weights fit its own samples better. {_CAUSE}",
        )


def check_ansatz(model: Ansatz, samples: int = 8192, problem: Problem | None = None) -> None:
    """Raises `InputError` unless the `model`'s `log_prob` is normalised and `sample` follows it.

    It draws so many `samples`, and sums over all states if there are at most four times as many. Beyond that
    its tests are statistical, and can miss a slight fault. The weights are left as they were.

    If the model has a composition or a rule, or the `problem` brings one, its samples must keep within that.
    """
    require(
        isinstance(model, Ansatz), f"check_ansatz takes a model that is built, not a {type(model).__name__}"
    )
    if problem and problem.mask and model.is_built_in:
        _require_same_mask(model, problem.mask)
    require_fit(model, problem.space if problem else model.state_space)
    half = max(samples // 2, 1)
    try:
        with (
            _restoring(model),
            torch.no_grad(),
            torch.autocast(next(model.parameters()).device.type, enabled=False),
        ):
            first, known = _draw(model, half, 0)
            second, log_prob = _draw(model, half, half)
            _check_sum(model, 4 * samples)
            for of_instance in zip(*(each.double().cpu().numpy() for each in (first, known, second))):
                _check_repeats(*of_instance)
            _check_gradient(model, first, second, log_prob)
    except OutsideMask:
        raise
    except InputError as error:
        raise InputError(f"{type(model).__name__}: {error}") from None
