"""Runs the frontier ansatz on its CUDA kernels. Each function has its twin in `cpu.py`."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from ....kernels.cuda.gpu import LANES as WARP_LANES
from ....kernels.cuda.gpu import Shape, one_thread_each, warps_for
from ....kernels.frontier.passes import LANES
from ....kernels.primitives.noise import Draw
from ....kernels.training import adam
from ....kernels.training.descent import SPREAD_FLOOR, Descent
from ...ranks import Ranks
from ..extras import Descended, Moments
from .cpu import FrontierArrays
from .gpu_pass import GpuPass, grouped

_VALUES_PER_THREAD = 8  # in a block that only sums or copies a row


def run(model: FrontierArrays, draw: Draw, given: Tensor | None) -> tuple[Tensor, Tensor]:
    """Returns spins, drawn unless `given`, and their log-probability, which has no gradient."""
    work = GpuPass(model, draw.size)
    if given is not None:
        work.set_spins(given)
    work.forward(draw, is_given=given is not None)()
    return work.get_spins() if given is None else given, work.log_prob[:, : draw.size]


def flip_log_ratios(model: FrontierArrays, spins: Tensor) -> Tensor:
    work = GpuPass(model, spins.shape[1])
    work.set_spins(spins)
    log_ratios = work.for_each_site(1)
    work.flip_ratios(log_ratios, None)()
    return work.by_sample(log_ratios[:, :, 0])


def _words(work: GpuPass) -> np.ndarray:
    """Returns the spins on the host, as the CPU's words of 64 samples [I, block, n + 1]."""
    halves = work.spins.view(work.model.instances, -1, 2, work.model.n + 1).mT.contiguous()
    return halves.cpu().numpy().view("<u8")[..., 0]


def weigh_samples(model: FrontierArrays, draw: Draw) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns H over the scale, and ln p, as [I, B]; and the spins as words."""
    work = GpuPass(model, draw.size, LANES)
    work.forward(draw)()
    energy, log_prob = (each[:, : draw.size].cpu().numpy() for each in (work.energy, work.log_prob))
    return energy, log_prob, _words(work)


def weigh_patches(
    model: FrontierArrays, draw: Draw, temperature: float, patch: np.ndarray, sharing: np.ndarray
) -> list[np.ndarray]:
    """Returns H + T ln p, and H, of each patch as [patch, I, block, 64]; and the spins as words."""
    work = GpuPass(model, draw.size, LANES)
    gpu = work.gpu
    work.site_terms = work.for_each_site(2)
    work.forward(draw, sharing=gpu.upload(sharing[patch], np.int32))()
    sums = gpu.zeros((2, model.instances, len(sharing), work.padded), torch.float64)
    work.region_sums(grouped(gpu, patch, len(sharing)), temperature, sums[0], None, sums[1])()
    by_patch = sums.cpu().numpy().swapaxes(1, 2).reshape(2, len(sharing), model.instances, -1, LANES)
    return [*by_patch, _words(work)]


def _warps_for_row(values: int) -> int:
    return warps_for(values / (WARP_LANES * _VALUES_PER_THREAD))


class _Steps:
    """Prepares a step's launches once, so that each further step of a plan costs the host little."""

    def __init__(self, model: FrontierArrays, plan: Descent, moments: Moments, ranks: Ranks) -> None:
        self.plan = plan
        self.ranks = ranks
        self.work = work = GpuPass(model, ranks.share(plan.draw).size)
        self.regions = len(model.regions.outer) if plan.subtree else 1
        work.tape = work.for_each_site(1 + 2 * model.graph.hidden)
        self.advantages = work.gpu.zeros((model.instances, self.regions, work.padded), torch.float32)
        self.gradient = work.gpu.zeros(tuple(model.weights.shape), torch.float32)
        self.best_energy = work.gpu.zeros((work.units,), torch.float64).fill_(np.inf)
        self.best_spins = work.gpu.zeros((work.units, model.n), torch.float32)
        self.write_gradient = work.prepare(
            "write_gradient",
            one_thread_each(model.weights.numel()),
            region=work.wiring.region if plan.subtree else None,
            regions=self.regions,
            advantages=self.advantages,
            gradient=self.gradient,
        )
        self.adam = work.prepare(
            "adam",
            one_thread_each(model.weights.numel()),
            mean=moments[0],
            square=moments[1],
            gradient=self.gradient,
            count=model.weights.numel(),
            beta1=adam.BETA1,
            beta2=adam.BETA2,
            one_less_beta2=1 - adam.BETA2,
            rate=0.0,
            epsilon=0.0,
        )

    def _update(self, step: int) -> None:
        self.write_gradient()
        self.ranks.reduce(self.gradient)
        rate, epsilon = adam.plain_step_sizes(self.plan.rate, self.plan.adam_steps + step + 1)
        self.adam(rate=rate, epsilon=epsilon)

    def fit_states(self, states: Tensor) -> None:
        work = self.work
        samples = self.plan.draw.size
        self.advantages[..., : work.samples] = -1 / samples
        score = work.forward(self.plan.draw, is_given=True)
        for step, part in enumerate(states.to(work.gpu.device).split(samples, 1)):
            work.set_spins(part[:, self.ranks.part(samples)])
            score()
            self._update(step)

    def _advantage_writer(self, own_costs: Tensor) -> Callable[[], None]:
        """Returns what turns this rank's costs [I, region, padded] into its advantages."""
        work = self.work
        samples = self.plan.draw.size
        rows = work.model.instances * self.regions
        means, spreads = work.gpu.zeros((2, rows), torch.float64)
        stride = work.padded if self.ranks.size == 1 else samples
        shared = {
            "costs": own_costs,
            "stride": stride,
            "samples": samples,
            "means": means,
            "spreads": spreads,
        }
        moments = work.prepare("cost_moments", Shape(rows, _warps_for_row(samples)), **shared)
        advantages = work.prepare(
            "write_advantages",
            one_thread_each(self.advantages.numel()),
            outer=work.wiring.outer,
            regions=self.regions,
            own_first=self.ranks.part(samples).start,
            own_samples=work.samples,
            padded=work.padded,
            spread_floor=SPREAD_FLOOR,
            advantages=self.advantages,
            **shared,
        )

        def write() -> None:
            costs = own_costs if self.ranks.size == 1 else self._joined(own_costs)
            moments(costs=costs)
            advantages(costs=costs)

        return write

    def _joined(self, values: Tensor) -> Tensor:
        return self.ranks.join(values[..., : self.work.samples], self.plan.draw.size)

    def descend(self, temperature: float, fields: Tensor | None) -> None:
        work = self.work
        draw = self.ranks.share(self.plan.draw)
        costs = work.cost
        after_sampling: list[Callable[[], None]] = []
        if fields is not None:
            after_sampling.append(work.flip_ratios(None, fields))
        if self.plan.subtree:
            work.site_terms = work.for_each_site(2)
            costs = work.gpu.zeros(tuple(self.advantages.shape), torch.float64)
            after_sampling.append(
                work.region_sums(work.wiring.by_region, temperature, costs, work.wiring.outer, None)
            )
        best = {"samples": work.samples, "best_energy": self.best_energy, "best_spins": self.best_spins}
        after_sampling.append(
            work.prepare("keep_best", Shape(work.units, _warps_for_row(work.model.n)), **best)
        )
        after_sampling.append(self._advantage_writer(costs))
        sample = work.forward(draw, temperature)
        for step in range(self.plan.steps):
            sample(step=draw.step + step)
            for launch in after_sampling:
                launch()
            self._update(step)

    def seen(self) -> Descended:
        work = self.work
        model = work.model
        energy, log_prob, transverse = self._joined(
            torch.stack([work.energy, work.log_prob, work.transverse])
        )
        winners = self.best_energy.view(model.instances, -1).argmin(1)
        best = self.best_spins.view(model.instances, -1, model.n).take_along_dim(winners[:, None, None], 1)
        return Descended(
            energy * model.scale, log_prob, best[..., work.wiring.position], transverse * model.scale
        )


def descend(
    model: FrontierArrays, plan: Descent, moments: Moments, ranks: Ranks, states: Tensor | None
) -> Descended:
    """Takes the plan's steps, whose temperature and fields are in the problem's units."""
    steps = _Steps(model, plan, moments, ranks)
    work = steps.work
    if states is not None:
        steps.fit_states(states)
    elif len(plan.fields):
        fields = torch.as_tensor(plan.fields, device=work.gpu.device)[work.wiring.order]
        steps.descend(plan.temperature / model.scale, (fields / model.scale).float())
    else:
        steps.descend(plan.temperature / model.scale, None)
    return steps.seen()
