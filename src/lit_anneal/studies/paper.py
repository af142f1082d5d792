"""The paper's experiments as sweeps, at its own scale or at ones that two cores can finish."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..exact.ground import PUBLISHED_SK100
from .grid import Cell, grid
from .summary import LENGTH

SCALES = ("quick", "long", "paper")

_UP_TO_1024 = (16, 64, 256, 1024)
_UP_TO_4096 = (*_UP_TO_1024, 4096)
_UP_TO_16384 = (*_UP_TO_4096, 16384)


class Scale(NamedTuple):
    """Says how large a study is.

    `long` has the paper's longest anneals, on a few instances; `quick` has short ones.
    """

    name: str
    plugins: Path  # the folder that holds reinitialise.py

    def pick(self, quick: Any, long: Any, paper: Any) -> Any:
        return (quick, long, paper)[SCALES.index(self.name)]

    def _final_samples(self, preset: str, length: int) -> int:
        """Returns the number of final samples.

        `long` draws a million only where a residual can be small enough to need them.
        """
        is_fine = preset == "chain" or (length >= 4096 and preset != "ea40")
        return self.pick(10**4, 10**6 if is_fine else 10**5, 10**6)

    def cells(
        self,
        preset: str,
        protocols: Sequence[str],
        quick_lengths: Sequence[int],
        long_lengths: Sequence[int] = _UP_TO_16384,
        **axes: Sequence[Any],
    ) -> list[Cell]:
        """Lists the cells of one protocol.

        `axes` are problem keys. Instances share a cell, unless their seeds are an axis.
        """
        instances = 1 if "seed" in axes else self.pick(3, 5 if preset == "wishart32" else 3, 25)
        named = {f"problem.{name}": values for name, values in axes.items()} | {"protocol": protocols}
        cells = []
        for length in self.pick(quick_lengths, long_lengths, [2**k for k in range(4, 15)]):
            common = {"config": f"paper/{preset}", "problem.instances": instances}
            common["eval.samples"] = self._final_samples(preset, length)
            cells += grid(common, named | {LENGTH: [length]})
        return cells


def chains(scale: Scale) -> list[Cell]:
    axes = {"couplings": ["uniform", "pm1"], "size": scale.pick([32], [32, 64, 128], [32, 64, 128])}
    return [
        *scale.cells("chain", ["vca"], _UP_TO_4096, _UP_TO_4096, **axes),
        *scale.cells("chain", ["vqa"], _UP_TO_1024, _UP_TO_1024, **axes),
    ]


def edwards_anderson(scale: Scale) -> list[Cell]:
    """Lists the study's cells. The dearest runs have a cell for each instance."""
    large, small = (scale.pick([1], seeds, range(1, 26)) for seeds in ([1], [1, 2, 3]))
    return [
        *scale.cells("ea40", ["vca"], (16, 256), size=[40], seed=large),
        *scale.cells("ea10", ["vqa", "rvqa"], (256,), size=[10], seed=small),
        *scale.cells("ea10", ["vca"], _UP_TO_1024, size=[10]),
        *scale.cells("ea10", ["cqo"], (64, 1024), _UP_TO_4096, size=[10]),
        *scale.cells("ea10", scale.pick([], ["sa", "sqa"], []), (), size=[10]),
        *scale.cells("ea40", ["sa", "sqa"], _UP_TO_1024, size=[40], **scale.pick({}, {"seed": large}, {})),
    ]


def fully_connected(scale: Scale) -> list[Cell]:
    seeds = list(PUBLISHED_SK100)[: scale.pick(3, 5, 25)]
    cells = [
        *scale.cells("sk100", ["vca", "sa", "sqa"], (64, 1024), kind=["sk"], seed=seeds),
        *scale.cells(
            "wishart32", ["vca", "sa", "sqa"], (64, 1024, 4096), kind=["wishart"], alpha=[0.5, 0.25]
        ),
    ]
    # All 50 runs of a long SA can be optimal, and one residual at the floor would set a mean of five.
    more_runs = scale.pick([], [("baseline.runs", "1000")], [])
    return [
        Cell(cell.labels, cell.settings + more_runs) if cell.labels["protocol"] == "sa" else cell
        for cell in cells
    ]


def adiabaticity(scale: Scale) -> list[Cell]:
    """Lists the study's cells. The paper's own scale is small enough for both."""
    cells = []
    for parameters, plugin in (
        ("transferred", "[]"),
        ("reinitialised", f"{scale.plugins}/reinitialise.py:Reinitialise"),
    ):
        common = {"config": "paper/adiabatic", "eval.samples": 1000, "callbacks": plugin, "log.rows": 1224}
        for cell in grid(common, {"protocol": ["vqa", "vca"]}):
            cells.append(Cell(cell.labels | {"parameters": parameters}, cell.settings))
    return cells


def cell_comparisons(scale: Scale) -> list[Cell]:
    variants: dict[tuple[str, str], dict[str, Any]] = {
        ("tensor", "tensorized"): {},
        ("tensor", "vanilla"): {"model.kind": "vanilla1d"},
        ("sharing", "unshared"): {},
        ("sharing", "shared"): {"model.share_weights": True},
        ("dilated", "dilated"): {},
        ("dilated", "tensorized"): {"model.kind": "tensor1d", "model.layers": 1, "model.hidden": 40},
    }
    shortened = {
        "tensor": {"problem.instances": 1, "anneal.n_warmup": 1499},
        "sharing": {"anneal.n_warmup": 2999},
    }
    cells = []
    for (comparison, model), settings in variants.items():
        common = {"config": f"paper/cells_{comparison}", "problem.instances": 3, **settings}
        common |= scale.pick(shortened.get(comparison, {}), {}, {})
        cells.append(Cell({"comparison": comparison, "model": model}, grid(common, {})[0].settings))
    return cells


EXPERIMENTS: dict[str, Callable[[Scale], list[Cell]]] = {
    "chains": chains,
    "ea": edwards_anderson,
    "dense": fully_connected,
    "adiabaticity": adiabaticity,
    "cells": cell_comparisons,
}
