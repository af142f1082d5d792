"""The frontier's kernels, against `method.py`, autograd and torch's Adam on the CPU."""

import copy
from collections.abc import Sequence

import numpy as np
import torch

from ...kernels.cuda.gpu import Gpu
from ...kernels.primitives.noise import Draw
from ...kernels.training.descent import Descent
from ...neural.data import stack_couplings
from ...neural.method import RVQA, VCA
from ...neural.models.frontier import gpu as kernels
from ...neural.models.frontier.ansatz import Frontier
from ...neural.models.frontier.cpu import FrontierArrays
from ...neural.ranks import Ranks
from ...problems.problem import Problem
from .cases import SEED, Comparisons, problems

_SAMPLES = 70  # which leave most of a unit empty
_TEMPERATURE = 1.7
_RATE = 1e-3


def _twin(group: Sequence[Problem], seed: int, hidden: int, field: float) -> Frontier:
    """Returns a model on PyTorch's own operations, with weights that are all in use."""
    model = Frontier(group, parents=7, hidden=hidden, quantum=field > 0)
    model.backend = "torch"
    model.first_row = 1
    noise = np.random.default_rng(seed).normal(0, 0.15, model.weights.shape)
    model.weights.data += torch.from_numpy(noise).float()
    model.set_fluctuations(_TEMPERATURE, field)
    return model


def _on(gpu: Gpu, twin: Frontier) -> FrontierArrays:
    return copy.deepcopy(twin).to(gpu.device)._arrays._replace(gpu=gpu)


def _passes(gpu: Gpu, twin: Frontier, seed: int) -> Comparisons:
    model = _on(gpu, twin)
    draw = Draw(_SAMPLES, SEED + seed, 2**33 + 5, 11)
    with torch.no_grad():
        spins, log_prob = twin.sample(draw)
        drawn = kernels.run(model, draw, None)
        yield "samples", drawn[0].cpu(), spins
        yield "ln p of the samples", drawn[1].cpu(), log_prob
        others = -spins.flip(1)
        yield (
            "ln p of given states",
            kernels.run(model, draw, others.to(gpu.device))[1].cpu(),
            twin.log_prob(others),
        )
    yield "ratios", kernels.flip_log_ratios(model, spins.to(gpu.device)).cpu(), twin.flip_log_ratios(spins)


def sampling(gpu: Gpu, seed: int) -> Comparisons:
    group = problems("ea", 6, seed)
    yield from _passes(gpu, _twin(group, seed, hidden=0, field=0), seed)
    yield from _passes(gpu, _twin(group, seed, hidden=2, field=0.8), seed)


def weighted_samples(gpu: Gpu, seed: int) -> Comparisons:
    group = problems("ea", 6, seed)
    twin = _twin(group, seed, hidden=1, field=0)
    model = _on(gpu, twin)
    draw = Draw(128, SEED + seed)
    with torch.no_grad():
        spins, log_prob = twin.sample(draw)
    batch = stack_couplings(group)
    energy = (batch.energy(spins) - batch.offset[:, None]) / twin.scale
    yield "energies and ln p", kernels.weigh_samples(model, draw)[:2], [energy.numpy(), log_prob.numpy()]
    patch = (np.arange(twin.n) >= twin.n // 3).astype(int)
    costs, energies, words = kernels.weigh_patches(model, draw, 0.6, patch, np.array([8, 1]))
    bits = (words[..., :-1, None] >> np.arange(64, dtype=np.uint64) & np.uint64(1)).astype(float)
    shared = bits[:, :, patch == 0]
    yield "shared spins", shared, shared[..., ::8].repeat(8, -1)
    drawn = torch.from_numpy(2 * bits[:, :, model.position].swapaxes(2, 3) - 1).flatten(1, 2).float()
    energy = (batch.energy(drawn) - batch.offset[:, None]) / twin.scale
    yield "the patches' energies", energies.sum(0).reshape(energy.shape), energy
    yield (
        "the patches' costs",
        costs.sum(0).reshape(energy.shape),
        energy + 0.6 * twin.log_prob(drawn).detach(),
    )


def _moments_and_weights(
    twin: Frontier, adam: torch.optim.Adam, model: FrontierArrays, moments: Sequence[torch.Tensor]
) -> Comparisons:
    state = adam.state[twin.weights]
    yield "the mean gradient", moments[0].cpu(), state["exp_avg"]
    yield "its mean square", moments[1].cpu(), state["exp_avg_sq"]
    # Adam turns a gradient that is only rounding into a full step.
    is_clear = state["exp_avg_sq"] > 1e-4 * state["exp_avg_sq"].max()
    yield "the weights", model.weights.detach().cpu()[is_clear], twin.weights.detach()[is_clear]


def _descent(
    gpu: Gpu, group: Sequence[Problem], seed: int, estimator: str, hidden: int, field: float
) -> Comparisons:
    twin = _twin(group, seed, hidden, field)
    model = _on(gpu, twin)
    samples = 4 * _SAMPLES if group[0].n < 50 else _SAMPLES  # enough for several warps to sum their costs
    module = (RVQA if field else VCA)(twin, samples, seed=SEED + seed, estimator=estimator)
    batch = stack_couplings(group)
    adam = torch.optim.Adam([twin.weights], _RATE)
    plan = Descent(Draw(samples, module.seed, 3), 2, _TEMPERATURE, _RATE, 0, False, estimator == "subtree")
    lowest = []
    for step in range(plan.steps):
        adam.zero_grad()
        loss, _, measured = module.estimate(batch, (plan.draw.step + step, _TEMPERATURE, field))
        loss.backward()
        adam.step()
        lowest.append(measured.energy.amin(1))
    moments = (torch.zeros_like(model.weights), torch.zeros_like(model.weights))
    seen = kernels.descend(
        model, plan._replace(fields=np.full(twin.n if field else 0, field)), moments, Ranks(), None
    )
    cost = (seen.energy + _TEMPERATURE * seen.log_prob + seen.transverse).cpu() + batch.offset[:, None]
    yield "costs", cost, measured.cost
    yield "the best energy", batch.energy(seen.best_spins.cpu())[:, 0], torch.stack(lowest).amin(0)
    yield from _moments_and_weights(twin, adam, model, moments)


def score_steps(gpu: Gpu, seed: int) -> Comparisons:
    yield from _descent(gpu, problems("sk", 9, seed), seed, "score", hidden=0, field=0)


def subtree_steps(gpu: Gpu, seed: int) -> Comparisons:
    yield from _descent(gpu, problems("ea", 17, seed), seed, "subtree", hidden=1, field=0)


def quantum_steps(gpu: Gpu, seed: int) -> Comparisons:
    yield from _descent(gpu, problems("ea", 3, seed), seed, "score", hidden=3, field=0.9)


def likelihood_steps(gpu: Gpu, seed: int) -> Comparisons:
    twin = _twin(problems("ea", 5, seed), seed, hidden=1, field=0)
    model = _on(gpu, twin)
    states = torch.from_numpy(
        np.random.default_rng(seed).choice([-1.0, 1.0], (2, 2 * _SAMPLES, twin.n))
    ).float()
    adam = torch.optim.Adam([twin.weights], _RATE)
    for part in states.split(_SAMPLES, 1):
        adam.zero_grad()
        (-twin.log_prob(part).mean(1).sum()).backward()
        adam.step()
    moments = (torch.zeros_like(model.weights), torch.zeros_like(model.weights))
    kernels.descend(model, Descent(Draw(_SAMPLES), 2, 0.0, _RATE, 0, False, False), moments, Ranks(), states)
    yield from _moments_and_weights(twin, adam, model, moments)
