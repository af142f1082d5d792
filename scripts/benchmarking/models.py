"""Scheduling, routing and packing problems, as constrained models and as penalty QUBOs."""

import itertools
from pathlib import Path

import dimod
import numpy as np


def one_hot_model(rows: int, columns: int, is_permutation: bool) -> dimod.ConstrainedQuadraticModel:
    """Variables (row, column), with one set in each row."""
    model = dimod.ConstrainedQuadraticModel()
    model.add_variables("BINARY", itertools.product(range(rows), range(columns)))
    for row in range(rows):
        model.add_constraint([((row, column), 1) for column in range(columns)], "==", 1, f"row {row}")
    for column in range(columns if is_permutation else 0):
        model.add_constraint([((row, column), 1) for row in range(rows)], "==", 1, f"column {column}")
    return model


def assignment(costs: np.ndarray) -> dimod.ConstrainedQuadraticModel:
    model = one_hot_model(len(costs), len(costs), True)
    model.set_objective(list(np.ndenumerate(costs)))
    return model


def quadratic_assignment(flow: np.ndarray, distance: np.ndarray) -> dimod.ConstrainedQuadraticModel:
    """The sum over ordered pairs of flow[i, j] distance[p(i), p(j)]."""
    model = one_hot_model(len(flow), len(flow), True)
    pairs = list(zip(*np.nonzero(distance)))
    model.set_objective(
        [
            ((int(i), int(a)), (int(j), int(b)), flow[i, j] * distance[a, b])
            for i, j in zip(*np.nonzero(flow))
            for a, b in pairs
            if i != j and a != b
        ]
    )
    return model


def tour(distance: np.ndarray) -> dimod.ConstrainedQuadraticModel:
    return quadratic_assignment(np.roll(np.eye(len(distance)), 1, 1), distance)


def colouring(edges: list[tuple[int, int]], colours: int) -> dimod.ConstrainedQuadraticModel:
    """The objective counts the conflicts."""
    model = one_hot_model(max(map(max, edges)) + 1, colours, False)
    model.set_objective([((u, colour), (v, colour), 1) for u, v in edges for colour in range(colours)])
    return model


def independent_set(edges: list[tuple[int, int]]) -> dimod.ConstrainedQuadraticModel:
    model = dimod.ConstrainedQuadraticModel()
    model.set_objective(dimod.BQM(dict.fromkeys(range(max(map(max, edges)) + 1), -1), {}, 0, "BINARY"))
    for u, v in edges:
        model.add_constraint([(u, 1), (v, 1)], "<=", 1, f"{u}-{v}")
    return model


def knapsack(items: int, limits: int, seed: int) -> dimod.ConstrainedQuadraticModel:
    """Values go with the weights, as in Chu and Beasley's hard instances."""
    random = np.random.default_rng(seed)
    model = dimod.ConstrainedQuadraticModel()
    weights = random.integers(1, 1000, (limits, items))
    values = (weights.mean(0) + 500 * random.random(items)).round()
    model.set_objective(dimod.BQM(dict(enumerate(-values)), {}, 0, "BINARY"))
    for number, row in enumerate(weights):
        model.add_constraint(list(enumerate(row)), "<=", row.sum() // 2, f"limit {number}")
    return model


def market_split(rows: int, seed: int) -> dimod.ConstrainedQuadraticModel:
    """Equalities with a planted solution, and no objective."""
    random = np.random.default_rng(seed)
    model = dimod.ConstrainedQuadraticModel()
    weights = random.integers(0, 100, (rows, 10 * (rows - 1)))
    planted = random.integers(0, 2, 10 * (rows - 1))
    model.add_variables("BINARY", range(len(planted)))
    for number, row in enumerate(weights):
        model.add_constraint(list(enumerate(row)), "==", row @ planted, f"split {number}")
    return model


def penalty_qubo(model: dimod.ConstrainedQuadraticModel, penalty: float, seed: int = 0) -> dimod.BQM:
    """With shuffled, anonymous labels."""
    bqm = dimod.cqm_to_bqm(model, penalty)[0]
    order = np.random.default_rng(seed).permutation(len(bqm.variables)).tolist()
    return bqm.relabel_variables({label: f"x{k}" for label, k in zip(bqm.variables, order)}, inplace=False)


def rounded_distances(points: np.ndarray) -> np.ndarray:
    return np.floor(np.linalg.norm(points[:, None] - points, axis=2) + 0.5)


def read_cities(path: Path) -> np.ndarray:
    """The distances of a TSPLIB file of the type EUC_2D."""
    numbers = path.read_text().partition("NODE_COORD_SECTION")[2].replace("EOF", "").split()
    return rounded_distances(np.array(numbers, float).reshape(-1, 3)[:, 1:])


def read_qap(path: Path) -> np.ndarray:
    size, *numbers = path.read_text().split()
    return np.array(numbers[-2 * int(size) ** 2 :], float).reshape(2, int(size), int(size))


def read_edges(path: Path) -> list[tuple[int, int]]:
    """Of a DIMACS graph, each once and from 0."""
    ends = (sorted(map(int, line.split()[1:3])) for line in path.read_text().splitlines() if line[:2] == "e ")
    return sorted({(u - 1, v - 1) for u, v in ends})
