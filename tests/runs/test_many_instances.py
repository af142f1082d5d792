"""A run of many instances writes in proportion to their number, and still resumes."""

import signal
from pathlib import Path

import pytest
from helpers import assert_same_run

import lit_anneal
from lit_anneal.engine import checkpoints
from lit_anneal.engine.loop import RunLoop
from lit_anneal.record.state import RunState

GRAPHS = [
    "problem.kind=er",
    "problem.size=8",
    "problem.probability=0.5",
    "anneal.n_annealing=2",
    "anneal.n_warmup=0",
]


@pytest.fixture(autouse=True)
def few_checkpoints(monkeypatch):
    monkeypatch.setattr(checkpoints, "MOST_SAVED_GROUPS", 2)


def test_the_whole_run_is_stored_a_bounded_number_of_times(train, monkeypatch):
    stored = []
    real = RunState.to_arrays
    monkeypatch.setattr(RunState, "to_arrays", lambda state: stored.append(state.group) or real(state))
    assert train(*GRAPHS, "protocol=sa", "problem.instances=12", "out=run")[0] == 0
    assert stored == [0, 5, 11]  # the plan, and two checkpoints


@pytest.mark.parametrize("protocol", ["sa", "vca"])
def test_a_stop_between_checkpoints_loses_nothing(protocol, train, monkeypatch):
    job = [*GRAPHS, f"protocol={protocol}", "problem.instances=6"]
    train(*job, "out=whole")
    real = RunLoop.begin

    def stopping_in_the_fifth(loop, work):
        real(loop, work)
        if loop.checkpoints.path.stem == "checkpoint-5":
            loop.stop.signal_number = signal.SIGTERM

    with monkeypatch.context() as patch:
        patch.setattr(RunLoop, "begin", stopping_in_the_fifth)
        assert train(*job, "out=stopped")[0] == 128 + signal.SIGTERM
    assert train("resume=stopped")[0] == 0
    assert_same_run(Path("whole"), Path("stopped"))
    assert len(list(Path("stopped").glob("checkpoint*"))) == 2
    if protocol == "vca":
        names = [each.name for each in lit_anneal.resume("whole").instances]
        models = [lit_anneal.load_model(f"stopped/models/model-{k}.ckpt") for k in range(1, 7)]
        assert [each.problems[0].name for each in models] == names
