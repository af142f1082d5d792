"""Real gloo processes on loopback."""

import os
import signal
import socket
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
import torch
from helpers import assert_same_run, command, read_result, run_process
from runs.processes import started, wait_for

from lit_anneal.config.schema import Config
from lit_anneal.services.cluster import placement

ONE_STEP = ["problem.size=3", "problem.instances=2", "anneal.n_warmup=0", "anneal.n_annealing=1"]
ONE_STEP += ["anneal.n_train=1", "train.samples=25", "eval.samples=301"]
TWO_RANKS = ["problem.size=4", "anneal.n_warmup=0", "anneal.n_annealing=40", "trainer.devices=2"]


@pytest.fixture(autouse=True)
def loopback(monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo" if sys.platform == "linux" else "lo0")
    monkeypatch.setenv("MASTER_ADDR", "127.0.0.1")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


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
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nnodes=2", "--nproc-per-node=1"]
    torchrun += ["--master-addr=127.0.0.1", "--local-addr=127.0.0.1", f"--master-port={free_port()}"]
    script = command(*settings, "out=two")[1:]
    with (
        started([*torchrun, "--node-rank=0", *script]) as first,
        started([*torchrun, "--node-rank=1", *script]) as second,
    ):
        outputs = [agent.communicate(timeout=200) for agent in (first, second)]
    assert (first.returncode, second.returncode) == (0, 0), outputs
    assert_same_step(Path("one"), Path("two"))


@pytest.mark.slow
def test_two_tasks_in_slurms_environment(train):
    train(*ONE_STEP, "train.estimator=local", "out=one")
    job = {
        "SLURM_NTASKS": "2",
        "SLURM_JOB_NAME": "anneal",
        "SLURM_NODEID": "0",
        "MASTER_PORT": str(free_port()),
    }
    tasks = [os.environ | job | {"SLURM_PROCID": rank, "SLURM_LOCALID": rank} for rank in "01"]
    script = command(*ONE_STEP, "train.estimator=local", "trainer.devices=2", "out=two")
    with started(script, env=tasks[0]) as first, started(script, env=tasks[1]) as second:
        outputs = [task.communicate(timeout=200) for task in (first, second)]
    assert (first.returncode, second.returncode) == (0, 0), outputs
    assert_same_step(Path("one"), Path("two"))


def test_independent_slurm_tasks_are_each_rank_zero(monkeypatch):
    monkeypatch.setenv("SLURM_NTASKS", "4")
    monkeypatch.setenv("SLURM_PROCID", "3")
    assert placement(Config()).rank == 0


def rows(count):
    return lambda: (
        Path("run/metrics.csv").exists() and Path("run/metrics.csv").read_text().count("\n") > count
    )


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
