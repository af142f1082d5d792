"""Folds a lattice protein, and draws its best fold beside its heat capacity.

The chain is written as turns, and a rule keeps it from crossing itself. So the network draws only real
folds, and its ln Z counts nothing else.
"""

import matplotlib.pyplot as plt
import torch
from torch import Tensor

import lit_anneal

SEQUENCE = "HPHPPHHPHPPHPHHPPHPH"
WIDTH = 128  # of the grid, so that one number names a point; a chain must be shorter than half of it
MOVES = torch.tensor([1, WIDTH, -1, -WIDTH], dtype=torch.int16)  # east, north, west, south
TURNS = torch.tensor([-1, 0, 1])  # right, straight on, left
FIRST_TWO = torch.tensor([0, 1], dtype=torch.int16)

State = tuple[Tensor, Tensor]  # the beads' points so far [B, beads], and the chain's heading [B]


class SelfAvoiding:
    """Is the rule, which allows only the turns that lead to a free point."""

    def start(self, count: int) -> State:
        return FIRST_TWO.repeat(count, 1), torch.zeros(count, dtype=torch.long)

    def allowed(self, state: State, site: int) -> Tensor:
        points, heading = state
        targets = points[:, -1:] + MOVES[(heading[:, None] + TURNS) % 4]
        return (targets[..., None] != points[:, None]).all(2)

    def advance(self, state: State, site: int, values: Tensor) -> State:
        points, heading = state
        heading = (heading + TURNS[values.long()]) % 4
        return torch.cat([points, points[:, -1:] + MOVES[heading, None]], 1), heading


def points_of(turns: Tensor) -> Tensor:
    headings = TURNS[turns.long()].cumsum(1) % 4
    return torch.cat([FIRST_TWO.repeat(len(turns), 1), 1 + MOVES[headings].cumsum(1, dtype=torch.int16)], 1)


def protein(sequence: str) -> lit_anneal.Problem:
    """Returns the HP model: each contact between two H beads, off the chain, lowers the energy by 1."""
    beads = torch.tensor([k for k, letter in enumerate(sequence) if letter == "H"])
    first, second = torch.combinations(beads).T
    may_touch = (second - first > 1) & ((second - first) % 2 == 1)

    def contacts(turns: Tensor) -> Tensor:
        points = points_of(turns)
        distance = (points[:, first[may_touch]] - points[:, second[may_touch]]).abs()
        return -((distance == 1) | (distance == WIDTH)).sum(1)

    return lit_anneal.from_function(contacts, len(sequence) - 2, states=3, allowed=SelfAvoiding())


def draw_fold(axes: plt.Axes, sequence: str, turns: list[float]) -> None:
    y, x = divmod(points_of(torch.tensor([turns]))[0].numpy() + WIDTH // 2, WIDTH)
    axes.plot(x, y, color="grey", zorder=0)
    axes.scatter(
        x, y, 220, ["black" if letter == "H" else "white" for letter in sequence], edgecolors="black"
    )
    axes.set_aspect("equal")
    axes.margins(0.15)
    axes.axis("off")


if __name__ == "__main__":
    temperatures = [1.0, 0.7, 0.55, 0.45, 0.37, 0.3, 0.25]
    result = lit_anneal.solve(
        protein(SEQUENCE), final_temperature=temperatures[-1], measure_at=temperatures, time_limit=40
    )
    print(result.summary())
    answer = result.instances[0]
    curve = answer.thermal_curve
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
    draw_fold(left, SEQUENCE, answer.best_state)
    left.set_title(f"The best fold, of energy {answer.best_energy:g} (H is black)")
    right.errorbar(
        [point.temperature for point in curve],
        [point.heat_capacity for point in curve],
        [point.heat_capacity_error for point in curve],
        marker="o",
    )
    right.set(xlabel="temperature", ylabel="heat capacity", title="The chain collapses as it cools")
    figure.savefig("lattice_protein.png", dpi=120)
