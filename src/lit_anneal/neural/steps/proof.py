"""Checks that `method.py` still says what the faster steps and the quieter estimators assume."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from ...kernels.training.descent import SPREAD_FLOOR
from ...util.overriding import is_replaced
from ..data import Batch
from ..drawing import PROOF_STREAM
from ..estimators.score import training_costs
from ..state import AnnealerState, Estimate, StepControls
from .hooks import COST_HOOKS, first_replaced


@dataclass(frozen=True)
class ProofTuning:
    samples: int = 16  # few, since a plain step on a large model takes much memory
    heat: float = 2.0  # the model's temperature over the scale, at which its samples and costs differ widely
    cooling: float = 0.01  # the cost is checked at this part of the first controls too
    exact: float = 1e-9  # relative, between two float64 formulas
    kernel: float = 1e-3  # relative, between float32 kernels and the plain step
    most_noise: float = 0.2  # relative, that rounded costs may add to a gradient
    floor: float = 1e-6  # for each number, where the values themselves are only rounding


TUNING = ProofTuning()


@contextlib.contextmanager
def probing(module: AnnealerState, batch: Batch, estimator: str) -> Iterator[None]:
    """Sets a module up for a few varied samples with this estimator, and puts it back afterwards.

    At its own temperature a model may be exact or frozen, and its gradient is then nothing but rounding.
    """
    usual = (module.samples, module.estimator)
    module.samples = max(TUNING.samples, module.ranks.size)
    module.estimator = estimator
    module.model.set_fluctuations(module.temperature + TUNING.heat * float(batch.scale), module.field)
    try:
        yield
    finally:
        module.samples, module.estimator = usual
        module.model.set_fluctuations(module.temperature, module.field)


def are_close(fast: Tensor, plain: Tensor, unit: float = 1.0, noise: float = 0.0) -> bool:
    """Says whether a kernel's result differs from the plain step's by no more than rounding.

    `noise` is the relative error that the rounding of its inputs explains.
    """
    allowed = (
        TUNING.kernel + min(noise, TUNING.most_noise)
    ) * plain.norm() + TUNING.floor * unit * plain.numel() ** 0.5
    return bool((fast - plain).norm() <= allowed)


def advantage_noise(fast_cost: Tensor, plain_cost: Tensor) -> float:
    """Returns by how much rounded costs [I, B] can change a gradient. Only their spread counts in that."""
    error = (fast_cost - plain_cost).std(1) / plain_cost.std(1).clamp(min=1e-300)
    return 4 * float(error.max())


def _stock_estimate(module: AnnealerState) -> Callable[[Batch, StepControls], Estimate] | None:
    """Returns the `estimate` in `method.py`, past any override, which is obeyed whatever the estimator."""
    for kind in type(module).__mro__:
        if "estimate" in vars(kind) and kind is not AnnealerState and not is_replaced(kind, "estimate"):
            return partial(vars(kind)["estimate"], module)
    return None


@torch.no_grad()
def _follows_the_paper(module: AnnealerState, batch: Batch, temperature: float, field: float) -> bool:
    """Compares the module's costs and loss with the formulas that the kernels and estimators were built
    on.
    """
    estimate = _stock_estimate(module)
    if estimate is None:
        return False
    loss, spins, measured = estimate(batch, (PROOF_STREAM, temperature, field))
    own_part = module.ranks.own_part
    log_prob = own_part(measured.log_prob)
    terms = [batch.energy(spins), temperature * log_prob]
    if field:
        terms.append(field * module.transverse_field.local_energy(module.model, spins))
    if not ((own_part(measured.cost) - sum(terms)).abs() <= TUNING.exact * sum(map(abs, terms))).all():
        return False
    cost = training_costs(module, batch, measured, temperature + field)
    unit = module.model.energy_unit or batch.scale
    if module.model.standardises_advantage:
        unit = cost.std(1, correction=0, keepdim=True) + SPREAD_FLOOR * unit
    products = own_part((cost - cost.mean(1, keepdim=True)) / unit) * log_prob
    expected, size = (module.ranks.mean(values, module.samples) for values in (products, products.abs()))
    return bool((loss - expected).abs() <= TUNING.exact * size)


def change_of_method(module: AnnealerState, batch: Batch) -> str | None:
    """Says how the module's cost or loss differs from the paper's, if it may."""
    if hook := first_replaced(module, COST_HOOKS):
        return f"{hook} is overridden"
    with probing(module, batch, "score"):
        checks = [
            _follows_the_paper(module, batch, factor * module.temperature, factor * module.field)
            for factor in (1.0, TUNING.cooling)
        ]
    (differs,) = module.ranks.agree([not all(checks)], module.device)
    return "the cost or the loss in method.py is not the paper's" if differs else None
