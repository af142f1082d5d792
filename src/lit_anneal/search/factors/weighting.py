"""Clause weighting, for any terms that are either met or broken."""

from collections.abc import Callable, Iterator

import numpy as np

from ...factor_graphs.links import links_of
from ...kernels.factors.walk import FEWEST, LOWEST, Scored, Walker, refresh, walk
from ...kernels.primitives.splitmix import next_seed
from ...problems.factors.energy import Factors
from ..base import SLICE_WORK, Arm, Slice
from ..elite import Found

_LEAST_MEMORY = 20
_WORK = 8  # of the search's units, for each of the kernel's
_CACHED_LINKS, _MOST_SLOWING = 100_000, 4  # a larger model waits for memory
_FIRST_PASSES = 500  # over the terms' variables, in a turn at level 0
# Each turn draws its own from these ranges. A soft term's rise is divided by a power of its weight.
_SOFT_RISES, _POWERS = (0.3, 4.0), (0.3, 1.0)
SHORT_MEMORY, LONG_MEMORY = (0.01, 0.06), (0.7, 15.0)  # rises for each term; the first suits random SAT


def scored(energy: Factors) -> Scored:
    """A term that both forbids and costs becomes two."""
    hard, soft = energy.hard[energy.arities[energy.hard] > 0], np.flatnonzero(energy.ranges > 0)
    links, is_hard = links_of(energy, np.append(hard, soft)), np.arange(len(hard) + len(soft)) < len(hard)
    unit, values = energy.ranges[soft].mean() if len(soft) else 1, np.append(energy.values, energy.forbids)
    links = links._replace(
        base=links.base + is_hard * len(energy.values),
        weight=np.where(is_hard, 1, links.weight / unit),
        values=values,
    )
    reach, sizes = np.zeros(len(is_hard), np.int64), energy.space.sizes
    terms = np.repeat(np.arange(len(reach)), np.diff(links.term_start))
    np.maximum.at(reach, terms, abs(links.stride) * (sizes[links.variable] - 1))
    places, bounds = np.arange(len(values)), np.flatnonzero(np.diff(values, prepend=np.nan, append=np.nan))
    run = np.searchsorted(bounds, places, "right")
    flat = np.minimum(places - bounds[run - 1], bounds[run] - 1 - places)
    least = np.append(np.zeros(len(hard)), energy.extents.least[soft] / unit)
    ranges = np.append(np.ones(len(hard)), energy.ranges[soft] / unit)
    return Scored(links, is_hard, least, ranges, np.repeat(np.arange(len(sizes)), sizes), reach, flat)


def new_walker(model: Scored, state: np.ndarray, rises: np.ndarray) -> Walker:
    terms, slots = len(model.is_hard), len(model.owner)
    walker = Walker(
        *(state.astype(np.int64), state.astype(np.int64), np.zeros(len(state), np.int64)),
        *(np.zeros(terms, np.int64), rises.copy(), rises),
        *(np.zeros(slots), np.zeros(slots, np.int64), np.zeros(slots, bool)),
        *(
            np.zeros((2, terms), np.int64),
            np.zeros(terms, np.int64),
            np.zeros(6, np.int64),
            np.full(3, np.inf),
        ),
    )
    refresh(model, walker)
    return walker


class Weighting(Arm):
    """It wins where nearly every term can be met: SAT, colouring, covering."""

    def __init__(
        self, model: Scored, memories: tuple[float, float], judged: Callable[[np.ndarray], Found]
    ) -> None:
        self.model = model
        self.memories = memories
        self.sizes = np.diff(model.links.slot)
        self.judged = judged

    def turn(self, level: int, stream: np.ndarray, work_left: Callable[[], float]) -> Iterator[Slice]:
        random, model, record = np.random.default_rng(next_seed(stream)), self.model, (np.inf, np.inf)
        rise, memory = (np.exp(random.uniform(*np.log(span))) for span in (_SOFT_RISES, self.memories))
        rises = np.where(model.is_hard, 1, rise * model.ranges ** -random.uniform(*_POWERS))
        walker = new_walker(model, random.integers(0, self.sizes), rises)
        left = _FIRST_PASSES * 2**level * (len(model.links.variable) + len(self.sizes))
        unit = int(_WORK * np.clip(len(model.links.variable) / _CACHED_LINKS, 1, _MOST_SLOWING))
        while left > 0:
            work = min(left, SLICE_WORK // unit)
            walk(model, walker, int(_LEAST_MEMORY + memory * len(model.is_hard)), work, stream)
            left, before, record = left - work, record, tuple(walker.energies[[FEWEST, LOWEST]])
            found = self.judged(walker.best) if record < before else None
            yield Slice(unit * (work + 2 * len(model.links.variable) * bool(found)), found)
