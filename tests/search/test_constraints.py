"""The annealer alone on constraints, given or found, against enumeration."""

import copy
import itertools
import json
import signal
from pathlib import Path

import dimod
import networkx as nx
import numpy as np
import pytest
from benchmarking import everyday, models
from helpers import energies, instance, retune
from scipy.optimize import LinearConstraint, linear_sum_assignment, milp

import lit_anneal
from lit_anneal import InputError, solve
from lit_anneal.engine.loop import RunLoop
from lit_anneal.kernels.moves.walk import Stretch, walk
from lit_anneal.kernels.primitives.splitmix import new_stream
from lit_anneal.ocean import AnnealSampler
from lit_anneal.problems.constructors import from_bqm
from lit_anneal.problems.programs.cqm import from_cqm
from lit_anneal.problems.programs.penalties import penalty_form, with_slack
from lit_anneal.search import driver, engine
from lit_anneal.search.search import Budget
from lit_anneal.search.structure.detection import detected_neighbourhood
from lit_anneal.search.structure.stated import stated_neighbourhood

DISTANCE = models.rounded_distances(np.random.default_rng(0).random((8, 2)) * 100)
COSTS = np.random.default_rng(1).integers(1, 100, (8, 8))
EDGES = list(nx.gnm_random_graph(20, 50, seed=1).edges)


@pytest.fixture(autouse=True)
def brief_and_never_exhaustive(monkeypatch):
    monkeypatch.setattr(driver, "Budget", lambda seconds: Budget(seconds, 3e7))
    retune(monkeypatch, "search.spaces.LIMITS", most_tried_states=0.5)
    monkeypatch.setattr(engine, "_has_scip", lambda: False)
    monkeypatch.setattr(engine, "_mention_scip", lambda: None)


def random_model(seed):
    """Every kind of variable and constraint, around a state that obeys them."""
    random, model = np.random.default_rng(seed), dimod.ConstrainedQuadraticModel()
    x = [*dimod.Binaries("abcde"), dimod.Spin("s"), dimod.Integer(7, lower_bound=-2, upper_bound=3)]
    x.append(dimod.Integer(("n", 1), lower_bound=1, upper_bound=1 + seed % 5))
    planted = [0, 1, 0, 1, 1, -1, 2, 1]
    pairs = [x[i] * x[j] * random.normal() for i, j in random.integers(0, 8, (10, 2))]
    model.set_objective(sum(pairs) + sum(v * random.normal() for v in x) + 3)
    if seed % 2:
        model.add_discrete("abc", label="choice") if seed % 4 == 1 else model.add_constraint(sum(x[:5]) == 3)
    for sense in ("<=", ">=", "==")[: 2 + (seed % 3 == 0)]:
        row = random.integers(-4, 5, 8) * random.choice([1, 0.5])
        model.add_constraint_from_model(
            sum(v * float(a) for v, a in zip(x, row)) + 1, sense, row @ planted + 1
        )
    return model


def optimum_of(model):
    return dimod.ExactCQMSolver().sample_cqm(model).filter(lambda row: row.is_feasible).first.energy


@pytest.mark.parametrize("seed", range(24))
def test_random_models_against_dimods_exact_solver(seed, monkeypatch):
    model = random_model(seed)
    optimum = optimum_of(model)
    for protocol, tried in (("search", 0.5), ("search", 2**16), ("sa", 0.5)):
        retune(monkeypatch, "search.spaces.LIMITS", most_tried_states=tried)
        result = solve(model, protocol=protocol)
        assert result.feasible and model.check_feasible(result.assignment)
        assert result.best_objective == pytest.approx(model.objective.energy(result.assignment))
        assert result.best_objective == pytest.approx(optimum) or protocol == "sa"


@pytest.mark.parametrize("seed", range(12))
def test_the_penalty_form_charges_just_the_infeasible_states(seed):
    problem = from_cqm(random_model(seed))
    spins = np.random.default_rng(seed).choice([-1, 1], (3000, problem.n))
    charge = penalty_form(problem).energy(with_slack(problem, problem.values(spins))) - problem.energy(spins)
    is_feasible = ~problem.constraints.violations(problem.values(spins)).any(1)
    assert is_feasible.any() and np.abs(charge[is_feasible]).max() < 1e-6 and charge[~is_feasible].min() > 1


def shortest_tour(distance):
    orders = np.array([(0, *rest) for rest in itertools.permutations(range(1, len(distance)))])
    return distance[orders, np.roll(orders, -1, 1)].sum(1).min()


def with_first_city_fixed(distance):
    model = models.tour(distance)
    model.fix_variables({(t, c): int(t == c) for t in range(8) for c in range(8) if 0 in (t, c)})
    for name in ("row 0", "column 0"):
        model.remove_constraint(name)
    return model


WALKED = {
    "mixed": lambda: random_model(3),
    "tour": lambda: models.tour(models.rounded_distances(np.random.default_rng(2).random((20, 2)) * 100)),
    "one-way tour": lambda: with_first_city_fixed(COSTS),
    "knapsack": lambda: models.knapsack(20, 3, 0),
    "products": lambda: everyday.job_shop(0, 3, True),
}


@pytest.mark.parametrize("name", WALKED)
def test_the_walkers_running_sums_match_plain_sums(name):
    problem = from_cqm(WALKED[name]())
    neighbourhood = stated_neighbourhood(program := problem.constraints)
    random = np.random.default_rng(3)
    walker, noise = neighbourhood.new_walker(random), random.exponential(size=256)
    shift = None
    for seed in range(5):
        walker.record[:] = np.inf
        stretch = Stretch(3000, neighbourhood.gain / 3, neighbourhood.gain / 300, neighbourhood.gain, 0.0)
        assert walk(neighbourhood.landscape, walker, stretch, noise, new_stream(seed))[0] > 0
        best, now = neighbourhood.state(walker.best), neighbourhood.state(walker.x)
        shift = program(best) - walker.record[1] if shift is None else shift
        assert program(best) - walker.record[1] == pytest.approx(shift)
        assert (walker.record[0] > 0) == problem.constraints.violations(best[None]).any()
        assert neighbourhood.broken_sets(now) == 0


@pytest.mark.parametrize("vartype", ["BINARY", "SPIN"])
@pytest.mark.parametrize(
    ("model", "optimum", "found"),
    [
        (models.tour(DISTANCE), shortest_tour(DISTANCE), "1 permutation of 8, as a tour"),
        (models.tour(COSTS), shortest_tour(COSTS), "1 permutation of 8, as a tour"),
        (with_first_city_fixed(COSTS), shortest_tour(COSTS), "1 permutation of 7, as a tour"),
        (models.assignment(COSTS), COSTS[linear_sum_assignment(COSTS)].sum(), "1 permutation of 8"),
        (models.colouring(EDGES, 5), 0, "20 one-hot groups"),
    ],
)
def test_structure_is_found_under_any_labels(model, optimum, found, vartype):
    answer = solve(models.penalty_qubo(model, 300).change_vartype(vartype), protocol="search").instances[0]
    assert (answer.best_objective, answer.feasible) == (optimum, True)
    assert answer.notes[0] == f"found penalties for {found}"


@pytest.mark.parametrize(("size", "count"), [(40, 3), (40, 37), (20, 10)])
def test_a_count_is_found_under_a_dense_objective(size, count):
    model = dimod.generators.gnp_random_bqm(size, 1, "BINARY", random_state=1)
    model.add_linear_equality_constraint([(v, 1) for v in range(size)], 500, -count)
    chosen = np.array(list(itertools.combinations(range(size), count)))
    states = np.zeros((len(chosen), size), np.int8)
    np.put_along_axis(states, chosen, 1, 1)
    answer = solve(model, protocol="search").instances[0]
    assert answer.best_objective == pytest.approx(model.energies((states, range(size))).min())
    assert answer.feasible and "1 exactly-" in answer.notes[0]


def test_a_hurried_search_still_finds_a_tour():
    problem = from_bqm(models.penalty_qubo(models.tour(DISTANCE), 300))
    assert detected_neighbourhood(problem, seconds=0).description == "1 permutation of 8, as a tour"


def test_the_objective_may_share_a_permutations_pairs():
    model = models.penalty_qubo(models.assignment(COSTS), 1000)
    model.update(dimod.generators.gnp_random_bqm(list(model.variables), 1, "BINARY", random_state=1))
    assert detected_neighbourhood(from_bqm(model)).description == "1 permutation of 8"


def test_a_penalty_that_is_too_weak_loses_and_is_reported():
    model = models.one_hot_model(5, 4, False)
    model.set_objective(
        [((row, column), 1 + column if row else 20) for row in range(5) for column in range(4)]
    )
    problem = from_bqm(models.penalty_qubo(model, 10))
    result = solve(problem, protocol="search")
    assert result.best_objective == energies(problem).min() == 14 and result.feasible is False
    assert "penalty is too weak" in result.summary()


def test_plain_problems_have_no_structure():
    graph = nx.gnp_random_graph(60, 0.2, seed=1)
    packing = lit_anneal.from_qubo({(v, v): -1 for v in graph} | dict.fromkeys(graph.edges, 2))
    glasses = [instance("sk", 60, random_field=0.5), instance("ea", 8, couplings="pm1", field=0.3)]
    assert [detected_neighbourhood(each) for each in (packing, lit_anneal.from_maxcut(graph), *glasses)] == [
        None
    ] * 4


def test_a_knapsack_against_milp():
    model = models.knapsack(25, 3, 1)
    rows = [[each.lhs.get_linear(k) for k in range(25)] for each in model.constraints.values()]
    limits = LinearConstraint(rows, ub=[each.rhs for each in model.constraints.values()])
    exact = milp(
        [model.objective.get_linear(k) for k in range(25)], constraints=limits, integrality=1, bounds=(0, 1)
    )
    result = solve(model, protocol="search")
    assert result.feasible and exact.fun * 1.0002 <= result.best_objective <= exact.fun * 0.995


@pytest.mark.parametrize("protocol", ["search", "sa", "vca"])
def test_nothing_feasible_is_said_plainly(protocol):
    model, (x, y) = dimod.ConstrainedQuadraticModel(), dimod.Binaries("xy")
    model.add_constraint(x + y >= 3, "too many")
    model.add_constraint(x - y == 0, "easy")
    result = solve(model, protocol=protocol, out="run")
    assert result.feasible is False and result.instances[0].violated == {"too many": 1}
    assert "no feasible solution was found; the nearest state breaks 'too many' by 1" in result.summary()


def test_all_that_is_not_supported_is_named_at_once():
    model, (x, y) = dimod.ConstrainedQuadraticModel(), dimod.Binaries("xy")
    model.set_objective(dimod.Real("r") + dimod.Integer("n"))
    model.add_constraint(x * y <= 0, "both")
    model.add_constraint(x <= 0, "wish", weight=2)
    open_ended = r"continuous variables \('r'\); unbounded integers \('n'\)"
    with pytest.raises(InputError, match=f"only SCIP takes the {open_ended} of .*install the `exact` extra"):
        solve(model, protocol="search")
    with pytest.raises(
        InputError, match=f"{open_ended}; quadratic .*'both'.*; soft .*'wish'.*use protocol=search"
    ):
        solve(model)


@pytest.mark.slow
def test_many_rows_and_one_long_row():
    random, model = np.random.default_rng(0), dimod.ConstrainedQuadraticModel()
    model.add_variables("BINARY", range(4400))
    model.set_objective(list(enumerate(-(weights := random.random(4400)))))
    alone = copy.deepcopy(model)
    alone.add_constraint([(k, 1) for k in range(4400)], "<=", 1)
    assert solve(alone, protocol="search").best_objective == -weights.max()
    for _ in range(8000):
        model.add_constraint([(k, 1) for k in random.choice(2000, 3, replace=False).tolist()], "<=", 2)
    result = solve(model, protocol="search")
    assert result.feasible and result.best_objective < -0.7 * weights.sum()


LP = """\\ Minimize is only a word here
Maximize
 obj: 3 a + 2 b + n + [ 4 a * b ] / 2 + 5
Subject To
 room: 2 a + 2 b + n <= 6
Bounds
 0 <= a <= 1
 1 <= n <= 9
Binary
 b
General
 a n
End
"""


def test_an_lp_file_keeps_its_sense(train):
    Path("model.lp").write_text(LP)
    status, output, _ = train("problem.path=model.lp", "protocol=search", "out=run")
    answer = json.loads(Path("run/result.json").read_text())["instances"][0]
    assert (status, answer["sense"], answer["best_objective"], answer["feasible"]) == (0, "max", 14, True)
    assert "a=1  b=1  n=2" in output and "model.lp,n,2" in Path("run/solution.csv").read_text()
    for damaged, message in (
        (LP[:-30], "truncated"),
        (LP.replace("<= 6", "6 <<"), "line 5: expected a sign"),
    ):
        Path("model.lp").write_text(damaged)
        with pytest.raises(InputError, match=message):
            lit_anneal.load("model.lp")


@pytest.mark.parametrize("protocol", ["search", "sa"])
def test_a_constrained_run_resumes_without_its_file(train, monkeypatch, protocol):
    Path("model.lp").write_text(LP)
    with monkeypatch.context() as patch:
        patch.setattr(RunLoop, "stop_signal", signal.SIGTERM)
        assert train("problem.path=model.lp", f"protocol={protocol}", "out=run")[0] == 143
    Path("model.lp").unlink()
    assert "a=1  b=1  n=2" in train("resume=run")[1]


@pytest.mark.parametrize("model", [random_model(1), models.independent_set(EDGES[:14])])
def test_sample_cqm(model):
    samples = AnnealSampler().sample_cqm(model, num_reads=4, seed=1, label="job")
    assert len(samples) == 4 and samples.record.is_feasible.all()
    assert samples.record.energy[0] == pytest.approx(samples.first.energy)
    again = AnnealSampler().sample_cqm(model, initial_states=samples, time_limit=0.01)
    assert again.first.energy <= samples.first.energy + 1e-9
