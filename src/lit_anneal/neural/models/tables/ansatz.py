"""The tables ansatz: conditionals from mini-bucket elimination, with a trained correction."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ....kernels.factors.conditionals import LANES, TablePass, backward, forward
from ....kernels.primitives.noise import Draw
from ....kernels.primitives.simd import aligned_zeros
from ....kernels.primitives.threads import run_team
from ....problems.factors.terms import as_factors
from ....problems.problem import Problem
from ..base import Ansatz, Samples, categorical
from ..bridge import as_array, differentiable
from ..hidden import first_weights, squashed
from ..masking import TensorWalk
from .wiring import TableStructure, TableWiring, choose_structure


@dataclass(frozen=True)
class TablesTuning:
    """Sets the cold limit, and the use of threads."""

    cold_width: float = 1e-4  # of the last temperature: the limit T -> 0
    # Terms and weights, times samples, below which another thread costs more than it saves.
    work_per_thread: int = 200_000


TUNING = TablesTuning()


class _PlainArrays(NamedTuple):
    """Holds what the plain pass reads, beside the weights. A recorded step can copy nothing from the host."""

    source: Tensor
    other: Tensor
    other_stride: Tensor
    values: Tensor
    sharpness: Tensor


def _adopt_stored_structure(model: "Tables", state_dict: dict, prefix: str, *_: object) -> None:
    model.set_extra_state(state_dict[prefix + "_extra_state"])  # before the weights, as it fixes their shape


class Tables(Ansatz):
    """P(x_i | earlier variables) is proportional to exp(-(sum of tables - trained couplings to them) / T).

    The tables are the variable's own terms, and the free energies left by eliminating the later ones.
    If that fits in `entries`, this is the Boltzmann distribution, and there is nothing to train.

    Args:
        problem: Its energy is a sum of factors, or pairwise.
        entries: About how many all the tables may have.
        parents: How many earlier variables the trained couplings read.
        stops: The temperatures for which tables are worked out. The model is never colder than the last.
        hidden: Units for each variable that is trained. They read the same earlier variables.
        quantum: Let them read past a variable's neighbours, as a quantum ground state needs.
    """

    standardises_advantage = True
    has_cold_limit = True
    has_kernels = True

    def __init__(
        self,
        problem: Problem,
        entries: int,
        parents: int,
        stops: Sequence[float],
        hidden: int = 0,
        quantum: bool = False,
    ) -> None:
        super().__init__(problem.n, 1, problem.space)
        self.has_kernels = not problem.mask
        self.energy = as_factors(problem.hamiltonian)
        self.stops = sorted(stops, reverse=True)
        self.weights = nn.Parameter(torch.empty(0))
        self.width = self.stops[0]
        self.stop = self.stops[0]
        self.register_load_state_dict_pre_hook(_adopt_stored_structure)
        self._adopt(choose_structure(self.energy, entries, parents, hidden, quantum))

    def _adopt(self, structure: TableStructure) -> None:
        self.structure = structure
        self.wiring = TableWiring(self.energy, structure)
        self.network = self.wiring.network
        self._values = (0.0, np.empty(0))
        self._on_device: _PlainArrays | None = None
        self.weights.data = self.weights.new_zeros(1, len(self.network.source))
        self.reset_parameters(0)

    @property
    def values(self) -> np.ndarray:
        """The values of the tables, for the stop that the model is at or on its way to."""
        if self._values[0] != self.stop:
            self._values = self.stop, self.wiring.values(self.stop)
        return self._values[1]

    @property
    def notes(self) -> list[str]:  # type: ignore[override]
        if self.wiring.buckets.is_exact and not self.weights.numel():
            return ["variable elimination gave the network exact tables, so training had nothing to add"]
        note = "the network started from the tables of mini-bucket elimination, a classical step"
        return [note] if self.structure.largest else []

    @property
    def settings(self) -> dict[str, Any]:
        return {"stops": list(self.stops)}

    @classmethod
    def rebuilt(cls, problems: Sequence[Problem], settings: dict[str, Any]) -> "Tables":
        return cls(problems[0], entries=0, parents=0, stops=settings["stops"])

    def get_extra_state(self) -> list[Tensor]:
        return [torch.from_numpy(part) for part in self.structure]

    def set_extra_state(self, state: list[Tensor]) -> None:
        stored = TableStructure(*(part.cpu().numpy() for part in state))
        if not all(map(np.array_equal, stored, self.structure)):
            stored.check(self.n)
            self._adopt(stored)

    @torch.no_grad()
    def reset_parameters(self, seed: int) -> None:
        """Hidden units start silent, with random weights from the `seed`."""
        bounds = self.network.edge_start[self.network.unit_start[0] :]
        rank = np.arange(*bounds[[0, -1]]) - np.repeat(bounds[:-1], np.diff(bounds))
        self.weights.zero_()[0, bounds[0] :] = first_weights(seed, rank, rank.shape)

    def set_fluctuations(self, temperature: float, field: float, final: bool = False) -> None:
        width = max(temperature + field, self.stops[-1])
        earlier_stop = self.stop
        self.stop = next(stop for stop in self.stops if stop <= width)
        self.width = width * (TUNING.cold_width if final else 1)
        self.rate_factor = (min(width / self.energy.scale, 1) * max(width / self.energy.scale, 1) ** 2) ** 0.5
        if self._on_device:  # in place, where a recorded step reads them
            self._on_device.sharpness.fill_(self._sharpness)
            if self.stop != earlier_stop:
                self._on_device.values.copy_(torch.from_numpy(self.values))

    @property
    def _sharpness(self) -> float:
        return min(self.energy.scale / self.width, 1e30)

    @property
    def _plain_arrays(self) -> _PlainArrays:
        weights = self.weights
        held = self._on_device
        if held is None or (held.values.device, held.values.dtype) != (weights.device, weights.dtype):
            net = self.network
            indices = (
                torch.tensor(each, dtype=torch.int64, device=weights.device)
                for each in (net.source, net.other, net.other_stride)
            )
            numbers = (weights.new_tensor(each) for each in (self.values, self._sharpness))
            held = self._on_device = _PlainArrays(*indices, *numbers)
        return held

    def widen(self, temperature: float) -> None:
        self.set_fluctuations(temperature, 0.0)

    @property
    def values_per_sample(self) -> int:
        return (
            2 * self.n + 2 * len(self.network.edge_start) + len(self.network.source) * (not self.uses_kernels)
        )

    def sample(self, draw: Draw) -> Samples:
        return (
            self._by_kernel(draw, None)
            if self.uses_kernels
            else self._by_torch(self.uniforms(draw)[0].T, None)
        )

    def log_prob(self, spins: Tensor) -> Tensor:
        if self.uses_kernels:
            return self._by_kernel(
                Draw(spins.shape[1]), self.state_space.indices(as_array(spins[0])).T
            ).log_prob
        return self._by_torch(None, spins[0].T.clamp(min=0).long()).log_prob

    def _as_values(self, states: Tensor) -> Tensor:
        """Returns the values [1, B, n], laid out variable by variable, which suits the energy."""
        values = states.to(self.weights.dtype)
        return (values.mul_(2).sub_(1) if self.state_space.are_spins else values).T[None]

    def _new_pass(self, width: int) -> TablePass:
        slots = len(self.network.edge_start) - 1
        work = TablePass(
            aligned_zeros((self.n, width), np.uint32),
            aligned_zeros((slots + 1, width)),
            aligned_zeros((slots, width)),
            aligned_zeros((width,), np.float64),
            aligned_zeros((self.threads, 2, self.state_space.largest, LANES)),
        )
        work.features[-1] = 1
        return work

    def _by_kernel(self, draw: Draw, given: np.ndarray | None) -> Samples:
        net = self.network
        size = draw.size
        padded = -(-draw.size // LANES) * LANES
        width = padded | LANES  # rows an odd number of cache lines apart do not evict each other
        lease = self.buffer_pool.take("pass", (width, self.threads, id(net)), lambda: self._new_pass(width))
        work = lease.value
        sharpness = self._sharpness
        work.log_prob[:] = 0
        if given is not None:
            work.states[:, :size] = given
        effort = (8 * len(net.first) + len(net.source)) * size // TUNING.work_per_thread
        members = max(1, min(self.threads, padded // LANES, effort))
        run_team(
            forward,
            members,
            net,
            self.values,
            as_array(self.weights)[0],
            sharpness,
            tuple(draw),
            given is not None,
            work,
        )

        def pull_back(upstream: Tensor) -> np.ndarray:
            scaled = np.zeros(padded, np.float32)
            gradient = np.empty((len(net.source), 4), np.float32)
            scaled[:size] = as_array(upstream)[0] * sharpness
            run_team(backward, members, net, lease.value.features, lease.value.slopes, scaled, gradient)
            return gradient[:, 0] + gradient[:, 1] + gradient[:, 2] + gradient[:, 3]

        log_prob = differentiable(torch.from_numpy(work.log_prob[None, :size]), self.weights, pull_back)
        return Samples(self._as_values(torch.from_numpy(work.states.view(np.int32)[:, :size])), log_prob)

    def _by_torch(self, uniforms: Tensor | None, given: Tensor | None) -> Samples:
        """Is the kernels' plain twin, from uniform numbers or given states [n, B]."""
        net = self.network
        weights = self.weights[0]
        source, other, other_stride, values, sharpness = self._plain_arrays
        states = given if uniforms is None else torch.zeros_like(uniforms, dtype=torch.int64)
        assert states is not None
        features = weights.new_ones(len(net.edge_start), states.shape[1])

        def sums(low: int, high: int) -> Tensor:
            """Returns the inputs of these slots, which all read the same ones."""
            edges = slice(*net.edge_start[[low, high]])
            count = (edges.stop - edges.start) // max(high - low, 1)
            return weights[edges].view(high - low, count) @ features[source[edges][:count]]

        log_prob = 0 * weights.sum().double()
        walk = self.problem_mask and TensorWalk(self.problem_mask, 1, states.shape[1], weights)
        for site, variable in enumerate(net.variable.tolist()):
            low, high = net.slot_start[site : site + 2]
            options = torch.arange(high - low + 1, device=weights.device)[:, None]
            if (units := slice(*net.unit_start[site : site + 2])).stop > units.start:
                features[units] = squashed(sums(units.start, units.stop))
            added = sums(low, high)
            logits = torch.cat([-added.sum(0, keepdim=True), added])
            for term in range(*net.term_start[site : site + 2]):
                others = slice(*net.other_start[term : term + 2])
                rest = (other_stride[others, None] * states[other[others]]).sum(0)
                entries = rest + int(net.first[term] + net.base[term]) + int(net.own_stride[term]) * options
                logits = logits + float(net.weight[term]) * values[entries]
            log_odds = walk.log_odds()[0].T if walk else torch.zeros_like(logits)
            logits = logits.masked_fill(log_odds.isinf(), -torch.inf)
            logits = (logits - logits.detach().amax(0)) * sharpness + log_odds
            if uniforms is not None:
                states[variable] = categorical(logits.detach(), uniforms[variable, None], 0)[0]
            if walk:
                walk.advance(states[variable])
            is_chosen = (states[variable] == options).to(weights.dtype)
            features[low:high] = is_chosen[1:] - is_chosen[:1]
            log_prob = log_prob + logits.log_softmax(0).gather(0, states[variable, None].clone()).double()
        return Samples(self._as_values(states), log_prob)
