"""From a file to its optimum, with default settings."""

import csv
from pathlib import Path

import numpy as np
import pytest
from helpers import PUBLIC_INSTANCES, energies

import lit_anneal


def frustrated_loops(n, loops, seed):
    """Couplings and their ground energy: a hidden state breaks one bond of each loop, as any must."""
    random, couplings = np.random.default_rng(seed), np.zeros((n, n))
    hidden = random.choice([-1, 1], n)
    for _ in range(loops):
        sites = random.choice(n, 5, replace=False)
        couplings[sites, np.roll(sites, 1)] += [-1, 1, 1, 1, 1] * hidden[sites] * hidden[np.roll(sites, 1)]
    return couplings + couplings.T, -3.0 * loops


def test_the_planted_energy_is_the_optimum():
    couplings, ground = frustrated_loops(12, 9, seed=0)
    assert energies(lit_anneal.from_couplings(couplings)).min() == ground


@pytest.mark.parametrize("protocol", ["vca", "sa"])
@pytest.mark.parametrize("format", ["ising", "maxcut", "biqmac"])
def test_planted_files_reach_their_optimum(format, protocol):
    couplings, ground = frustrated_loops(40, 12, seed=1)
    total = couplings.sum() / 2
    # With s = 2 x - 1, H = -2 x.J.x + 2 x.J.1 - total; with weights -J, the cut is -(H + total) / 2.
    matrix, optimum = {
        "ising": (couplings, ground),
        "maxcut": (-couplings, -(ground + total) / 2),
        "biqmac": (2 * np.diag(couplings.sum(1)) - 2 * couplings, ground + total),
    }[format]
    rows = [f"{i + 1} {j + 1} {matrix[i, j]}\n" for i, j in np.argwhere(np.triu(matrix))]
    Path("planted.txt").write_text("".join([f"40 {len(rows)}\n"] * (format != "ising") + rows))
    result = lit_anneal.solve(lit_anneal.load("planted.txt", format), protocol=protocol, n_annealing=400)
    assert result.best_objective == optimum


def proven_optima():
    if not PUBLIC_INSTANCES.is_dir():
        return []
    with (PUBLIC_INSTANCES / "index.tsv").open() as file:
        return [row for row in csv.DictReader(file, delimiter="\t") if row["proven"] == "yes"]


@pytest.mark.parametrize("row", proven_optima(), ids=lambda row: row["file"])
def test_public_files_reach_their_proven_optimum(row):
    name, _, number = row["file"].partition("#")
    sense = "max" if row["objective"].startswith("max") else "min"
    problem = lit_anneal.load_all(PUBLIC_INSTANCES / name, row["format"], sense=sense)[int(number or 1) - 1]
    assert lit_anneal.solve(problem).best_objective == pytest.approx(float(row["best"]), rel=1e-7)
