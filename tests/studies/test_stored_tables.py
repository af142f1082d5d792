"""The anneals and means that the manual ships belong to today's `long` cells, and agree."""

import csv

import pytest
from helpers import ROOT

from lit_anneal.studies.anneals import read_table, summarise_table
from lit_anneal.studies.paper import EXPERIMENTS, Scale
from lit_anneal.studies.paper_figures import FIGURES_OF_TABLES

RESULTS = ROOT / "docs" / "results"


@pytest.mark.parametrize("name", FIGURES_OF_TABLES)
def test_the_stored_means_are_those_of_the_stored_anneals(name):
    cells = EXPERIMENTS[name](Scale("long", ROOT))
    table = read_table(RESULTS / "anneals" / f"{name}.csv")
    assert table and set(table) <= {cell.name for cell in cells}
    with (RESULTS / f"{name}.csv").open(encoding="utf-8", newline="") as file:
        stored = [float(row["typical_residual"] or 0) for row in csv.DictReader(file)]
    recomputed = [row["typical_residual"] or 0 for row in summarise_table(table, cells)]
    assert stored == pytest.approx(recomputed, rel=0.01)
