"""protocol=search, and the polish that it lends the annealers."""

import csv
import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import energies, grid, instance

from lit_anneal import InputError, from_ising, solve
from lit_anneal.engine.loop import RunLoop
from lit_anneal.exact.ground import exact_ground
from lit_anneal.kernels.primitives.splitmix import new_stream
from lit_anneal.search import driver
from lit_anneal.search.arms import Reheating
from lit_anneal.search.elite import Found
from lit_anneal.search.history import History
from lit_anneal.search.polish import polish
from lit_anneal.search.search import Budget, Search
from lit_anneal.search.spaces import PlainSpace
from lit_anneal.studies.cli import plot_main

BRIEF = Budget(None, 2e8)


@pytest.fixture
def brief(monkeypatch):
    monkeypatch.setattr(driver, "Budget", lambda seconds: BRIEF._replace(seconds=seconds))


def searched(problem, seed=0, threads=2, budget=BRIEF):
    search = Search(problem, budget, seed, threads)
    search.run()
    return search


@pytest.mark.parametrize("seed", range(1, 6))
def test_lattices_reach_the_exact_ground_state(seed):
    problem = instance("ea", 24, seed)
    assert problem.energy(searched(problem).answer()) == pytest.approx(exact_ground(problem).energy, abs=1e-6)


def test_dense_problems_reach_their_published_or_planted_optimum(brief, train):
    for settings in (("sk", 100, 0.5), ("wishart", 24, 0.25), ("wishart", 128, 1.0)):
        kind, size, alpha = settings
        own = [
            f"problem.kind={kind}",
            f"problem.size={size}",
            f"problem.alpha={alpha}",
            "problem.instances=3",
        ]
        assert train("protocol=search", *own, f"out={size}")[0] == 0
        assert [
            each["solved"] for each in json.loads(Path(f"{size}/result.json").read_text())["instances"]
        ] == [True] * 3


@pytest.mark.parametrize(
    "problem",
    [grid(3, 4), grid(1, 2), from_ising({"a": 0}, {}), from_ising({0: 2}, {}, 5), instance("sk", 14)],
)
def test_a_tiny_problem_is_settled_without_an_anneal(problem):
    result = solve(problem, protocol="search", time_limit=1000)
    assert result.best_energy == pytest.approx(energies(problem).min()) and result.steps == 0


def test_a_seed_repeats_its_run_on_one_thread_or_two():
    problem, budget = instance("ea", 11, dim=3, couplings="pm1", periodic=True), Budget(None, 1e8, 1e8)
    first, second, other = (searched(problem, *each, budget).answer() for each in ((1, 1), (1, 2), (2, 2)))
    assert (first == second).all() and (first != other).any()


@pytest.mark.parametrize("protocol", ["search", "sa"])
def test_initial_states_are_never_lost(protocol, monkeypatch):
    problem = instance("ea", 8, dim=3)
    good = searched(problem).answer()
    monkeypatch.setattr(driver, "Budget", lambda seconds: Budget(None, 1, 1))
    own = {"n_annealing": 1, "n_warmup": 0} if protocol == "sa" else {}
    for start in (good, dict(enumerate(good.tolist()))):
        answer = solve(problem, protocol=protocol, initial_states=[start], **own).instances[0]
        assert answer.unpolished_energy <= problem.energy(good) + 1e-9
    assert solve(problem, protocol=protocol, **own).instances[0].unpolished_energy > problem.energy(good)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ([1, 0], "gives 1 the value 0"),
        ({0: 1, 1: 1, 2: 1}, "has 2"),
        ([1], "2 values"),
    ],
)
def test_bad_initial_states_are_named(start, message):
    with pytest.raises(InputError, match=message):
        solve(grid(1, 2), protocol="search", initial_states=[start])


def test_the_polish_mixes_states_that_are_each_wrong_somewhere():
    problem = instance("ea", 12, couplings="ferro")
    left, right = np.ones((2, 12, 12), np.int8)
    left[:, :3], right[:, -3:] = -1, -1
    stuck = polish(problem, left.reshape(1, -1))
    assert abs(polish(problem, np.array([left.ravel(), right.ravel()])).sum()) == 144
    assert (problem.energy(stuck * (1 - 2 * np.eye(144))) >= problem.energy(stuck)).all()


@pytest.mark.parametrize(
    "options", [{"protocol": "sa", "n_annealing": 20}, {"n_annealing": 4, "restarts": 4}]
)
def test_the_annealers_own_energies_stay_unpolished(options):
    result = solve(instance("ea", 20), n_warmup=0, **options)
    answer = result.instances[0]
    assert answer.best_energy < answer.unpolished_energy <= answer.mean_energy
    assert f"own best, {answer.unpolished_energy:.10g}" in result.summary()


def test_turns_grow_while_that_helps_and_then_share_the_work():
    record, levels = History(), []
    for _ in range(200):
        levels.append(level := record.next_level(13, 0))
        record.lowest[level] = -min(level, 4)
        record.add_turn(level, 2**level)
    assert levels[:6] == [0, 1, 2, 3, 4, 5] and min(levels[6:]) == 2
    assert np.ptp(record.work[2:7]) <= 2**6


def test_a_stopped_search_goes_on_from_its_best(train, brief, monkeypatch):
    looks = iter(range(10**9))
    with monkeypatch.context() as patch:
        patch.setattr(RunLoop, "stop_signal", property(lambda _: signal.SIGTERM * (next(looks) > 10)))
        assert train("protocol=search", "problem.dim=3", "problem.size=9", "out=run")[0] == 143
    before = float(list(csv.DictReader(Path("run/metrics.csv").read_text().splitlines()))[-1]["best_energy"])
    assert train("resume=run")[0] == 0
    rows = list(csv.DictReader(Path("run/metrics.csv").read_text().splitlines()))
    best, seconds = ([float(row[name]) for row in rows] for name in ("best_energy", "seconds"))
    assert (np.diff(best) < 1e-9).all() and (np.diff(seconds) >= 0).all() and best[-1] <= before + 1e-9
    assert plot_main(["run"]) == 0


def test_a_file_alone_is_searched_without_torch():
    Path("a=b.txt").write_text("3 3\n1 2 1\n2 3 1\n1 3 5\n")
    code = "import sys; from lit_anneal.cli import main; sys.exit(main() or 'torch' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code, "a=b.txt", "out=run", "wandb.mode=disabled"])
    result = json.loads(Path("run/result.json").read_text())
    assert (done.returncode, result["protocol"], result["instances"][0]["best_objective"]) == (0, "search", 6)


def test_reheating_keeps_the_best_state_of_each_valley_on_its_own_island():
    def found(energy, flipped):
        return Found(energy, np.where(np.arange(100) < flipped, -1, 1).astype(np.int8))

    shared = Reheating(None, found(0, 0), 1e-9)
    arm = shared.for_island()
    for energy, flipped in ((-1, 98), (1, 5), (2, 50), (-3, 55), (4, 28)):
        arm.hear_of(found(energy, flipped))
    assert [valley.best.energy for valley in arm.valleys] == [-3, -1, 4] and len(shared.valleys) == 1


def test_reheating_lowers_a_quenched_state_and_never_reports_a_higher_one():
    space, stream = PlainSpace(instance("ea", 8, dim=3, couplings="gaussian")), new_stream(0)
    arms, pilot = space.arms(stream)
    found = [each.found for each in arms[-1].turn(0, stream, lambda: np.inf) if each.found]
    assert max(each.energy for each in found) <= pilot.energy + space.tie and found[-1].energy < pilot.energy
