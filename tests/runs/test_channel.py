"""The messages between ranks, over a real store, and what becomes of a rank that dies or hangs."""

import contextlib
import os
import queue
import signal
import sys
from pathlib import Path

import psutil
import pytest
from helpers import assert_same_run, command, instance, run_process
from runs.processes import free_port, rows, started, wait_for

from lit_anneal import InputError
from lit_anneal.config.schema import Config
from lit_anneal.engine.placement import Placement
from lit_anneal.engine.rendezvous import open_store
from lit_anneal.record.state import RunState
from lit_anneal.runs.ranks import channel
from lit_anneal.runs.ranks.channel import Channel, Message
from lit_anneal.runs.ranks.follower import require_own_plugins

LONG = ["protocol=sa", "problem.size=20", "problem.instances=2", "anneal.n_annealing=20000", "threads=1"]
SPLIT = ["problem.size=4", "anneal.n_warmup=0", "anneal.n_annealing=4000", "trainer.devices=2"]


def listening(*processes):
    connections = (
        psutil.Process.net_connections if psutil.version_info >= (6,) else psutil.Process.connections
    )
    return {own.laddr for each in processes for own in connections(each) if own.status == "LISTEN"}


@pytest.fixture
def stores():
    port = int(free_port())
    return [open_store(Placement(rank, 2, 1, 1), "a-name-of-this-machine", port, "test") for rank in (0, 1)]


def end_of(store, rank, timeout=60.0):
    heard = queue.SimpleQueue()
    return Channel(store, rank, [1 - rank], timeout, lambda *said: heard.put(said), lambda _: False), heard


def test_one_machines_store_listens_on_loopback_alone(stores):
    own = {each.ip for each in listening(psutil.Process()) if each.port == stores[0].underlying_store.port}
    assert own == {"127.0.0.1"}


def test_messages_come_whole_and_in_order_and_leave_nothing_behind(stores):
    (first, heard), (second, _) = (end_of(store, rank) for rank, store in enumerate(stores))
    sent = [Message("plan", {"a": [1]}, os.urandom(9 * 2**20)), Message("row", 2), Message("finished")]
    with first:
        with second:
            for message in sent:
                second.send(0, message)
        assert [heard.get(timeout=60) for _ in sent] == [(1, message) for message in sent]
    assert stores[0].num_keys() <= 4  # the heartbeats, and the store's own


def test_a_silent_rank_is_lost(stores):
    (first, heard), (second, _) = (end_of(store, rank, 0.5) for rank, store in enumerate(stores))
    with second:
        pass
    with first:
        assert heard.get(timeout=60) == (1, Message("lost", "has been silent for 0.5 s"))


def test_a_rank_that_takes_no_step_gives_itself_up(stores, monkeypatch):
    monkeypatch.setattr(channel, "HANG_FACTOR", 0.5)
    first, heard = end_of(stores[0], 0, 0.5)
    with first:
        assert heard.get(timeout=60) == (0, Message("hung", "has taken no step for 0.25 s"))


def test_a_plan_cannot_name_a_plugin_for_a_rank():
    def plan(file):
        return RunState([[instance("ea", 2)]], [Config(callbacks=[f"{file}:Own"])])

    require_own_plugins(plan("callbacks/own.py"), [])
    require_own_plugins(plan("own.py"), [str(Path("own.py").resolve())])
    for file in ("own.py", "callbacks/../own.py"):
        with pytest.raises(InputError, match="neither on this rank's command line"):
            require_own_plugins(plan(file), [str(Path("other.py").resolve())])


@pytest.mark.slow
@pytest.mark.parametrize("victim", [0, 1])
def test_a_frozen_rank_ends_the_job_which_then_resumes(victim):
    assert run_process(*LONG, "out=whole").returncode == 0
    job = {"SLURM_NTASKS": "2", "SLURM_JOB_ID": "7", "SLURM_STEP_ID": "0", "MASTER_PORT": free_port()}
    own = command(*LONG, "trainer.devices=2", "rank_timeout=2", "out=run")
    with contextlib.ExitStack() as stack:
        tasks = [
            stack.enter_context(started(own, env=os.environ | job | {"SLURM_PROCID": k, "SLURM_LOCALID": k}))
            for k in "01"
        ]
        for part in ("run/part-1", "run/part-2"):
            wait_for(rows(3, part), tasks[0])
        assert {each.ip for each in listening(*(psutil.Process(task.pid) for task in tasks))} == {"127.0.0.1"}
        tasks[victim].send_signal(signal.SIGSTOP)
        errors = tasks[1 - victim].communicate(timeout=60)[1]
    assert tasks[1 - victim].returncode == 1 and f"rank {victim}, which has been silent for 2 s" in errors
    assert run_process("resume=run", "trainer.devices=1").returncode == 0
    assert_same_run(Path("whole"), Path("run"))


@pytest.mark.slow
@pytest.mark.parametrize("victim", "01")
def test_a_rank_that_hangs_in_a_plugin_ends_the_job(victim):
    Path("hang.py").write_text(
        "import os, time, pytorch_lightning as pl\n"
        "class Hang(pl.Callback):\n"
        "    def on_train_batch_end(self, *_):\n"
        f"        time.sleep(1000 * (os.environ.get('RANK', '0') == '{victim}'))\n"
    )
    done = run_process(*SPLIT, "problem.instances=2", "callbacks=hang.py:Hang", "rank_timeout=1.5", "out=run")
    assert done.returncode == 1 and f"rank {victim}" in done.stderr and "no step for 15 s" in done.stderr
    assert "resume=run" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.slow
def test_ranks_that_split_their_samples_listen_on_loopback_and_give_up_on_a_frozen_one():
    with started(command(*SPLIT, "rank_timeout=1", "out=run")) as process:
        wait_for(rows(2), process)
        (other,) = (first := psutil.Process(process.pid)).children()
        assert {each.ip for each in listening(first, other)} == {"127.0.0.1"}
        other.suspend()
        errors = process.communicate(timeout=100)[1]
    assert process.returncode == 1 and "died or hung" in errors and "resume=run" in errors


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs the parent-death signal")
def test_the_ranks_save_when_sigusr1_kills_torchruns_agent():
    torchrun = [
        sys.executable,
        "-m",
        "torch.distributed.run",
        "--nproc-per-node=2",
        "--master-addr=127.0.0.1",
    ]
    with started([*torchrun, f"--master-port={free_port()}", *command(*LONG, "out=run")[1:]]) as agent:
        for part in ("run/part-1", "run/part-2"):
            wait_for(rows(3, part), agent)
        agent.send_signal(signal.SIGUSR1)
        errors = agent.communicate(timeout=100)[1]  # until the ranks have closed its pipes
    assert "resume=run" in errors and not Path("run/result.json").exists()
    assert all(Path(f"run/part-{k}/checkpoint.npz").exists() for k in (1, 2))
