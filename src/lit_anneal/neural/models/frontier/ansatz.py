"""The frontier ansatz: one logistic unit per spin, wired by the coupling graph."""

import importlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp
import torch
from torch import Tensor, nn
from torch.nn import functional

from ....engine.gpus import GpuUnavailable, checked_gpu
from ....kernels.frontier.passes import LANES, Graph, Link
from ....kernels.frontier.structure import depths
from ....kernels.primitives.noise import Draw
from ....kernels.training.descent import Descent
from ....problems.operators.operator import Flips
from ....problems.problem import Problem, mean_scale, pairwise_group
from ....util.errors import require, warn
from ...ranks import Ranks
from ..base import Ansatz, Samples, logit_bounds
from ..bridge import per_sample
from ..extras import Descended, Moments, Weighed
from ..hidden import first_weights, squashed
from . import counting, cpu, weighing
from .defaults import FLOOR_SHARE, has_linear_link, with_couplings
from .regions import find_regions, region_chains
from .starts import later_fields, stiff_weights, wiring_graph
from .structure import Structure, build_structure
from .terms import TermRatios

if TYPE_CHECKING:
    from ....kernels.cuda.gpu import Gpu


@dataclass(frozen=True)
class FrontierTuning:
    """Sets the link's width."""

    cold_width: float = 1e-5  # the limit T -> 0, yet far above float32's rounding of the inputs
    band_widths: int = 3  # the weights that are freezing are about this many widths large


TUNING = FrontierTuning()


def _adopt_stored_structure(model: "Frontier", state_dict: dict, prefix: str, *_: object) -> None:
    """Adopts the stored wiring before the weights, as it fixes their shape.

    That shape says how many hidden units they have.
    """
    stored = state_dict[prefix + "_extra_state"]
    size = state_dict[prefix + "weights"].shape[-1]
    model.set_extra_state(stored)
    plane = -(-len(model.child) // 16) * 16
    plane += model.n * model.is_counted
    if (hidden := max(size - plane, 0) // (plane + model.n)) != model.hidden:
        model.hidden = hidden
        model._adopt(model.structure)


class Frontier(Ansatz):
    """Draws with P(s_i = +1) = sigmoid(2 x_i / T) with x_i = sum_j w_ij s_j over site i's parents.

    The weights [I, edges] are effective couplings, in units of the problem's scale, and start at the real
    ones. In a transverse field the logit is 2 asinh(x_i / (T + Gamma)), which is exact for a lone spin.

    Args:
        problems: I problems with the same variables and edges.
        parents: How many earlier spins a site reads; its earlier neighbours always count.
        floor: T + Gamma counts as no less than this energy. None is a fiftieth of the scale.
        hidden: Units for each site. Each adds to x_i a multiple of a saturating function of another such sum.
        quantum: Wire it for a quantum ground state, in which every spin depends on all the earlier ones.
        unit: The energy in which the weights are measured. None is the problem's scale. With one far below
            that, the model is for a stiff problem in a field: its logit is 2 x_i, whatever T and Gamma are.
    """

    standardises_advantage = True
    has_cold_limit = True
    has_kernels = True
    descends_in_field = True
    likelihood_block = LANES
    estimators: tuple[str, ...] = ("score", "subtree", "local")

    order: Tensor
    position: Tensor
    parent: Tensor
    child: Tensor
    region: Tensor
    region_chains: Tensor
    couplings: Tensor
    starts: Tensor  # of the sites' own weights
    width: Tensor  # the link's, where a recorded step can read it

    def __init__(
        self,
        problems: Sequence[Problem],
        parents: int = 24,
        floor: float | None = None,
        hidden: int = 0,
        quantum: bool = False,
        unit: float | None = None,
    ) -> None:
        super().__init__(problems[0].n, len(problems), problems[0].space)
        problems = with_couplings(problems)
        composition = self.state_space.composition
        self.is_counted = composition is not None
        self.ups = composition[1] if composition else -1
        self.hidden = hidden
        self.problems = self.built_for = problems
        self.energy_unit = unit
        self.scale = unit or mean_scale(problems)
        self.is_stiff = has_linear_link(unit, problems)
        if self.is_stiff:  # dividing by the spread would mute the rare states that cost the most
            self.standardises_advantage = False
        self.floor = FLOOR_SHARE if floor is None else floor / self.scale
        self.link = Link(1.0, False)
        self.register_buffer("width", torch.ones(()), persistent=False)
        self.scale_range = (1.0, 1.0)  # the lowest and highest scale of an uneven problem, over `scale`
        self.weights = nn.Parameter(torch.empty(0))
        strength, has_fields = wiring_graph(problems)
        self.register_load_state_dict_pre_hook(_adopt_stored_structure)
        self._adopt(build_structure(strength, has_fields, parents, quantum or self.is_counted))

    def _adopt(self, structure: Structure) -> None:
        self.structure = structure
        self._position = structure.order.argsort()
        self.is_flip_symmetric = not (structure.parent == self.n).any()  # only a field gives a site a bias
        self.graph = Graph(*structure[1:], self.hidden, self.ups)
        self.regions = find_regions(structure)
        self._term_ratios = TermRatios(structure, self.is_counted)
        if self.hidden:
            self.estimators = ("score", "subtree")
        if self.is_counted:  # the count ties every site to all the earlier ones
            self.estimators = ("score",)
        self.__dict__.pop("nesting", None)
        child = structure.child
        spin = np.append(structure.order, self.n)
        coupled = np.flatnonzero(np.arange(len(child)) < structure.coupled_end[child])
        couplings = np.zeros((self.instances, len(child)))
        for row, energy in zip(couplings, pairwise_group(self.problems) if len(coupled) else ()):
            with_fields = sp.hstack([energy.matrix, sp.csr_array(energy.fields[:, None])], format="csr")
            row[coupled] = with_fields[spin[child[coupled]], spin[structure.parent[coupled]]] / self.scale
        for row, energy in zip(couplings, pairwise_group(self.problems)):
            terms = sum(np.count_nonzero(each / self.scale) for each in (energy.couplings, energy.fields))
            require(np.count_nonzero(row) == terms, "the stored frontier model is wired for another graph")
        indices = {
            "order": spin[:-1],
            "position": spin[:-1].argsort(),
            "parent": structure.parent,
            "child": child,
            "region": self.regions.innermost,
            "region_chains": region_chains(self.regions),
        }
        for name, index in indices.items():
            self.register_buffer(
                name, torch.from_numpy(index).to(self.weights.device, torch.int64), persistent=False
            )
        self.register_buffer("couplings", torch.from_numpy(couplings).to(self.weights), persistent=False)
        if self.is_stiff:
            first = stiff_weights(self.problems, structure, couplings, self.scale)
        else:
            first = couplings + later_fields(self.problems, structure, self.ups) / self.scale
        self.register_buffer("starts", torch.from_numpy(first).to(self.weights), persistent=False)
        self.plane = -(-len(child) // 16) * 16 if self.hidden or self.is_counted else len(child)
        size = (self.hidden + 1) * (self.plane + self.n * self.is_counted) + self.n * self.hidden
        self.weights.data = self.couplings.new_zeros(self.instances, size)
        self.reset_parameters(0)
        bounds = np.flatnonzero(np.diff(depths(structure.start, structure.parent), prepend=-1, append=-1))
        self.levels = list(zip(bounds[:-1].tolist(), bounds[1:].tolist()))

    @cached_property
    def nesting(self) -> weighing.Nesting | None:
        """The nesting of the patches for `weigh`, which only a run that measures calls."""
        return None if self.is_counted else weighing.nesting_worth_pooling(self.regions)

    @property
    def patches(self) -> np.ndarray:
        """Each site's patch for `weigh`; empty if it does not pool."""
        return self.nesting.patch if self.nesting else np.zeros(0, np.int64)

    @property
    def _arrays(self) -> cpu.FrontierArrays:
        return cpu.FrontierArrays(
            self.weights,
            self.couplings,
            self.graph,
            self.link,
            self.regions,
            self.structure.order,
            self._position,
            self.scale,
            self.first_row,
            self.threads,
            self.buffer_pool,
            self.gpu,
        )

    @property
    def gpu(self) -> "Gpu | None":
        """The GPU that holds the weights, if our CUDA kernels apply and have passed their check there."""
        weights = self.weights
        if self.is_counted or self.is_stiff or not (weights.is_cuda or self.emulates_gpu):
            return None
        if type(self) is not Frontier or self.backend != "auto" or weights.dtype != torch.float32:
            return None
        try:
            return checked_gpu(weights.device.index or 0)
        except GpuUnavailable as error:
            warn(f"the frontier runs on PyTorch's own operations, which are far slower: {error}")
            self.backend = "torch"
            return None

    @property
    def _kernels(self) -> ModuleType:
        """The module that runs the kernels of the device."""
        return importlib.import_module(".gpu", __package__) if self.gpu else cpu

    @property
    def _can_skip_autograd(self) -> bool:
        """Whether the CUDA kernels may sample and score, which they do without a gradient."""
        return not torch.is_grad_enabled() and self.gpu is not None

    @property
    def settings(self) -> dict[str, Any]:
        return {"floor": self.floor, "scale_range": list(self.scale_range), "unit": self.energy_unit}

    @classmethod
    def rebuilt(cls, problems: Sequence[Problem], settings: dict[str, Any]) -> "Frontier":
        """Builds a model on the `problems` with these `settings`. Loading its state dict then rewires it."""
        model = cls(problems, parents=0, unit=settings.get("unit"))
        model.floor = settings["floor"]
        model.scale_range = tuple(settings["scale_range"])
        return model

    def get_extra_state(self) -> list[Tensor]:
        """Returns the wiring, without which the weights mean nothing under another library version's
        ordering.
        """
        return [torch.from_numpy(part) for part in self.structure]

    def set_extra_state(self, state: list[Tensor]) -> None:
        """Takes the order and parents of a stored `state`."""
        stored = Structure(*(part.cpu().numpy() for part in state))
        if not all(map(np.array_equal, stored, self.structure)):
            stored.check(self.n)
            self._adopt(stored)

    @torch.no_grad()
    def reset_parameters(self, seed: int) -> None:
        """Hidden units start silent, with random weights from the `seed`, largest for near parents."""
        direct, inner, outer = self._parts()
        direct.copy_(self.starts)
        outer.zero_()
        self._count_weights().zero_()
        if self.hidden:
            rank = np.arange(len(self.child)) - self.structure.start[self.structure.child]
            inner.copy_(first_weights(seed, rank, inner.shape[1:]))

    def _parts(self) -> tuple[Tensor, Tensor, Tensor]:
        """Returns the sites' own weights [I, edges], and the hidden units' [I, hidden, edges] and [I, hidden,
        n].
        """
        ends = (self.hidden + 1) * self.plane
        planes = self.weights[:, :ends].view(self.instances, self.hidden + 1, self.plane)[
            ..., : len(self.child)
        ]
        return (
            planes[:, 0],
            planes[:, 1:],
            self.weights[:, ends:][:, : self.n * self.hidden].view(self.instances, self.n, self.hidden).mT,
        )

    def _count_weights(self) -> Tensor:
        """Returns those [I, 1 + hidden, n] by which a site and its units read the count; none without one."""
        first = (self.hidden + 1) * self.plane + self.n * self.hidden
        return self.weights[:, first:].view(self.instances, self.n * self.is_counted, self.hidden + 1).mT

    def set_fluctuations(self, temperature: float, field: float, final: bool = False) -> None:
        if self.is_stiff:
            return
        width = max((temperature + field) / self.scale, self.floor)
        lowest, highest = self.scale_range
        self.link = Link(TUNING.cold_width * lowest, False) if final else Link(width, field > 0)
        self.width.fill_(self.link.width)
        band = min(highest, max(lowest, TUNING.band_widths * width))
        self.rate_factor = (band * min(band, width)) ** 0.5  # a narrow link magnifies the weights' jitter

    @property
    def values_per_sample(self) -> int:
        return self.instances * (
            (4 + self.hidden) * self.n
            if self.uses_kernels or self.gpu
            else (8 * self.n + 3 * len(self.parent)) * (1 + self.hidden)
        )

    def sample(self, draw: Draw) -> Samples:
        if self.uses_kernels or self._can_skip_autograd:
            spins, log_prob = self._kernels.run(self._arrays, draw, None)
            return Samples(spins, log_prob)
        uniforms = self.uniforms(draw)
        if self.is_counted:
            by_site = counting.draw_in_turn(uniforms.mT.to(self.weights.dtype), self.ups, self._site_logit)
        else:
            by_site = self._draw_levels(uniforms.permute(2, 0, 1)).transpose(0, 1)
        return Samples(by_site[:, self.position].transpose(1, 2), self._log_conditionals(by_site).sum(1))

    @torch.no_grad()
    def _draw_levels(self, uniforms: Tensor) -> Tensor:
        """Draws spins [n + 1, I, B] from uniform numbers [n, I, B].

        The bounds pass through the link beforehand, to spare launches.
        """
        halves = logit_bounds(uniforms.to(self.weights.dtype)) / 2
        bounds = self.width * (halves.sinh() if self.link.quantum else halves)
        spins = bounds.new_ones(self.n + 1, *uniforms.shape[1:])
        direct, inner, outer = self._parts()
        sums = bounds.new_zeros(1 + self.hidden, self.n, *uniforms.shape[1:])
        by_interval = (torch.arange(4, device=spins.device) % 2 * 2 - 1).to(spins.dtype)
        weights = torch.cat([direct[:, None], inner], 1).permute(1, 2, 0)[..., None]
        for first, last in self.levels:
            edges = self._edges(first, last)
            sums.index_add_(
                1, self.child[edges], spins.index_select(0, self.parent[edges]) * weights[:, edges]
            )
            inputs = sums[0, first:last]
            if self.hidden:
                inputs = inputs + (
                    squashed(sums[1:, first:last]) * outer[..., first:last].permute(1, 2, 0)[..., None]
                ).sum(0)
            interval = torch.searchsorted(bounds[first:last], inputs[..., None])
            torch.index_select(by_interval, 0, interval.view(-1), out=spins[first:last].view(-1))
        return spins

    @torch.no_grad()
    def _site_logit(self, site: int, by_site: Tensor, excess: Tensor) -> Tensor:
        direct, inner, outer = self._parts()
        edges = self._edges(site, site + 1)
        sums = torch.cat([direct[:, None, edges], inner[..., edges]], 1) @ by_site[:, self.parent[edges]]
        sums = sums + self._count_weights()[..., site, None] * excess[:, None]
        return self._logit(sums[:, 0] + (squashed(sums[:, 1:]) * outer[..., site, None]).sum(1))

    def log_prob(self, spins: Tensor) -> Tensor:
        if self.uses_kernels or self._can_skip_autograd:
            log_prob = self._kernels.run(self._arrays, Draw(spins.shape[1]), spins)[1]
        else:
            log_prob = self._log_conditionals(self._by_site(spins)).sum(1)
        return (
            log_prob.masked_fill((spins > 0).sum(2) != self.ups, -torch.inf) if self.is_counted else log_prob
        )

    def flip_log_ratios(self, spins: Tensor) -> Tensor:
        """Returns the ratios [I, B, n] for `spins` [I, B, n].

        A flip changes only a site's conditional and its children's.
        """
        if self.is_counted:
            return torch.full_like(spins, -torch.inf)
        if self.uses_kernels or self.gpu:
            return self._kernels.flip_log_ratios(self._arrays, spins)
        return self._plain_flip_log_ratios(spins)

    def quick_probability_ratios(self, spins: Tensor, flips: Flips) -> Tensor | None:
        """Returns p(`spins` with each of the `flips`) / p(`spins`) as [I, B, F], where the kernel applies."""
        return self._term_ratios(self._arrays, spins, flips) if self.can_descend else None

    @torch.no_grad()
    def _plain_flip_log_ratios(self, spins: Tensor) -> Tensor:
        by_site = self._by_site(spins)
        inputs = self._inputs(by_site)
        values = by_site[:, :-1]
        before = functional.logsigmoid(self._logit(inputs) * values)
        ratios = functional.pad(functional.logsigmoid(-self._logit(inputs) * values) - before, (0, 0, 0, 1))
        direct, inner, outer = self._parts()
        twice = 2 * by_site[:, self.parent]
        moved = self._sums(direct, by_site)[:, self.child] - direct[..., None] * twice
        for weights, out in zip(inner.unbind(1), outer.unbind(1)):
            moved += out[:, self.child, None] * squashed(
                self._sums(weights, by_site)[:, self.child] - weights[..., None] * twice
            )
        changes = functional.logsigmoid(self._logit(moved) * values[:, self.child]) - before[:, self.child]
        return ratios.index_add(1, self.parent, changes)[:, self.position].transpose(1, 2)

    def weigh(self, draw: Draw, temperature: float) -> Weighed | None:
        """Returns the `draw`'s importance weights at this `temperature`, summed in float32."""
        if not (self.can_descend or self.gpu):
            return None
        return weighing.weigh(self._kernels, self._arrays, self.nesting, draw, temperature)

    @property
    def can_descend(self) -> bool:
        return type(self) is Frontier and self.uses_kernels

    def descend(self, plan: Descent, moments: Moments) -> Descended:
        """Takes the steps of the `plan` in one kernel, which also updates Adam's `moments`."""
        fields = plan.fields[self.structure.order] if len(plan.fields) else plan.fields
        plan = plan._replace(temperature=plan.temperature / self.scale, fields=fields / self.scale)
        plan = plan._replace(standardises=self.standardises_advantage)
        step_log = cpu.descend(self._arrays, plan, moments, None)
        shape = (self.instances, plan.draw.size)
        seen = Descended.from_step_log(step_log, self.position, self.scale, shape)
        return seen._replace(transverse=per_sample(step_log.transverse, *shape).double() * self.scale)

    def learn(self, plan: Descent, moments: Moments, states: Tensor) -> None:
        """Takes the `plan`'s steps of maximum likelihood on `states` [I, k, n], with Adam's `moments`."""
        cpu.descend(self._arrays, plan, moments, states)

    def descend_on_gpu(
        self, plan: Descent, moments: Moments, ranks: Ranks, states: Tensor | None = None
    ) -> Descended:
        """Does what `descend` does with the `plan` and `moments`, or `learn` with `states`, on `ranks`."""
        return self._kernels.descend(self._arrays, plan, moments, ranks, states)

    def region_terms(self, spins: Tensor, temperature: float | Tensor) -> tuple[Tensor, Tensor]:
        """Returns two tensors [I, region, B], summed over a region's own sites and not its inner regions'.

        For `spins` [I, B, n], the first is H + `temperature` log p in units of the scale; the second is
        zero, with the gradient of log p.
        """
        if self.uses_kernels:
            return cpu.region_terms(self._arrays, spins, float(temperature) / self.scale)
        by_site = self._by_site(spins)
        log_prob = self._log_conditionals(by_site).double()
        bonds = self.couplings[..., None] * by_site[:, self.parent] * by_site[:, self.child]
        costs = (temperature / self.scale * log_prob.detach()).index_add(1, self.child, -bonds.double())
        empty = costs.new_zeros(self.instances, len(self.region_chains), spins.shape[1])
        scores = log_prob - log_prob.detach()
        return empty.index_add(1, self.region, costs), empty.index_add(1, self.region, scores)

    def local_loss(self, spins: Tensor) -> Tensor:
        """Returns a loss [I, B] whose mean has about the free energy's gradient, with noise that does not
        grow with N.

        `spins` is [I, B, n].
        A site's `credit` is half the change in H + T log p when it flips and its descendants respond.
        Their response is expanded in weight / T, so the estimate is biased unless each coupling is
        small beside the local field.
        """
        by_site = self._by_site(spins)
        width = self.width
        inputs = self._inputs(by_site)
        with torch.no_grad():
            values = by_site[:, :-1]
            mean = torch.tanh(inputs / width)
            variance = 1 - mean**2
            weight = self.weights[..., None]
            coupling = self.couplings[..., None]
            parents = by_site[:, self.parent]
            response = weight * variance[:, self.child] / width  # of a parent's credit to its child's
            direct = (
                weight * ((values - mean)[:, self.child] + response * parents)
                - coupling * values[:, self.child]
            )
            credit = torch.zeros_like(by_site).index_add(1, self.child, (weight - coupling) * parents)
            credit.index_add_(1, self.parent, direct)
            for first, last in reversed(self.levels):
                edges = self._edges(first, last)
                passed = response[:, edges] * credit.index_select(1, self.child[edges])
                credit.index_add_(1, self.parent[edges], passed)
        return (variance * credit[:, :-1] * inputs).sum(1)

    def _by_site(self, spins: Tensor) -> Tensor:
        """Returns the spins [I, n + 1, B] in sampling order, ending with the constant +1."""
        return functional.pad(
            spins.transpose(1, 2)[:, self.order].to(self.weights.dtype), (0, 0, 0, 1), value=1.0
        )

    def _edges(self, first: int, last: int) -> slice:
        return slice(self.structure.start[first], self.structure.start[last])

    def _sums(self, weights: Tensor, by_site: Tensor) -> Tensor:
        terms = weights[..., None] * by_site.index_select(1, self.parent)
        return torch.zeros_like(by_site[:, :-1]).index_add(1, self.child, terms)

    def _inputs(self, by_site: Tensor) -> Tensor:
        direct, inner, outer = self._parts()
        sums = [self._sums(weights, by_site) for weights in (direct, *inner.unbind(1))]
        if self.is_counted:
            excess = counting.excess(by_site[:, :-1], self.ups)
            sums = [
                each + own[..., None] * excess for each, own in zip(sums, self._count_weights().unbind(1))
            ]
        inputs = sums[0]
        for unit_input, out in zip(sums[1:], outer.unbind(1)):
            inputs = inputs + out[..., None] * squashed(unit_input)
        return inputs

    def _logit(self, inputs: Tensor) -> Tensor:
        reduced = inputs / self.width
        return 2 * (reduced.asinh() if self.link.quantum else reduced)

    def _log_conditionals(self, by_site: Tensor) -> Tensor:
        logits = self._logit(self._inputs(by_site))
        if self.is_counted:
            logits = counting.counted_logits(logits, by_site[:, :-1], self.ups)
        return functional.logsigmoid(logits * by_site[:, :-1])
