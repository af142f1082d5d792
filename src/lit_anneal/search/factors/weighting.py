"""Clause weighting, for any terms that are either met or broken."""

from collections.abc import Callable, Iterator

import numpy as np

from ...factor_graphs.links import links_of
from ...kernels.factors.walk import FEWEST, LOWEST, Scored, Walker, refresh, walk
from ...kernels.primitives.splitmix import next_seed
from ...problems.factors.energy import Factors
from ..base import SLICE_WORK, Arm, Slice
from ..elite import Found

_WORK = 5  # of the search's units, for each of the kernel's
_FIRST_PASSES = 300  # over the terms' variables, in a turn at level 0
_SOFT_STEPS, _MEMORIES = (0.1, 5.0), (0.05, 100.0)  # each turn draws its own; the second is for each term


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
    return Scored(links, is_hard, least, np.repeat(np.arange(len(sizes)), sizes), reach, flat)


def new_walker(model: Scored, state: np.ndarray, soft_step: float) -> Walker:
    terms, slots = len(model.is_hard), len(model.owner)
    walker = Walker(
        *(state.astype(np.int64), state.astype(np.int64), np.zeros(len(state), np.int64)),
        *(np.zeros(terms, np.int64), np.where(model.is_hard, 1.0, soft_step)),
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

    def __init__(self, energy: Factors, judged: Callable[[np.ndarray], Found]) -> None:
        self.model, self.sizes, self.judged = scored(energy), energy.space.sizes, judged

    def turn(self, level: int, stream: np.ndarray, work_left: Callable[[], float]) -> Iterator[Slice]:
        random, model, record = np.random.default_rng(next_seed(stream)), self.model, (np.inf, np.inf)
        soft_step, memory = (np.exp(random.uniform(*np.log(span))) for span in (_SOFT_STEPS, _MEMORIES))
        walker = new_walker(model, random.integers(0, self.sizes), soft_step)
        left = _FIRST_PASSES * 2**level * (len(model.links.variable) + len(self.sizes))
        while left > 0:
            work = min(left, SLICE_WORK // _WORK)
            walk(model, walker, soft_step, int(memory * len(model.is_hard)), work, stream)
            left, before, record = left - work, record, tuple(walker.energies[[FEWEST, LOWEST]])
            yield Slice(_WORK * work, self.judged(walker.best) if record < before else None)
