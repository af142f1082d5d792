"""Draws a state on its lattice."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ..problems.energy import Lattice
from ..problems.geometry import Geometry
from ..problems.pairwise.energy import Pairwise
from ..problems.places import square_lattice
from ..problems.problem import Problem

_MOST_BONDS = 20_000  # that are drawn


def _draw_spins(axes: Axes, energy: Pairwise, lattice: Lattice, spins: np.ndarray) -> None:
    axes.imshow(spins.reshape(lattice.rows, lattice.columns), cmap="Blues", vmin=-1.3, vmax=3.5)
    broken = energy.couplings * spins[energy.edges].prod(0) < 0
    ends = np.stack(np.divmod(energy.edges[:, broken].T, lattice.columns)[::-1], -1).astype(float)
    step = ends[:, 1] - ends[:, 0]
    wraps = np.abs(step).max(1, initial=0) > 1  # a periodic bond is drawn as a stub over the edge
    ends[wraps, 1] = ends[wraps, 0] - 0.5 * np.sign(step[wraps])
    axes.add_collection(
        LineCollection(list(ends), colors="crimson", linewidths=min(2.5, 40 / lattice.columns))
    )
    axes.set(title=f"best state (blue is up), {broken.sum()} broken bonds", xticks=[], yticks=[])


def _draw_sites(axes: Axes, problem: Problem, geometry: Geometry, values: np.ndarray) -> None:
    """Draws the sites, and the bonds between near ones. Beyond two dimensions it shows the first layer."""
    positions = np.pad(geometry.positions, ((0, 0), (0, 1)))
    is_shown = np.isclose(positions[:, 2:], positions[0, 2:], 0, geometry.spacing / 2).all(1)
    points = positions[:, :2]
    title = "best state" if is_shown.all() else "best state, first layer"
    if problem.hamiltonian.has_couplings and not problem.fixed and problem.pairwise.bonds <= _MOST_BONDS:
        edges = problem.edges
        is_near = np.linalg.norm(np.diff(points[edges], axis=0)[0], axis=1) < 1.1 * geometry.spacing
        is_drawn = is_near & is_shown[edges].all(0)
        is_broken = problem.couplings * np.where(values > 0, 1, -1)[edges].prod(0) < 0
        colours = np.where(is_broken[is_drawn], "crimson", "silver").tolist()
        axes.add_collection(LineCollection(list(points[edges[:, is_drawn].T]), colors=colours, linewidths=1))
        title += f" (blue is up), {is_broken.sum()} broken bonds"
    size = min(
        150, (150 * geometry.spacing / max(np.ptp(points[is_shown], axis=0).max(), geometry.spacing)) ** 2
    )
    colouring: dict[str, Any] = {"c": values[is_shown], "cmap": "viridis"}
    if problem.space.are_spins:
        colouring = {"c": np.where(values[is_shown] > 0, "C0", "white")}
    axes.scatter(
        points[is_shown, 0],
        points[is_shown, 1],
        s=size,
        edgecolors="grey",
        linewidths=0.5,
        zorder=2,
        **colouring,
    )
    axes.set(title=title, aspect="equal")
    axes.set_axis_off()


def draw_state(axes: Axes, problem: Problem, values: np.ndarray) -> None:
    if lattice := square_lattice(problem):
        _draw_spins(axes, problem.pairwise, lattice, np.where(values > 0, 1, -1))
    elif problem.geometry:
        _draw_sites(axes, problem, problem.geometry, values)
