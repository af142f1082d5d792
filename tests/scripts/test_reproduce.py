"""Which cells `scripts/reproduce.py --only` runs."""

import runpy
import sys

import pytest
from helpers import ROOT


@pytest.fixture
def reproduce(monkeypatch, capsys):
    """The script's status and errors, and the labels that it hands to each sweep."""

    def run(*arguments):
        swept = {}

        def run_sweep(sweep, cells, launcher, say):
            swept[sweep.name] = [tuple(cell.labels.values()) for cell in cells]
            return 0

        monkeypatch.setattr("lit_anneal.studies.sweep.run_sweep", run_sweep)
        monkeypatch.setattr(sys, "argv", ["reproduce.py", *arguments])
        with pytest.raises(SystemExit) as stop:
            runpy.run_path(str(ROOT / "scripts" / "reproduce.py"), run_name="__main__")
        return stop.value.code, capsys.readouterr().err, swept

    return run


def test_only_the_chosen_cells_of_any_experiment_run(reproduce):
    status, _, swept = reproduce("all", "--only", "protocol=cqo")
    assert (status, swept) == (0, {"ea-quick": [("10", "cqo", "64"), ("10", "cqo", "1024")]})
    status, _, swept = reproduce("adiabaticity", "--only", "protocol=vca", "--only", "parameters=transferred")
    assert (status, swept) == (0, {"adiabaticity-quick": [("vca", "transferred")]})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["all", "--only", "protocl=sa"], "no cell has the label 'protocl'"),
        (["ea", "--only", "protocol=sa,sqq"], "no cell has protocol 'sqq'; its values are vca, vqa"),
        (["ea", "--only", "protocol=vqa", "--only", "problem.size=40"], "vqa and problem.size=40 together"),
    ],
)
def test_a_mistyped_choice_is_refused_before_any_cell_runs(reproduce, arguments, message):
    status, errors, swept = reproduce(*arguments)
    assert status and message in errors and not swept
