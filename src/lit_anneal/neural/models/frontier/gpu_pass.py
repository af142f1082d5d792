"""The frontier's wiring and buffers on a GPU, and the launches that every use of it shares."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ....kernels.cuda.gpu import LANES, Gpu, Launch, Shape, warps_for
from ....kernels.frontier.structure import depths
from ....kernels.primitives.noise import Draw
from .cpu import FrontierArrays


def grouped(gpu: Gpu, keys: np.ndarray, groups: int) -> tuple[Tensor, Tensor]:
    """Returns the numbers of the items in the order of their keys, and where each key's items start."""
    starts = np.append(0, np.bincount(keys, minlength=groups).cumsum())
    return gpu.upload(np.argsort(keys, kind="stable"), np.int32), gpu.upload(starts, np.int32)


class Wiring:
    """Holds the indices that the kernels need, which change only with the model's structure."""

    def __init__(self, model: FrontierArrays, gpu: Gpu) -> None:
        graph = model.graph
        n = model.n
        self.graph = graph
        level_start = np.flatnonzero(np.diff(depths(graph.start, graph.parent), prepend=-1, append=-1))
        self.level_warps = warps_for(2 * n / (len(level_start) - 1))  # the levels differ widely in size
        self.order = gpu.upload(model.order, np.int64)
        self.position = gpu.upload(model.position, np.int64)
        self.region = gpu.upload(model.regions.innermost, np.int32)
        self.outer = gpu.upload(model.regions.outer, np.int32)
        self.by_region = grouped(gpu, model.regions.innermost, len(model.regions.outer))
        by_parent, parent_start = grouped(gpu, graph.parent, n + 1)
        edges = len(graph.parent)
        self.arguments: dict[str, Any] = {
            "start": gpu.upload(graph.start, np.int32),
            "coupled_end": gpu.upload(graph.coupled_end, np.int32),
            "parent": gpu.upload(graph.parent, np.int32),
            "child": gpu.upload(np.repeat(np.arange(n), np.diff(graph.start)), np.int32),
            "by_parent": by_parent,
            "parent_start": parent_start,
            "level_start": gpu.upload(level_start, np.int32),
            "levels": len(level_start) - 1,
            "n": n,
            "edges": edges,
            "plane": (model.weights.shape[1] - n * graph.hidden) // (1 + graph.hidden),
            "hidden": graph.hidden,
        }


def wiring_of(model: FrontierArrays, gpu: Gpu) -> Wiring:
    """Uploads the wiring once. It holds the graph, so no other graph can take over that one's id."""
    return model.buffer_pool.take("wiring", (id(model.graph), id(gpu)), lambda: Wiring(model, gpu)).value


class GpuPass:
    """Holds a forward pass over so many samples of each instance, in units of the scale.

    Attributes:
        padded: The samples, with those that only fill the last unit.
        spins: Words [unit, n + 1], in the sampling order.
        energy: [I, padded], as are `log_prob`, `transverse` and `cost`.
    """

    def __init__(self, model: FrontierArrays, samples: int, padding: int = LANES) -> None:
        assert model.gpu
        self.model = model
        self.gpu = model.gpu
        self.wiring = wiring_of(model, self.gpu)
        self.samples = samples
        self.padded = -(-samples // padding) * padding
        self.units = model.instances * self.padded // LANES
        self.spins = self.gpu.zeros((self.units, model.n + 1), torch.int32)
        totals = self.gpu.zeros((4, model.instances, self.padded), torch.float64)
        self.energy, self.log_prob, self.transverse, self.cost = totals
        self.tape: Tensor | None = None
        self.site_terms: Tensor | None = None

    def for_each_site(self, values: int) -> Tensor:
        """Returns room for so many values of each site and sample."""
        return self.gpu.zeros((self.units, self.model.n, values, LANES), torch.float32)

    def prepare(self, name: str, shape: Shape, **values: object) -> Launch:
        """Returns a launch that has the network and this pass, besides these values."""
        model = self.model
        own = {
            "weights": model.weights,
            "couplings": model.couplings,
            "weights_per_instance": model.weights.shape[1],
            "units_per_instance": self.padded // LANES,
            "instances": model.instances,
            "width": model.link.width,
            "is_quantum": model.link.quantum,
        }
        buffers = ("spins", "energy", "log_prob", "transverse", "cost", "tape", "site_terms")
        own |= {name: getattr(self, name) for name in buffers}
        return self.gpu.prepare(name, shape, **self.wiring.arguments | own | values)

    def forward(
        self, draw: Draw, temperature: float = 0.0, is_given: bool = False, sharing: Tensor | None = None
    ) -> Launch:
        shape = Shape(self.units, self.wiring.level_warps, self.gpu.shared_words(self.model.n + 1))
        return self.prepare(
            "forward",
            shape,
            seed=draw.seed,
            step=draw.step,
            first_row=self.model.first_row,
            first_sample=draw.first,
            sharing=sharing,
            is_given=is_given,
            in_shared=shape.shared_words > 0,
            temperature=temperature,
        )

    def region_sums(
        self,
        regions: tuple[Tensor, Tensor],
        temperature: float,
        costs: Tensor,
        outer: Tensor | None,
        energies: Tensor | None,
    ) -> Launch:
        count = costs.shape[1]
        return self.prepare(
            "region_sums",
            Shape(self.units, warps_for(count)),
            by_region=regions[0],
            region_start=regions[1],
            regions=count,
            outer=outer,
            temperature=temperature,
            costs=costs,
            energies=energies,
        )

    def flip_ratios(self, log_ratios: Tensor | None, fields: Tensor | None) -> Launch:
        sums = self.for_each_site(2 + self.model.graph.hidden)
        shape = Shape(self.units, warps_for(self.model.n / 2))
        return self.prepare("flip_ratios", shape, sums=sums, log_ratios=log_ratios, fields=fields)

    def set_spins(self, spins: Tensor) -> None:
        """Packs spins [I, samples, n] of the problem's own order."""
        is_up = functional.pad((spins > 0)[..., self.wiring.order], (0, 1), value=True)
        by_lane = functional.pad(is_up, (0, 0, 0, self.padded - self.samples)).reshape(self.units, LANES, -1)
        self.spins.copy_((by_lane.int() << self._lanes[:, None]).sum(1, dtype=torch.int32))

    def get_spins(self) -> Tensor:
        """Returns the spins [I, samples, n] in the problem's own order."""
        return self.by_sample(2 * (self.spins[..., None] >> self._lanes & 1).float() - 1)

    def by_sample(self, values: Tensor) -> Tensor:
        """Rearranges [unit, sites, 32] as [I, samples, n], in the problem's own order."""
        in_order = values[:, self.wiring.position].view(self.model.instances, -1, self.model.n, LANES)
        return in_order.transpose(1, 2).flatten(2)[..., : self.samples].mT

    @property
    def _lanes(self) -> Tensor:
        return torch.arange(LANES, dtype=torch.int32, device=self.gpu.device)
