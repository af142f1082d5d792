"""Job scripts, CPU limits and submitit."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import submitit
from helpers import read_result

from lit_anneal.engine import placement as cluster
from lit_anneal.engine.loop import RunLoop
from lit_anneal.studies import jobs, sweep
from lit_anneal.studies.grid import grid
from lit_anneal.util import cores
from lit_anneal.util.signals import StopRequest

JOB = ["config=paper/ea10", "protocol=sa", "anneal.n_annealing=20", "resume=auto", "out=run"]


def test_one_command_starts_continues_and_reports(train, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(RunLoop, "stop_signal", signal.SIGUSR1)
        assert train(*JOB)[0] == 128 + signal.SIGUSR1
    assert train(*JOB)[0] == 0
    finished = read_result("run")
    assert "saved in run" in train(*JOB)[1] and read_result("run") == finished
    assert "needs out=" in train("resume=auto")[2] and "cannot change" in train(*JOB, "seed=9")[2]


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"cpu.max": "350000 100000"}, 3),
        ({"cpu.max": "max 100000"}, 16),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 16),
    ],
)
def test_a_containers_quota_limits_the_threads(monkeypatch, files, expected):
    Path("cpu").mkdir()
    for name, text in files.items():
        Path(name).write_text(text + "\n")
    monkeypatch.setattr(cores, "_CGROUPS", Path())
    monkeypatch.setattr(cores, "allowed_cores", lambda: set(range(16)))
    assert cores.available_cores() == expected


@pytest.mark.parametrize("allowed", [4, 16])
def test_sruns_ranks_get_their_share_whether_bound_or_not(monkeypatch, allowed):
    for name, value in {"NTASKS": 4, "CPUS_ON_NODE": 16}.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    monkeypatch.setattr(cluster, "available_cores", lambda: allowed)
    assert cluster.placement({"devices": 4}, None).threads == 4


@pytest.mark.skipif(sys.platform != "linux", reason="needs CPU affinity")
def test_openmp_binding_the_main_thread_costs_no_cores():
    bind = "os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})"  # what OpenMP does as torch loads
    code = f"import os, lit_anneal; {bind}; print(lit_anneal.util.cores.available_cores())"
    printed = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | {"OMP_PROC_BIND": "true"}
    )
    assert int(printed) == cores.available_cores()


def test_a_cell_that_runs_out_of_time_saves_and_then_asks_submitit_to_requeue(monkeypatch):
    asked, report = [], RunLoop.report
    monkeypatch.setattr(RunLoop, "report", lambda *a: (report(*a), signal.raise_signal(signal.SIGUSR2)))
    earlier = signal.signal(signal.SIGUSR2, lambda *_: asked.append(Path("run/checkpoint.npz").exists()))
    try:
        jobs.CellJob()(arguments := [*JOB, "wandb.mode=disabled"])
    finally:
        signal.signal(signal.SIGUSR2, earlier)
    monkeypatch.setattr(RunLoop, "report", report)
    assert asked == [True] and jobs.CellJob().checkpoint(arguments).result() == 0


def test_cells_that_are_still_queued_are_not_submitted_again(monkeypatch):
    submitted, states = [], {}

    class Executor:
        def __init__(self, *_, **__):
            self.update_parameters = lambda **_: None

        def map_array(self, function, commands):
            submitted.extend(commands)
            return [submitit.SlurmJob("logs", f"{len(submitted)}_{k}") for k in range(len(commands))]

    monkeypatch.setattr(submitit, "AutoExecutor", Executor)
    monkeypatch.setattr(submitit.SlurmJob, "state", property(lambda job: states.get(job.job_id, "PENDING")))
    Path("logs").mkdir()
    for _ in range(2):
        jobs.run_as_jobs(
            Path(), grid({}, {"seed": [1, 2, 3]}), "slurm", {}, StopRequest(signal.SIGINT), print
        )
        states["3_1"] = "FAILED"
    assert [command[2] for command in submitted] == ["seed=1", "seed=2", "seed=3", "seed=2"]


@pytest.mark.parametrize("is_late", [False, True])
def test_a_preempted_cell_is_requeued_though_sigterm_comes_first(monkeypatch, is_late):
    asked, report = [], RunLoop.report
    sent = [signal.SIGTERM] if is_late else [signal.SIGTERM, signal.SIGUSR2]
    monkeypatch.setattr(RunLoop, "report", lambda *a: (report(*a), *map(signal.raise_signal, sent)))
    monkeypatch.setattr(jobs.time, "sleep", lambda _: signal.raise_signal(signal.SIGUSR2))
    earlier = signal.signal(signal.SIGUSR2, lambda *_: asked.append(Path("run/checkpoint.npz").exists()))
    try:
        jobs.CellJob()([*JOB, "wandb.mode=disabled"])
    finally:
        signal.signal(signal.SIGUSR2, earlier)
    assert asked == [True]


@pytest.mark.parametrize(
    ("settings", "given", "cpus", "gpus"),
    [
        ({}, {}, 4, None),
        ({"threads": 3, "trainer.devices": 2, "trainer.accelerator": "cuda"}, {}, 6, 2),
        ({"trainer.accelerator": "gpu"}, {"cpus_per_task": 9, "gpus_per_node": 3}, 9, 3),
    ],
)
def test_submitits_own_script_asks_for_what_the_cells_need(monkeypatch, settings, given, cpus, gpus):
    Path("bin").mkdir()
    for name in ("sbatch", "srun"):
        Path("bin", name).write_text('#!/bin/sh\ncp "$1" submitted.sh\necho Submitted batch job 12\n')
        Path("bin", name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path('bin').resolve()}{os.pathsep}{os.environ['PATH']}")
    jobs.run_as_jobs(
        Path(), grid(settings, {"seed": [1, 2]}), "slurm", given, StopRequest(signal.SIGINT), print
    )
    script = Path("submitted.sh").read_text()
    assert script.count(f"--cpus-per-task={cpus}") == 2  # for the job, and again for srun
    assert (f"--gpus-per-node={gpus}" in script) if gpus else ("gpus" not in script)
    submission = submitit.helpers.DelayedSubmission.load(next(Path("logs").glob("12_0_submitted.pkl")))
    assert submission._timeout_countdown >= 100


def test_a_batch_script_without_srun_starts_its_own_ranks(train, monkeypatch):
    for name, value in {"JOB_ID": 7, "NTASKS": 2, "PROCID": 0, "LOCALID": 0, "JOB_NAME": "anneal"}.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert not cluster.is_launched()
    assert "several nodes need srun" in train("trainer.num_nodes=2")[2]
    monkeypatch.setenv("SLURM_STEP_ID", "0")
    assert cluster.is_launched()


@pytest.mark.parametrize("name", ["bash", "interactive"])
def test_srun_starts_tasks_whatever_its_job_is_called(name, monkeypatch):
    for key, value in {"JOB_ID": 7, "NTASKS": 2, "JOB_NAME": name, "STEP_ID": 4294967290}.items():
        monkeypatch.setenv(f"SLURM_{key}", str(value))
    assert not cluster.is_launched()  # in salloc's shell
    monkeypatch.setenv("SLURM_STEP_ID", "0")
    assert cluster.is_launched()
    monkeypatch.setenv("SLURM_PTY_PORT", "40001")
    monkeypatch.setenv("SLURM_TASK_PID", str(os.getppid()))
    assert not cluster.is_launched()  # in the shell of srun --pty
    monkeypatch.setenv("SLURM_TASK_PID", str(os.getpid()))
    assert cluster.is_launched()


def test_a_task_that_lost_its_cpus_says_so(train, monkeypatch):
    for name, value in {"JOB_ID": 7, "STEP_ID": 0, "CPUS_PER_TASK": 8}.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    monkeypatch.setattr(cluster, "available_cores", lambda: 1)
    assert "--cpus-per-task=$SLURM_CPUS_PER_TASK" in train(*JOB)[2]


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, ["4", "5", "6", "7", "4"]),
        ({"trainer.devices": 2}, ["4,5", "6,7"]),
        ({"trainer.devices": [1]}, ["4,5,6,7"]),
    ],
)
def test_a_sweeps_local_jobs_take_the_gpus_in_turn(monkeypatch, settings, expected):
    seen, real = [], subprocess.Popen
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "4,5,6,7")

    def started(_, env, **options):
        seen.append(env["CUDA_VISIBLE_DEVICES"])
        return real([sys.executable, "-c", ""], **options)

    monkeypatch.setattr(subprocess, "Popen", started)
    Path("logs").mkdir()
    sweep._run_locally(
        Path(), grid(settings, {"seed": range(len(expected))}), 5, StopRequest(), lambda _: None
    )
    assert seen == expected
