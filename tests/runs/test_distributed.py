"""Ranks that split the samples of one anneal: real gloo processes on loopback."""

import signal
from pathlib import Path

import numpy as np
import psutil
import pytest
import torch
from helpers import assert_same_run, command, instance, read_result, run_process
from runs.processes import as_slurm_tasks, as_torchrun_agents, rows, started, wait_for

from lit_anneal.config.schema import AnnealConfig, Config
from lit_anneal.engine.placement import Placement, placement
from lit_anneal.runs.planning import plan_run

ONE_STEP = ["problem.size=3", "anneal.n_warmup=0", "anneal.n_annealing=1"]
ONE_STEP += ["anneal.n_train=1", "train.samples=25", "eval.samples=301"]
TWO_RANKS = ["problem.size=4", "anneal.n_warmup=0", "anneal.n_annealing=40", "trainer.devices=2"]


pytestmark = pytest.mark.usefixtures("loopback")


def assert_same_gradient(one, many):
    """After one step, Adam's first moment is a tenth of the gradient."""
    states = [
        torch.load(folder / "checkpoint.ckpt", weights_only=True)["optimizer_states"]
        for folder in (one, many)
    ]
    expected, found = (state[0]["state"][0]["exp_avg"] for state in states)
    assert expected.abs().max() > 1e-4
    torch.testing.assert_close(found, expected, atol=1e-6, rtol=1e-4)


def assert_same_step(one, many):
    assert_same_gradient(one, many)
    np.testing.assert_allclose(*(np.load(folder / "final_energies.npy") for folder in (one, many)))
    assert [each["best_state"] for each in read_result(one)["instances"]] == [
        each["best_state"] for each in read_result(many)["instances"]
    ]


def test_two_ranks_equal_one_process_with_one_folder_and_one_wandb_run(train):
    settings = [*ONE_STEP, "problem.size=14"]  # large enough to have regions for the subtree estimator
    train(*settings, "out=one")
    process = run_process(*settings, "trainer.devices=2", "wandb.mode=offline")
    assert process.returncode == 0, process.stderr
    (folder,) = Path("runs").iterdir()
    assert_same_gradient(Path("one"), folder)  # at this size, rounding breaks ties in the final samples
    assert len(list(folder.glob("wandb/offline-run-*"))) == process.stdout.count("saved in") == 1


@pytest.mark.slow
def test_two_torchrun_agents_act_as_two_nodes(train):
    settings = [*ONE_STEP, "protocol=rvqa", "model.kind=tensor2d"]
    train(*settings, "out=one")
    as_torchrun_agents([*settings, "out=two"])
    assert_same_step(Path("one"), Path("two"))


@pytest.mark.slow
def test_two_tasks_in_slurms_environment(train):
    train(*ONE_STEP, "train.estimator=local", "out=one")
    as_slurm_tasks([*ONE_STEP, "train.estimator=local", "trainer.devices=2", "out=two"])
    assert_same_step(Path("one"), Path("two"))


def test_independent_slurm_tasks_are_each_rank_zero(monkeypatch):
    monkeypatch.setenv("SLURM_NTASKS", "4")
    monkeypatch.setenv("SLURM_PROCID", "3")
    assert placement({}, None).rank == 0


def test_ranks_with_unequal_threads_come_to_one_plan():
    config, groups = Config(anneal=AnnealConfig(time_limit=5.0, restarts=1)), [[instance("ea", 30)]]
    first, second = (plan_run(config, groups, Placement(0, 1, 2, threads)) for threads in (1, 16))
    assert first.configs == second.configs and first.division.parts == 1


@pytest.mark.slow
def test_stop_kill_and_resume():
    assert run_process(*TWO_RANKS, "out=whole").returncode == 0
    with started(command(*TWO_RANKS, "out=run")) as process:
        wait_for(rows(3), process)
        psutil.Process(process.pid).children()[-1].terminate()  # one rank's signal stops them all
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == 128 + signal.SIGTERM and errors.count("resume=run") == 1
    stopped_at = Path("run/metrics.csv").read_text().count("\n")
    with started(command("resume=run")) as process:
        wait_for(rows(stopped_at + 2), process)
        psutil.Process(process.pid).children()[-1].kill()
        errors = process.communicate(timeout=60)[1]
    assert process.returncode != 0 and "Traceback" not in errors
    assert run_process("resume=run").returncode == 0
    assert_same_run(Path("whole"), Path("run"))
