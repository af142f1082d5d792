import json
import os
import resource
import signal
from pathlib import Path

import numpy as np
import psutil
import pytest
import torch
from helpers import PROTOCOLS, assert_same_run, read_result, run_process
from runs.processes import signalling_itself, started, wait_for

from lit_anneal.engine.loop import RunLoop
from lit_anneal.record.checkpoints import read_arrays
from lit_anneal.record.folder import RunFolder

SMALL = ["problem.size=3", "problem.instances=2", "problem.random_field=0.2"]
SMALL += ["anneal.n_warmup=4", "anneal.n_annealing=3", "anneal.n_train=4"]
SMALL += ["train.steps_per_batch=1", "eval.samples=2500", "baseline.slices=3"]


@pytest.fixture
def stop_after(monkeypatch):
    """Makes a run see SIGTERM at its nth step boundary; None lets it finish."""

    def arrange(boundaries):
        seen = iter(range(1, 10**9))
        monkeypatch.setattr(RunLoop, "stop_signal", property(lambda _: 15 * (next(seen) == boundaries)))

    return arrange


@pytest.mark.parametrize(
    "settings",
    [
        *([f"protocol={protocol}"] for protocol in PROTOCOLS if protocol not in ("vqa", "cqo")),
        *(pytest.param([f"protocol={protocol}"], marks=pytest.mark.slow) for protocol in ("vqa", "cqo")),
        ["model.kind=tensor2d", "model.hidden=5"],
        pytest.param(["model.kind=dilated", "model.hidden=5", "model.backend=torch"], marks=pytest.mark.slow),
        ["anneal.restarts=2", "anneal.n_annealing=1", "train.estimator=local"],
    ],
    ids=" ".join,
)
def test_stopping_at_every_boundary_changes_nothing(train, stop_after, settings):
    """In the warm-up, between two steps of a level, and in the final evaluation."""
    assert train(*SMALL, *settings, "out=whole")[0] == 0
    arguments, stops = [*SMALL, *settings, "out=pieces"], 0
    while stops < 40:
        stop_after(29 if settings == ["protocol=sqa"] and stops < 2 else 1)
        status, _, errors = train(*arguments)
        if status == 0:
            break
        assert status == 143 and "resume=pieces" in errors and not Path("pieces/result.json").exists()
        arguments, stops = ["resume=pieces"], stops + 1
    assert 15 <= stops < 40
    assert_same_run(Path("whole"), Path("pieces"))


def test_a_file_of_several_problems_resumes_without_the_file(train, stop_after):
    Path("two.txt").write_text("2\n2 2\n1 1 3\n1 2 -5\n3 2\n1 2 4\n3 3 -1\n")
    settings = ["problem.path=two.txt", *SMALL[3:]]
    train(*settings, "out=whole")
    stop_after(25)
    assert train(*settings, "out=pieces")[0] == 143
    Path("two.txt").unlink()
    assert train("resume=pieces")[0] == 0
    assert_same_run(Path("whole"), Path("pieces"))


@pytest.mark.parametrize("protocol", ["vca", "sa"])
def test_a_timed_run_goes_on_with_what_is_left(train, stop_after, protocol, ticking_clock):
    stop_after(10)
    timed = ["anneal.time_limit=1", "train.steps_per_batch=1", "anneal.restarts=1"]
    assert train("problem.size=3", f"protocol={protocol}", *timed, "out=run")[0] == 143
    assert train("resume=run")[0] == 0
    assert read_result("run")["anneal_seconds"] == pytest.approx(1, abs=0.07)
    temperatures = np.loadtxt("run/metrics.csv", delimiter=",", skiprows=1, usecols=2)
    assert (np.diff(temperatures) <= 0).all()


@pytest.mark.parametrize("kind", ["frontier", "tensor2d"])
@pytest.mark.parametrize("backends", [("numba", "torch"), ("torch", "numba")])
def test_checkpoints_move_between_backends(train, stop_after, kind, backends):
    settings = [*SMALL, f"model.kind={kind}", "train.lr=1e-4", f"model.backend={backends[0]}"]
    train(*settings, "out=whole")
    stop_after(6)
    train(*settings, "out=moved")
    assert train("resume=moved", f"model.backend={backends[1]}")[0] == 0
    whole, moved = (torch.load(f"{name}/checkpoint.ckpt", weights_only=True) for name in ("whole", "moved"))
    assert json.loads(moved["lit_anneal"]["header"].numpy().tobytes())["format_version"] == 1
    assert (whole["state_dict"]["model.weights"] - moved["state_dict"]["model.weights"]).abs().mean() < 1e-6


@pytest.fixture
def stopped(train, stop_after):
    """A run named `run` with two checkpoints, and an uninterrupted twin named `whole`."""

    def make(*settings):
        train(*SMALL, *settings, "out=whole")
        stop_after(6)
        assert train(*SMALL, *settings, "checkpoint.every_seconds=0", "out=run")[0] == 143
        return RunFolder("run")

    return make


@pytest.mark.parametrize(
    "change", ["problem.seed=2", "model.hidden=3", "model.kind=dilated", "protocol=sa", "seed=4"]
)
def test_changing_the_run_is_refused_by_name(train, stopped, change):
    stopped()
    status, _, errors = train("resume=run", change)
    assert status == 2 and f"{change} cannot change on resume" in errors
    assert train("resume=run", *SMALL, "anneal.field=3", "threads=1")[0] == 0


def test_resuming_a_finished_run_prints_its_result(train):
    table = train(*SMALL, "out=run")[1].splitlines()[2:]
    assert train("resume=run")[1].splitlines() == table


@pytest.mark.parametrize("protocol", ["vca", "sa"])
@pytest.mark.parametrize("damage", [lambda data: data[:100], lambda data: data[:600] + b"??" + data[602:]])
def test_a_damaged_checkpoint_falls_back_to_the_previous_one(train, stopped, protocol, damage):
    newest = stopped(f"protocol={protocol}").checkpoints()[0]
    newest.write_bytes(damage(newest.read_bytes()))
    status, output, _ = train("resume=run")
    assert status == 0 and "is damaged" in output
    assert_same_run(Path("whole"), Path("run"))


class Payload:
    def __reduce__(self):
        return os.mkdir, ("executed",)


def test_a_checkpoint_never_runs_code(train, stopped):
    for path in stopped().checkpoints():
        torch.save({"lit_anneal": Payload()}, path)
    status, _, errors = train("resume=run")
    assert status == 2 and "more than plain data" in errors and not Path("executed").exists()


def test_a_stored_plugin_runs_only_when_named_again(train, stopped):
    Path("mine.py").write_text("import pytorch_lightning as pl\nclass Mine(pl.Callback): pass\n")
    stopped("callbacks=mine.py:Mine")
    status, _, errors = train("resume=run")
    assert status == 2 and "give callbacks=... again" in errors
    assert train("resume=run", "callbacks=mine.py:Mine")[0] == 0


def test_a_newer_format_is_refused(train, stopped):
    path = stopped("protocol=sa").checkpoints()[0]
    np.savez(path, **read_arrays(path) | {"header": np.frombuffer(b'{"format_version": 2}', np.uint8)})
    assert "format version 2; upgrade" in train("resume=run")[2]


@pytest.mark.parametrize("backend", ["numba", "torch"])
def test_a_non_finite_loss_keeps_the_best_state_and_the_checkpoint(train, stopped, backend):
    stopped("model.kind=tensor2d", f"model.backend={backend}")
    before = Path("run/checkpoint.ckpt").read_bytes()
    status, _, errors = train("resume=run", "train.lr=1e20", "checkpoint.every_seconds=60")
    assert status == 1 and "not finite" in errors and "lower train.lr" in errors
    assert Path("run/checkpoint.ckpt").read_bytes() == before
    assert len(Path("run/solution.csv").read_text().splitlines()) == 19
    assert train("resume=run", "train.lr=5e-4")[0] == 0


@pytest.mark.parametrize("protocol", ["vca", "sa"])
@pytest.mark.slow
def test_a_full_disk_leaves_the_checkpoint_usable(train, stopped, protocol):
    size = stopped(f"protocol={protocol}").checkpoints()[0].stat().st_size // 2
    process = run_process(
        "resume=run", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
    )
    assert process.returncode == 1 and "Is the disk full?" in process.stderr
    assert "Traceback" not in process.stderr
    assert train("resume=run")[0] == 0
    assert_same_run(Path("whole"), Path("run"))


@pytest.mark.parametrize(
    ("protocol", "number"), [("vca", signal.SIGTERM), ("sa", signal.SIGINT), ("sa", signal.SIGUSR1)]
)
def test_signals_save_and_say_how_to_go_on(train, protocol, number):
    settings = [*SMALL, f"protocol={protocol}"]
    train(*settings, "out=whole")
    with started(signalling_itself("RunLoop.report", 4, signal.SIGSTOP, *settings, "out=run")) as process:
        wait_for(lambda: psutil.Process(process.pid).status() == psutil.STATUS_STOPPED, process)
        assert "in use by another process" in train("resume=run")[2]
        process.send_signal(number)
        process.send_signal(signal.SIGCONT)
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == 128 + number and "resume=run" in errors and "Traceback" not in errors
    assert train("resume=run")[0] == 0
    assert_same_run(Path("whole"), Path("run"))


@pytest.mark.parametrize(
    ("protocol", "every", "target"),
    [
        pytest.param("vca", 0, "RunLoop.report", marks=pytest.mark.slow),
        ("sa", 0, "os.replace"),
        ("sa", 1000, "RunLoop.report"),
    ],
)
def test_kill_9_even_in_mid_save(train, protocol, every, target):
    settings = [*SMALL, f"protocol={protocol}"]
    train(*settings, "out=whole")
    arguments = [*settings, f"checkpoint.every_seconds={every}", "out=run"]
    with started(signalling_itself(target, 9, signal.SIGKILL, *arguments)) as process:
        assert process.wait(200) == -signal.SIGKILL
    assert any(Path("run").glob("checkpoint*.partial")) == (target == "os.replace")
    status, output, _ = train("resume=run", "checkpoint.every_seconds=60")
    assert status == 0 and ("starts again" in output) == bool(every)
    assert_same_run(Path("whole"), Path("run"))
