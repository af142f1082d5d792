"""Clause weighting, for any terms that are either met or broken."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...factor_graphs.links import links_of
from ...kernels.factors.walk import FEWEST, LOWEST, FactorWalker, Scored, refresh, walk
from ...kernels.primitives.splitmix import next_seed
from ...problems.factors.energy import Factors
from ..base import SLICE_WORK, Arm, Slice
from ..elite import Found


@dataclass(frozen=True)
class WeightingTuning:
    """Sets the walk that raises the weights of broken terms."""

    least_memory: int = 20  # rises that it remembers, however few the terms are
    work: int = 8  # of the search's units, for each of the kernel's
    cached_links: int = 100_000  # a larger model waits for memory,
    most_slowing: int = 4  # and is up to this many times slower
    first_passes: int = 500  # over the terms' variables, in a turn at level 0
    soft_rises: tuple[float, float] = (0.3, 4.0)  # each turn draws a soft term's rise from this range,
    # And from this one the power of its weight that divides the rise.
    powers: tuple[float, float] = (0.3, 1.0)


TUNING = WeightingTuning()
SHORT_MEMORY = (0.01, 0.06)  # rises for each term, which suits random SAT
LONG_MEMORY = (0.7, 15.0)


def scored(energy: Factors) -> Scored:
    """Lays the terms out for the walk. A term that both forbids and costs becomes two."""
    hard = energy.hard[energy.arities[energy.hard] > 0]
    soft = np.flatnonzero(energy.ranges > 0)
    links = links_of(energy, np.append(hard, soft))
    is_hard = np.arange(len(hard) + len(soft)) < len(hard)
    unit = energy.ranges[soft].mean() if len(soft) else 1
    values = np.append(energy.values, energy.forbids)
    links = links._replace(
        base=links.base + is_hard * len(energy.values),
        weight=np.where(is_hard, 1, links.weight / unit),
        values=values,
    )
    reach = np.zeros(len(is_hard), np.int64)
    sizes = energy.space.sizes
    terms = np.repeat(np.arange(len(reach)), np.diff(links.term_start))
    np.maximum.at(reach, terms, abs(links.stride) * (sizes[links.variable] - 1))
    places = np.arange(len(values))
    bounds = np.flatnonzero(np.diff(values, prepend=np.nan, append=np.nan))
    run = np.searchsorted(bounds, places, "right")
    flat = np.minimum(places - bounds[run - 1], bounds[run] - 1 - places)
    least = np.append(np.zeros(len(hard)), energy.extents.least[soft] / unit)
    ranges = np.append(np.ones(len(hard)), energy.ranges[soft] / unit)
    return Scored(links, is_hard, least, ranges, np.repeat(np.arange(len(sizes)), sizes), reach, flat)


def new_walker(model: Scored, state: np.ndarray, rises: np.ndarray) -> FactorWalker:
    terms = len(model.is_hard)
    slots = len(model.owner)
    walker = FactorWalker(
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
    """Walks with rising weights on broken terms.

    It wins where nearly every term can be met: SAT, colouring, covering.
    """

    def __init__(
        self, model: Scored, memories: tuple[float, float], judged: Callable[[np.ndarray], Found]
    ) -> None:
        self.model = model
        self.memories = memories
        self.sizes = np.diff(model.links.slot)
        self.judged = judged

    def turn(self, level: int, stream: np.ndarray, work_left: Callable[[], float]) -> Iterator[Slice]:
        random = np.random.default_rng(next_seed(stream))
        model = self.model
        record = (np.inf, np.inf)
        rise, memory = (np.exp(random.uniform(*np.log(span))) for span in (TUNING.soft_rises, self.memories))
        rises = np.where(model.is_hard, 1, rise * model.ranges ** -random.uniform(*TUNING.powers))
        walker = new_walker(model, random.integers(0, self.sizes), rises)
        left = TUNING.first_passes * 2**level * (len(model.links.variable) + len(self.sizes))
        unit = int(
            TUNING.work * np.clip(len(model.links.variable) / TUNING.cached_links, 1, TUNING.most_slowing)
        )
        while left > 0:
            work = min(left, SLICE_WORK // unit)
            walk(model, walker, int(TUNING.least_memory + memory * len(model.is_hard)), work, stream)
            left = left - work
            before = record
            record = tuple(walker.energies[[FEWEST, LOWEST]])
            found = self.judged(walker.best) if record < before else None
            judging_work = 2 * len(model.links.variable) if found else 0
            yield Slice(unit * (work + judging_work), found)
