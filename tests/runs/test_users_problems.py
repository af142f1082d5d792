"""`problem.kind=FILE.py:function` makes a run's problems."""

import itertools
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import read_result

import lit_anneal
from lit_anneal.engine.loop import RunLoop
from lit_anneal.studies.cli import sweep_main

SOURCE = """
import pathlib

import numpy as np

import lit_anneal

pathlib.Path("ran").touch()


def weights(size, seed):
    return np.random.default_rng(seed).uniform(1, 2, size)


def ring(size, seed, strength=1.0):
    bonds = {(k, (k + 1) % size): -strength * w for k, w in enumerate(weights(size, seed))}
    return lit_anneal.from_ising({}, bonds)


def careless(size, seed):
    return lit_anneal.from_couplings(np.triu(np.random.randn(size, size), 1))


def unrepeatable(size, seed):
    return ring(size, None)


def apart(size, seed):
    import torch

    gains = torch.tensor(weights(size, seed))

    def no_two_in_a_row(earlier):
        may_be_up = (earlier[:, -1:] < 0).all(1)
        return torch.stack([torch.ones_like(may_be_up), may_be_up], 1)

    return lit_anneal.from_function(lambda s: -((s > 0) * gains).sum(1), size, allowed=no_two_in_a_row)


def quantum(size, seed):
    return lit_anneal.from_pauli([(p, (k, k + 1), 1.0) for k in range(size - 1) for p in ("XX", "YY", "ZZ")])


def nothing(size, seed):
    pass
"""
BRIEF = ["anneal.n_warmup=5", "anneal.n_annealing=12", "train.samples=64", "eval.samples=64"]


@pytest.fixture(autouse=True)
def own_file():
    Path("own.py").write_text(SOURCE)


def weights(size, seed):
    return np.random.default_rng(seed).uniform(1, 2, size)


def best_apart(size, seed):
    choices = [
        each for each in itertools.product((0, 1), repeat=size) if (1, 1) not in itertools.pairwise(each)
    ]
    return -max(np.array(choices) @ weights(size, seed))


def energies(folder):
    return [each["best_energy"] for each in read_result(folder)["instances"]]


def stopped(train, monkeypatch, *arguments):
    with monkeypatch.context() as patch:
        patch.setattr(RunLoop, "stop_signal", 15)
        status, _, errors = train(*arguments, "out=run")
    assert status == 143
    Path("ran").unlink()
    return errors


def test_each_seed_gives_an_instance_with_the_arguments(train):
    settings = ["problem.size=5", "problem.seed=3", "problem.instances=2", "problem.args.strength=2"]
    assert train("problem.kind=own.py:ring", *settings, "protocol=search", "out=run")[0] == 0
    assert energies("run") == pytest.approx([-2 * weights(5, seed).sum() for seed in (3, 4)])
    assert [each["name"] for each in read_result("run")["instances"]] == ["ring-5-seed3", "ring-5-seed4"]


def test_a_function_that_uses_numpys_global_generator_repeats_itself():
    before = np.random.get_state()[1].copy()
    first, again, other = (lit_anneal.generate("own.py:careless", 4, seed) for seed in (1, 1, 2))
    assert first.hamiltonian.equals(again.hamiltonian) and not first.hamiltonian.equals(other.hamiltonian)
    assert (np.random.get_state()[1] == before).all()


def test_an_edit_counts_though_the_files_size_and_time_stay(monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    for strength in (1.0, 2.0):
        Path("own.py").write_text(SOURCE.replace("strength=1.0", f"strength={strength}"))
        os.utime("own.py", (1e9, 1e9))
        problem = lit_anneal.generate("own.py:ring", 4, 1)
        assert problem.energy(np.ones((1, 4))) == pytest.approx([-strength * weights(4, 1).sum()])


def test_a_hamiltonian_gets_its_ground_state(train):
    assert train("problem.kind=own.py:quantum", "problem.size=2", "protocol=exact", "out=run")[0] == 0
    assert read_result("run")["instances"][0]["quantum"]["energy"] == pytest.approx(-3)


def test_a_stored_problem_resumes_without_its_file_being_run(train, monkeypatch):
    stopped(train, monkeypatch, "problem.kind=own.py:ring", "problem.size=5", "protocol=sa")
    assert train("resume=run")[0] == 0 and not Path("ran").exists()
    assert energies("run") == pytest.approx([-weights(5, 1).sum()])


@pytest.mark.parametrize("file", ["own.py", "callbacks/own.py"])
def test_a_rule_resumes_only_if_its_file_is_named_again(train, monkeypatch, file):
    Path("callbacks").mkdir()
    Path(file).write_text(SOURCE)
    kind = f"problem.kind={file}:apart"
    assert f"resume=run {kind}" in stopped(
        train, monkeypatch, kind, "problem.size=5", "problem.instances=2", *BRIEF
    )
    status, _, errors = train("resume=run")
    assert status == 2 and f"give {kind} again" in errors and not Path("ran").exists()
    Path(file).write_text(SOURCE.replace("uniform(1, 2", "uniform(1, 3"))
    assert "no longer gives the problems" in train("resume=run", kind)[2]
    Path(file).write_text(SOURCE)
    assert train("resume=run", f"problem.kind={Path(file).resolve()}:apart")[0] == 0
    assert energies("run") == pytest.approx([best_apart(5, seed) for seed in (1, 2)])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("problem.kind=absent.py:ring", "absent.py is not a .py file"),
        ("problem.kind=own.py:rung", "has no function named rung"),
        ("problem.kind=own.py:ring problem.args.strenght=2", "unexpected keyword argument 'strenght'"),
        ("problem.kind=own.py:nothing", "returned nothing"),
        ("problem.kind=own.py:weights", "own.py:weights: this ndarray is ambiguous"),
        (
            "problem.kind=own.py:unrepeatable trainer.devices=2",
            "the same problem whenever it gets the same seed",
        ),
    ],
)
def test_a_fault_gets_one_message(train, arguments, message):
    status, _, errors = train(*arguments.split())
    assert status == 2 and message in errors and not Path("runs").exists()


def test_keys_that_the_function_never_sees_are_called_ignored(train):
    errors = train("problem.kind=own.py:ring", "problem.field=1", "protocol=search")[2]
    assert "problem.field is ignored" in errors
    assert "problem.args is ignored" in train("problem.args.a=1", "problem.size=2", "protocol=search")[2]


@pytest.mark.slow
@pytest.mark.usefixtures("loopback")
@pytest.mark.parametrize("instances", [1, 2], ids=["split samples", "whole instances"])
def test_ranks_make_a_rule_for_themselves(instances):
    settings = ["problem.kind=own.py:apart", "problem.size=5", f"problem.instances={instances}", *BRIEF]
    ranks = ["trainer.devices=2", "trainer.accelerator=cpu", "wandb.mode=disabled", "out=run"]
    subprocess.run([sys.executable, "-m", "lit_anneal", *settings, *ranks], check=True)
    assert energies("run") == pytest.approx([best_apart(5, 1 + k) for k in range(instances)])


@pytest.mark.slow
def test_a_sweep_varies_the_arguments_and_notices_an_edit(capsys):
    settings = [
        "out=sweep",
        "problem.kind=own.py:ring",
        "problem.size=4",
        "protocol=search",
        "wandb.mode=disabled",
    ]
    for factor in (1, 3):
        Path("own.py").write_text(SOURCE.replace("-strength", f"-{factor} * strength"))
        assert sweep_main([*settings, "grid.problem.args.strength=1,2"]) == 0
        results = [json.loads(path.read_text()) for path in sorted(Path("sweep").glob("*/result.json"))]
        expected = [-factor * strength * weights(4, 1).sum() for strength in (1, 2)]
        assert [each["instances"][0]["best_energy"] for each in results] == pytest.approx(expected)
    assert "have changed" in capsys.readouterr().out
