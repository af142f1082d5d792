"""What a classical step earned is never credited to the annealer, and never overrules a user's ansatz."""

import csv
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import energies, instance

import lit_anneal
from lit_anneal import Ansatz, Samples
from lit_anneal.runs import runner
from lit_anneal.studies.grid import grid, record_cells
from lit_anneal.studies.summary import write_summary
from lit_anneal.util.errors import InputWarning

QUENCH = {"protocol": "sa", "n_annealing": 1, "n_warmup": 0, "n_train": 1, "runs": 1}


def test_without_the_polish_the_answer_is_the_annealers_own():
    problem = instance("chain", 300)
    polished, own = (lit_anneal.solve(problem, polish=flag, **QUENCH).instances[0] for flag in (True, False))
    assert (polished.found_by, own.found_by) == ("polish", "sa")
    assert polished.best_energy < own.best_energy == pytest.approx(polished.unpolished_energy)


def test_a_sweep_counts_the_polish_apart_and_keeps_numbers_as_numbers(train):
    settings = {"protocol": "sa", "anneal.n_annealing": 1, "anneal.n_warmup": 0, "anneal.n_train": 1}
    settings |= {
        "problem.kind": "chain",
        "problem.couplings": "ferro",
        "problem.size": 20,
        "baseline.runs": 1,
    }
    cells = grid(
        settings | {"anneal.temperature": 1e4, "baseline.final": 1e4}, {"problem.field": [-3.5, 3.5]}
    )
    Path("sweep").mkdir()
    record_cells(Path("sweep"), cells, {})
    for cell in cells:
        assert train(*cell.arguments(Path("sweep")))[0] == 0
    with write_summary(Path("sweep")).open() as file:
        rows = list(csv.DictReader(file))
    assert [row["problem.field"] for row in rows] == ["-3.5", "3.5"]
    assert ["-3.5" in cell.folder(Path("sweep")).path.name for cell in cells] == [True, False]
    for row in rows:
        assert (row["solved_share"], row["time_to_solution"]) == ("0.0", "inf")
        assert row["polished_solved_share"] == "1.0"
    cells[0].folder(Path("sweep")).path.rename(Path("sweep", cells[0].name))  # as earlier releases named it
    assert cells[0].folder(Path("sweep")).result.exists()


class FirstSpinDown(Ansatz):
    """Independent spins, of which the first is never up."""

    def __init__(self, problems, mask=-torch.inf):
        super().__init__(problems[0].n)
        self.logits = torch.nn.Parameter(torch.zeros(1, 1, self.n))
        self.mask = torch.tensor([mask] + [0.0] * (self.n - 1))

    def log_prob(self, spins):
        return torch.nn.functional.logsigmoid(spins * (self.logits + self.mask)).sum(2)

    def sample(self, draw):
        spins = torch.where(self.uniforms(draw) < (self.logits + self.mask).sigmoid(), 1.0, -1.0)
        return Samples(spins, self.log_prob(spins))


@pytest.mark.parametrize("mask", [-torch.inf, -1e4])
def test_no_state_is_returned_that_a_users_ansatz_rules_out(mask):
    problem = instance("sk", 5, field=4.0)
    result = lit_anneal.solve(
        problem,
        ansatz=lambda problems: FirstSpinDown(problems, mask),
        n_annealing=10,
        n_warmup=0,
        keep_best=6,
    )
    answer = result.instances[0]
    assert answer.best_energy == pytest.approx(energies(problem)[:16].min())
    assert [each["state"][0] for each in answer.alternatives] == [-1] * 6
    assert any("the ansatz rules out" in note for note in answer.notes)


def test_populations_measure_where_the_network_draws_nothing_allowed():
    table = np.array([[np.inf, np.inf], [0.0, 1.0]])  # the first variable must be up
    problem = lit_anneal.from_factors([2, 2], [((0, 1), table)])
    options = {"final_temperature": 1.0, "n_annealing": 2, "n_warmup": 0}
    answer = lit_anneal.solve(problem, ansatz=FirstSpinDown, **options).instances[0]
    assert answer.thermal.log_z == pytest.approx(np.log(1 + np.exp(-1)), abs=0.02)
    assert (answer.feasible, answer.found_by, answer.solved_unpolished) == (True, "pa", False)
    assert any("population annealing, a classical method" in note for note in answer.notes)


def test_a_limit_that_was_not_kept_is_reported(monkeypatch, set_clock):
    monkeypatch.setattr(runner, "LATENESS", runner.Lateness())
    for tick, is_late in ((0.002, False), (0.4, True)):
        set_clock(iter(np.arange(0, 1e5 * tick, tick).tolist()).__next__)
        with warnings.catch_warnings(record=True, action="always", category=InputWarning) as caught:
            lit_anneal.solve(instance("sk", 8), protocol="sa", time_limit=1)
        assert any("time_limit=1 could not be kept" in str(each.message) for each in caught) == is_late
