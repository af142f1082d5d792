"""Constrained models of every kind: answers, proofs and bounds against enumeration and HiGHS."""

import itertools
import os
import signal
from concurrent.futures import wait
from pathlib import Path

import dimod
import numpy as np
import pytest
from benchmarking import everyday, models
from helpers import energies, grid, instance, retune, states
from scipy.optimize import Bounds, LinearConstraint, milp

import lit_anneal
from lit_anneal import InputError, InputWarning, solve
from lit_anneal.engine.group import GroupRun
from lit_anneal.ocean import AnnealSampler
from lit_anneal.search import cooperation, driver, engine, spaces
from lit_anneal.search.scip import threads as scip_threads
from lit_anneal.search.search import Budget
from lit_anneal.util import clock

WAYS = ["enumeration", "annealer", "scip"]


@pytest.fixture(autouse=True)
def brief(monkeypatch):
    monkeypatch.setattr(driver, "Budget", lambda seconds: Budget(seconds, 1e8, 2e10))


@pytest.fixture(params=WAYS)
def by(request, monkeypatch):
    """Solves with just one of the three."""
    if request.param != "enumeration":
        retune(monkeypatch, "search.spaces.LIMITS", most_tried_states=0.5)
    if request.param == "scip":
        monkeypatch.setattr(spaces, "beyond_annealer", lambda program: ["all"])
        retune(monkeypatch, "search.spaces.LIMITS", free_pairs=-np.inf)

    def run(model, **options):
        answer = solve(model, protocol="search", exact=request.param == "scip", **options).instances[0]
        is_doubted = any("beyond SCIP's tolerances" in note for note in answer.notes)
        assert answer.status in ("optimal", "infeasible") or request.param == "annealer" or is_doubted
        return answer

    return run


def random_model(seed):
    """With quadratic and soft rows, spins and integers. Some have no solution."""
    random, model = np.random.default_rng(seed), dimod.CQM()
    x = [*dimod.Binaries("abc"), dimod.Spin("s"), dimod.Integer(7, lower_bound=-2, upper_bound=3)]
    x.append(dimod.Integer(("n", 1), lower_bound=1, upper_bound=1 + seed % 4))

    def terms(count, products, among=6):
        pairs = random.integers(0, among, (products, 2))
        unit = random.choice([1, 0.5])
        linear = sum(
            x[k] * unit * int(random.integers(-4, 5)) for k in random.choice(among, count, replace=False)
        )
        return linear + sum(x[i] * x[j] * int(random.integers(-3, 4)) for i, j in pairs)

    model.set_objective(terms(6, 5) + 0.25)
    for number, sense in enumerate(random.choice(["<=", ">=", "=="], 3, p=[0.45, 0.4, 0.15])):
        model.add_constraint_from_model(
            terms(3, 2 * (number == 0)), sense, int(random.integers(-2, 3)), f"r{number}"
        )
    model.add_constraint_from_model(terms(3, seed % 2), ">=", 3, "wish", weight=1.5)
    model.add_constraint_from_model(terms(2, 0, 4), "==", 1, "hope", weight=2, penalty="quadratic")
    return model


def feasible_energies(model):
    samples = dimod.ExactCQMSolver().sample_cqm(model)
    return np.sort(samples.record.energy[samples.record.is_feasible])


@pytest.mark.parametrize("seed", range(16))
def test_random_models_against_dimods_enumeration(seed, by):
    model = random_model(seed)
    answer, known = by(model, keep_best=3), feasible_energies(model)
    judged = dimod.SampleSet.from_samples_cqm(answer.assignment, model).first
    assert answer.feasible == judged.is_feasible == bool(len(known))
    assert answer.best_objective == pytest.approx(judged.energy)
    if len(known):
        assert (
            answer.bound
            <= answer.best_objective
            == pytest.approx(known[0])
            == answer.alternatives[0]["objective"]
        )
    elif answer.status == "infeasible":
        for name in set(model.constraints) - set(answer.conflict):
            model.remove_constraint(name)
        assert not len(feasible_energies(model)) and answer.bound is None and not answer.alternatives


@pytest.mark.parametrize("seed", range(10))
def test_continuous_and_unbounded_variables_against_highs(seed):
    random, model, count = np.random.default_rng(seed), dimod.CQM(), 12
    is_whole, costs, matrix = (
        random.random(count) < 0.6,
        random.uniform(0.1, 9, count),
        random.uniform(-1, 5, (6, count)),
    )
    for k in range(count):
        model.add_variable("INTEGER" if is_whole[k] else "REAL", k)
    model.set_objective(list(enumerate(costs * 10.0 ** -(seed % 2 * 7))))
    for row, need in zip(matrix, needs := random.uniform(20, 90, 6)):
        model.add_constraint(list(enumerate(row)), ">=", need)
    known = milp(
        costs,
        integrality=is_whole,
        bounds=Bounds(0),
        constraints=LinearConstraint(matrix, needs),
        options={"mip_rel_gap": 0},
    )
    answer = solve(model, protocol="search", time_limit=60 if seed % 3 else None).instances[0]
    assert (answer.status, answer.gap) == ("optimal", 0) and model.check_feasible(answer.assignment)
    assert answer.best_objective * 10.0 ** (seed % 2 * 7) == pytest.approx(known.fun, rel=1e-6)
    assert [type(value) is int for value in answer.best_state] == is_whole.tolist()


def lp(objective, rows, more=""):
    Path("model.lp").write_text(f"{objective}\nSubject To\n{rows}\n{more}\nEnd\n")
    return lit_anneal.load("model.lp")


@pytest.mark.parametrize(
    ("objective", "rows", "more", "optimum"),
    [
        ("Max 3 y - 70 b", "y - 1e13 b <= 0", "Bounds\n y <= 2\nGenerals\n y\nBinaries\n b", 0),
        ("Max y", "9000 x + y <= 2", "Bounds\n x <= 1e9\n y <= 5\nGenerals\n x y", 2),
        ("Max x + y", "30000001 x + 30000000 y <= 60000000", "Binaries\n x y", 1),
        (
            "Max 9 b + 2 q",
            "b = 1 -> q <= 2\n b = 0 -> q + r = 4",
            "Bounds\n q <= 7\n r <= 3\nGen\n q r\nBin\n b",
            13,
        ),
        ("Min 4 a + 3 b", "2 a + b - s = 9", "Bounds\n a <= 6\n b <= 6\n -2.5 <= s <= 0\nGen\n a b", 15),
        ("Min 2 a + 5 one", "a >= 1\n 2 one = 3", "Generals\n a\nBounds\n a <= 3", 9.5),
    ],
)
def test_models_that_rounding_or_a_shortcut_would_get_wrong(objective, rows, more, optimum, by):
    answer = by(lp(objective, rows, more))
    assert (answer.best_objective, answer.feasible) == (optimum, True)


@pytest.mark.parametrize("options", [{}, {"exact": False}])
def test_a_wide_integer_keeps_its_digits(options):
    problem = lp("Min - 14 x + [ 2 x ^ 2 ] / 2", "x + b >= 0", "Bounds\n -1e9 <= x <= 1e9\nGen\n x\nBin\n b")
    result = solve(problem, protocol="search", **options)
    assert (result.best_objective, result.assignment["x"]) == (-49, 7)


def test_integral_rows_are_judged_exactly_and_others_as_dimod_does():
    program = lp(
        "Min x", "[ x ^ 2 - x * y ] + z <= 0", "Bounds\n x <= 1e9\n y <= 1e9\nGen\n x y\nBin\n z"
    ).constraints
    assert program.violations(np.array([[1e9, 1e9, 1], [1e9, 1e9, 0]])).tolist() == [[1], [0]]
    model, (a, b) = dimod.CQM(), dimod.Binaries("ab")
    model.add_constraint(a / 3 + 0.6666667 * b == 1)
    assert solve(model, protocol="search").assignment == {"a": 1, "b": 1} and model.check_feasible(
        {"a": 1, "b": 1}
    )


def test_sos_sets_and_an_unbounded_objective():
    bounds = "Bounds\n" + "\n".join(f" {name} <= 2.5" for name in "abcd")
    for width, optimum in ((1, 20), (2, 21.5)):
        problem = lp(
            "Max 8 a + b + 2 c + 7 d", "a + b + c + d <= 4", f"{bounds}\nSOS\n s: S{width}:: d:4 a:1 b:2 c:3"
        )
        assert solve(problem, protocol="search").best_objective == pytest.approx(optimum)
    assert problem.constraints.violations(np.array([[2, 0, 0, 1.5]])).tolist() == [[0, 1.5]]
    with pytest.raises(InputError, match="is unbounded"):
        solve(lp("Max x + y", "x - y <= 1"), protocol="search")


def test_a_conflict_is_found_among_many_rows(train):
    rows = [f"fine{k}: x{k} + x{k + 1} <= 9" for k in range(60)]
    rows[7], rows[30], rows[51] = "ab: x70 - x71 >= 1", "bc: x71 - x72 >= 1", "ca: x72 - x70 >= 1"
    lp("Min x0", "\n".join(rows))
    assert "the model is infeasible: these constraints conflict: 'ab', 'bc', 'ca'" in train("model.lp")[1]


def test_a_counted_run_repeats_exactly_and_resumes_with_its_bound(monkeypatch):
    monkeypatch.setattr(driver, "Budget", lambda seconds: Budget(seconds, 1e8, 3e8))
    model = everyday.job_shop(0, 4, True)
    first, second = (
        solve(model, protocol="search", seed=3, threads=threads, out=f"run{threads}") for threads in (1, 2)
    )
    assert first.instances == second.instances and first.instances[0].bound <= first.best_objective
    Path("run1/result.json").unlink()
    resumed = solve(model, protocol="search", resume="run1").instances[0]
    assert (resumed.best_state, resumed.bound, resumed.found_by) == tuple(
        getattr(first.instances[0], k) for k in ("best_state", "bound", "found_by")
    )


def test_each_engine_gets_its_own_credit():
    assert solve(everyday.depots(0, "REAL", 3, 5), protocol="search").instances[0].found_by == "scip"
    model = models.knapsack(30, 2, 0)
    best = solve(model, protocol="search", time_limit=60)
    assert best.status == "optimal" and best.instances[0].bound == best.best_objective
    again = solve(model, protocol="search", initial_states=best.assignment).instances[0]
    assert (again.found_by, again.status) == ("initial_states", "optimal")
    quench = solve(instance("ea", 12), protocol="sa", n_annealing=1, n_warmup=0, n_train=1).instances[0]
    assert (quench.found_by, quench.status, quench.bound) == ("polish", "feasible", None)


def test_a_core_goes_to_whoever_makes_progress(monkeypatch):
    search = cooperation.ProgramSearch(lp("Min x", "x >= 1", "Bin\n x"), Budget(10), 0, 2, False)
    monkeypatch.setattr(cooperation.ProgramSearch, "seconds", 8.0)
    for progress_at, shares in (({"scip": 7, "search": 1}, [1, 0.8]), ({"scip": 1, "search": 7}, [0.2, 0])):
        search._progress_at = progress_at
        assert [search._share(0), search._share(1)] == shares


def test_without_scip_the_annealer_works_and_says_once_what_is_missing(monkeypatch):
    monkeypatch.setattr(engine, "_has_scip", lambda: False)
    engine._mention_scip.cache_clear()
    with pytest.warns(InputWarning, match="`exact` extra") as warnings:
        assert all(solve(models.knapsack(20, 2, 0), protocol="search").feasible for _ in range(2))
    assert len(warnings) == 1
    with pytest.raises(InputError, match=r"search.exact needs SCIP"):
        solve(models.knapsack(20, 2, 0), protocol="search", exact=True)


@pytest.mark.parametrize("protocol", ["search", "sa", "vca"])
@pytest.mark.parametrize("is_constrained", [False, True])
def test_a_target_and_a_callback_end_a_run(protocol, is_constrained):
    problem, seen = models.knapsack(40, 1, 0) if is_constrained else instance("ea", 10).with_sense("max"), []
    target, sign = (-1, 1) if is_constrained else (40, -1)
    options = {"protocol": protocol, "time_limit": 60, "threads": 1}
    result = solve(problem, target=target, on_improvement=seen.append, **options)
    objectives = [sign * each.objective for each in seen]
    assert sign * result.best_objective <= objectives[-1] <= sign * target < min([np.inf, *objectives[:-1]])
    assert (
        objectives == sorted(set(objectives), reverse=True)
        and "the run stopped at anneal.target" in result.notes
    )
    assert not is_constrained or problem.check_feasible(seen[-1].assignment)
    assert (
        is_constrained == any("protocol=search suits" in note for note in result.notes)
        or protocol == "search"
    )
    assert (
        "on_improvement stopped the run" in solve(problem, on_improvement=lambda news: True, **options).notes
    )


def test_an_error_in_the_callback_leaves_no_thread_working():
    def fails(news):
        if news.objective < 0:
            raise KeyError

    with pytest.raises(KeyError):
        solve(models.knapsack(200, 9, 0), protocol="search", time_limit=1000, on_improvement=fails)
    assert not wait(set(scip_threads._THREADS.running), 100).not_done


def test_ctrl_c_in_solve_saves_first():
    problem = instance("ea", 12)
    with pytest.raises(KeyboardInterrupt):
        solve(
            problem, protocol="sa", out="run", on_improvement=lambda news: os.kill(os.getpid(), signal.SIGINT)
        )
    assert solve(problem, protocol="sa", resume="run").instances == solve(problem, protocol="sa").instances


@pytest.mark.parametrize("protocol", ["search", "vca"])
def test_fixed_variables_and_the_best_few_against_enumeration(protocol):
    problem, every = grid(3, 3), states(9)
    allowed = (every[:, 0] == 1) & (every[:, 4] == -1)
    options = {"final_temperature": 1.0, "n_annealing": 50} if protocol == "vca" else {}
    answer = solve(
        problem, protocol=protocol, fixed={4: -1, 0: 1}, keep_best=5, out="run", **options
    ).instances[0]
    assert [each["objective"] for each in answer.alternatives] == pytest.approx(
        np.sort(energies(problem)[allowed])[:5]
    )
    assert problem.energy(np.array([answer.assignment[k] for k in range(9)])) == pytest.approx(
        answer.best_energy
    )
    if options:
        assert answer.thermal.log_z == pytest.approx(
            np.logaddexp.reduce(-energies(problem)[allowed]), abs=0.05
        )
        assert dict(zip(answer.labels, answer.magnetisations))[4] == -1
    assert solve(problem, fixed=dict(enumerate(every[5]))).best_energy == pytest.approx(energies(problem)[5])
    with pytest.raises(InputError, match="fixed gives 4 the value 0, not -1 or 1"):
        solve(problem, fixed={4: 0})


def test_the_best_few_of_larger_problems():
    chain = instance("chain", 40)
    found = solve(chain, protocol="search", keep_best=4).instances[0].alternatives
    assert len({tuple(each["state"]) for each in found}) == 4
    objectives = [each["objective"] for each in found]
    assert objectives == pytest.approx(np.sort(chain.energy(np.array([each["state"] for each in found]))))
    assert objectives[:2] == pytest.approx([-chain.couplings.sum()] * 2)
    model = models.knapsack(30, 2, 0)
    answer = solve(model, protocol="search", keep_best=6, fixed={3: 1, 4: 0}).instances[0]
    found = [dict(zip(answer.labels, each["state"])) for each in answer.alternatives]
    assert len(found) == 6 and all(
        model.check_feasible(each) and (each[3], each[4]) == (1, 0) for each in found
    )


def test_a_partial_start_is_completed():
    model = models.knapsack(14, 1, 0)
    narrowed = solve(model, protocol="search", fixed={0: 1, 1: 1}).best_objective
    options = {"protocol": "sa", "n_annealing": 1, "n_warmup": 0, "n_train": 1}
    assert solve(model, initial_states={0: 1, 1: 1}, **options).best_objective <= narrowed


@pytest.mark.parametrize("protocol", ["search", "sa", "vca"])
def test_set_up_counts_against_the_time_limit(monkeypatch, protocol):
    left, time_left, plan = [], GroupRun.time_left, lit_anneal.api.plan_run

    def slow_plan(*given, **objects):
        monkeypatch.setattr(clock, "now", lambda: 7.0)
        return plan(*given, **objects)

    monkeypatch.setattr(clock, "now", lambda: 0.0)
    monkeypatch.setattr(lit_anneal.api, "plan_run", slow_plan)
    monkeypatch.setattr(GroupRun, "time_left", lambda *given: left.append(time_left(*given)) or 0.01)
    solve(grid(3, 3), protocol=protocol, time_limit=10, on_improvement=lambda news: True)
    assert left == [3.5]


def test_a_model_that_memory_cannot_hold_gets_a_message(monkeypatch):
    monkeypatch.setattr(lit_anneal.api, "plan_run", lambda *given, **objects: np.empty(2**58))
    with pytest.raises(lit_anneal.RunError, match="too large for this machine's memory"):
        solve(models.knapsack(20, 2, 0))


def test_labels_that_read_alike_stay_apart():
    result = solve({(1, 1): -1, ("1", "1"): 1}, protocol="search", out="run")
    assert Path("run/solution.csv").read_text().splitlines()[1:] == ["problem,1,1", 'problem,"""1""",0']
    assert "1=1  '1'=0" in result.small_assignment()


def test_a_huge_offset_leaves_the_magnetisations_alone():
    problem = lit_anneal.from_ising({0: -3.0, 1: 0.4}, {(0, 1): -0.4}, 1e12)
    answer = solve(problem, protocol="sa", final_temperature=0.05, n_annealing=300).instances[0]
    assert answer.magnetisations[0] == pytest.approx(1, abs=1e-12) and abs(answer.magnetisations[1]) < 0.7


def test_the_samplers_time_limit_and_interrupt():
    bqm, calls = dimod.generators.ran_r(1, 60, seed=0), itertools.count(1)
    sampler = AnnealSampler()
    assert (
        len(sampler.sample(bqm, num_reads=99, num_sweeps=5, interrupt_function=lambda: next(calls) == 40))
        == 40
    )
    assert len(sampler.sample(bqm, time_limit=1e5, interrupt_function=lambda: True)) == 1
    model = everyday.depots(0, "REAL", 3, 5)
    assert 0 < sampler.min_time_limit(model) < sampler.min_time_limit(bqm) < 1
    samples = sampler.sample_cqm(model, num_reads=3)
    assert samples.first.is_feasible and samples.info["status"] == "optimal"
