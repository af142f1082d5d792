import csv
from pathlib import Path

import numpy as np
import pytest
from helpers import PROTOCOLS, ROOT, read_result

from lit_anneal import Timetable
from lit_anneal.mcmc.cost import step_seconds
from lit_anneal.mcmc.replicas import Replicas
from lit_anneal.neural.steps.stepper import Stepper

SMALL = ["problem.size=3", "anneal.temperature=2", "anneal.field=4", "train.steps_per_batch=1", "out=run"]


def column(name):
    with Path("run/metrics.csv").open() as file:
        return [float(row[name]) for row in csv.DictReader(file)]


@pytest.mark.parametrize(
    ("protocol", "t0", "gamma0"), [("vca", 2, 0), ("vqa", 0, 4), ("rvqa", 2, 4), ("cqo", 0, 0)]
)
def test_the_papers_steps(train, protocol, t0, gamma0):
    assert (
        train(
            *SMALL, f"protocol={protocol}", "anneal.n_warmup=3", "anneal.n_annealing=4", "anneal.n_train=2"
        )[0]
        == 0
    )
    factors = np.array([1, 1, 1, 1, 1, 0.75, 0.75, 0.5, 0.5, 0.25, 0.25])
    assert column("step") == list(range(1, 12))
    assert (column("temperature"), column("field")) == (list(t0 * factors), list(gamma0 * factors))


def test_sa_ends_at_its_final_temperature(train):
    train(
        *SMALL,
        "protocol=sa",
        "anneal.n_warmup=1",
        "anneal.n_annealing=3",
        "anneal.n_train=2",
        "baseline.final=1e-8",
    )
    assert column("temperature") == [2, 2, 2, 1, 1, 1e-8, 1e-8]


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        (["anneal.schedule=geometric", "anneal.final_ratio=0.0625"], [2, 1, 0.5, 0.25]),
        (["anneal.schedule=piecewise", "anneal.knots=[[0,1],[0.25,0.3],[1,0]]"], [2, 0.6, 0.4, 0.2]),
    ],
)
def test_other_shapes(train, shape, expected):
    train(*SMALL, *shape, "anneal.n_warmup=0", "anneal.n_annealing=4", "anneal.n_train=1")
    assert column("temperature") == pytest.approx(expected)


def test_a_time_limit_spans_the_whole_schedule():
    table = Timetable(time_limit=10, restarts=2)
    positions = [table.locate(0, seconds) for seconds in (0, 4.999, 5.001, 9.999, 12)]
    assert [(p.restart, round(p.t, 2)) for p in positions] == [(0, 0), (0, 1), (1, 0), (1, 1), (1, 1)]
    assert positions[-1].progress == 1
    stretches = [Timetable(time_limit=12, restarts=7).locate(0, second + 0.5).stretch for second in range(12)]
    assert stretches == [1, 1, 2, 2, 1, 1, 2, 2, 4, 4, 4, 4]


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_every_protocol_uses_up_its_time_limit(train, protocol, set_clock, monkeypatch):
    """The clock moves by three times the estimated cost of each sweep, and by 10 ms for a network's batch."""
    now = [0.0]

    def takes(owner, name, seconds):
        real = getattr(owner, name)

        def timed(*given):
            now[0] += seconds(*given)
            return real(*given)

        monkeypatch.setattr(owner, name, timed)

    def of_sweeps(replicas, controls, *_):
        return 3 * len(controls) * step_seconds(replicas.problems, replicas.runs, replicas.slices)

    takes(Stepper, "descend", lambda *_: 0.01)
    for name in ("thermal_sweeps", "quantum_sweeps"):
        takes(Replicas, name, of_sweeps)
    set_clock(lambda: now[0])
    settings = ["problem.size=3", f"protocol={protocol}", "anneal.time_limit=1", "eval.samples=64"]
    assert train(*settings, "out=run")[0] == 0
    assert read_result("run")["anneal_seconds"] == pytest.approx(1, abs=0.1)
    assert read_result("run")["config"]["anneal"]["n_annealing"] is None


def test_pause_and_reheat_plugin(train):
    arguments = "{pause_at: 0.5, reheat_to: 1}"
    plugin = f"{{file: {ROOT}/callbacks/pause_and_reheat.py, class: PauseAndReheat, args: {arguments}}}"
    train(*SMALL, f"callbacks=[{plugin}]", "anneal.n_warmup=0", "anneal.n_annealing=10", "anneal.n_train=1")
    assert column("temperature") == pytest.approx([2, 1.5, 1, 1, 1, 1.5, 2, 1.5, 1, 0.5])


def test_reinitialising_loses_what_annealing_gains(train):
    common = ["config=paper/adiabatic", "anneal.n_warmup=50", "anneal.n_annealing=100", "eval.samples=500"]
    train(*common, "out=kept")
    train(*common, "out=fresh", f"callbacks={ROOT}/callbacks/reinitialise.py:Reinitialise")
    kept, fresh = (read_result(name)["typical_residual_per_site"] for name in ("kept", "fresh"))
    assert kept < 0.05 and fresh > 0.3


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("missing.py:X", "not a .py file"),
        (f"{ROOT}/callbacks/reinitialise.py:Nothing", "no subclass of Callback named Nothing"),
        (
            f"[{{file: {ROOT}/callbacks/reinitialise.py, class: Reinitialise, args: {{x: 1}}}}]",
            "unexpected keyword",
        ),
    ],
)
def test_bad_plugins_are_named(train, entry, message):
    status, _, errors = train(*SMALL, f"callbacks={entry}")
    assert status == 2 and message in errors
