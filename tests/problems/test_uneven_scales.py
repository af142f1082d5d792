"""Pins, heavy bonds and penalties, against enumeration and against the same problem without them."""

import itertools

import dimod
import networkx as nx
import numpy as np
import pytest
from helpers import energies

import lit_anneal
from lit_anneal import Timetable, from_couplings, from_ising, from_qubo, solve
from lit_anneal.config.schema import ProblemConfig
from lit_anneal.exact.ground import exact_ground
from lit_anneal.problems.generators import generate
from lit_anneal.record.reference import Ground, hit_level


def spread_problem(seed, n=12):
    """Terms from 1e-5 to 1e5."""
    random = np.random.default_rng(seed)
    values = random.choice([-1, 1], (n, n)) * 10 ** random.uniform(-5, 5, (n, n))
    values = np.triu(values * (random.random((n, n)) < random.choice([0.25, 0.5, 1])))
    return from_qubo(values) if seed % 2 else from_couplings(np.triu(values, 1), values.diagonal())


def independent_set(graph, penalty):
    return from_qubo({(v, v): -1 for v in graph} | dict.fromkeys(graph.edges, penalty))


def pinned_chain(n, pin):
    return from_ising({0: -pin}, {(i, i + 1): -1 for i in range(n - 1)}, pin)


@pytest.mark.parametrize("seed", range(60))
def test_capping_keeps_the_ground_states(seed):
    random = np.random.default_rng(seed)
    terms = {pair: random.normal() for pair in itertools.combinations_with_replacement(range(9), 2)}
    terms = {pair: value for pair, value in terms.items() if pair[0] == pair[1] or random.random() < 0.3}
    terms |= {tuple(random.integers(0, 9, 2)): 10 ** random.uniform(2, 6) for _ in range(seed % 9 + 1)}
    for problem in (spread_problem(seed), from_qubo(terms)):
        own, soft, slack = energies(problem), energies(problem.hamiltonian.softened), problem.rounding
        assert (soft <= own + slack).all() and abs(soft.min() - own.min()) <= slack
        assert own[soft.argmin()] <= own.min() + 2 * slack
    assert problem.hamiltonian.softened.scale < problem.scale or seed % 9 > 2


@pytest.mark.parametrize("kind", ["chain", "ea", "sk", "wishart"])
def test_the_papers_families_are_even(kind):
    for seed in range(1, 26):
        problem = generate(ProblemConfig(kind=kind, size=32), seed)
        assert (energy := problem.hamiltonian).softened is energy
        assert energy.scales([energy], problem.scale) == [problem.scale]


def test_the_schedule_spends_as_long_on_each_scale():
    table = Timetable(scales=[1e6, 1e3, 1])
    levels = 1e6 * table.factor(np.linspace(0, 1, 10_000))
    shares = [np.mean((levels <= scale) & (levels > scale / 8)) for scale in table.scales]
    assert (np.diff(levels) < 0).all() and levels[-1] == 0 and min(shares) > 0.85 / table.passes
    assert [table.band(level / 1e6) for level in (5e5, 500, 0.5, 0)] == pytest.approx([1, 1e-3, 1e-6, 1e-6])


# The default anneals of these problems take VCA half a minute each.
VCA_RUNS = [{"n_annealing": 300}, pytest.param({}, marks=pytest.mark.slow)]


@pytest.mark.parametrize("options", [*VCA_RUNS, {"protocol": "sa"}, {"protocol": "sqa"}], ids=str)
def test_pins_and_penalties_cost_nothing(options):
    assert solve(pinned_chain(100, 1e6), **options).best_energy == -99
    assert solve(pinned_chain(20, 1e9), **options).best_energy == -19
    graph = nx.gnm_random_graph(40, 80, seed=1)
    size = nx.max_weight_clique(nx.complement(graph), None)[1]
    answer = solve(independent_set(graph, 1e8), keep_samples=8, **options).instances[0]
    assert answer.best_energy == -size


@pytest.mark.parametrize("protocol", ["vca", "sa"])
@pytest.mark.filterwarnings("ignore:the schedule ends")
def test_final_samples_are_judged_on_the_users_problem(protocol):
    problem = independent_set(nx.cycle_graph(30), 1e4)
    hot = {"schedule": "geometric", "final_ratio": 1, "soften": True, "temperature": 5, "n_annealing": 2}
    own = {"eval.samples": 32, "model.kind": "vanilla1d"} if protocol == "vca" else {}
    answer = solve(problem, protocol=protocol, keep_samples=32, n_warmup=0, **hot, **own).instances[0]
    assert 1e4 < answer.mean_energy == pytest.approx(problem.energy(2 * answer.samples - 1).mean())


@pytest.mark.parametrize("options", [*VCA_RUNS, {"protocol": "sa"}], ids=str)
def test_a_light_part_is_annealed_beside_a_heavy_one(options):
    heavy, light = (generate(ProblemConfig(size=6), seed) for seed in (1, 2))
    both = np.kron(np.diag([1e4, 0]), heavy.matrix.toarray()) + np.kron(
        np.diag([0, 1]), light.matrix.toarray()
    )
    answer = solve(from_couplings(both), **options).instances[0]
    ground = 1e4 * exact_ground(heavy).energy + exact_ground(light).energy
    assert answer.unpolished_energy == pytest.approx(ground, abs=0.2)


@pytest.mark.parametrize(
    ("protocol", "seeds"), [("search", range(60)), ("sa", range(30)), ("sqa", range(4)), ("vca", range(4))]
)
def test_terms_that_span_ten_orders(protocol, seeds):
    for problem in map(spread_problem, seeds):
        answer = solve(problem, protocol=protocol).instances[0]
        assert answer.best_energy == pytest.approx(energies(problem).min(), abs=1e-8, rel=0) and answer.solved


def test_solved_means_the_optimum():
    values = [48, 53, 74, 90, 16, 94, 57, 42, 70, 61, 32, 38]
    weights = [747, 634, 553, 404, 784, 452, 395, 901, 337, 304, 742, 660]
    model = dimod.BQM({k: -value for k, value in enumerate(values)}, {}, 0, "BINARY")
    model.add_linear_inequality_constraint(list(enumerate(weights)), 100, "capacity", ub=3456)
    for seed in range(3):
        answer = solve(model, protocol="sa", n_annealing=20, seed=seed).instances[0]
        assert answer.ground_energy == -499 and answer.solved == (answer.best_energy == -499)
    quench = solve(pinned_chain(20, 1e9), protocol="sa", temperature=1e9, n_annealing=1, n_warmup=0)
    assert quench.instances[0].success_probability < 1


@pytest.mark.parametrize(
    ("stated", "hit", "miss"),
    [(-1693.003, -1693.0026, -1693.0024), (-3.5, -3.4996, -3.49), (-458, -458, -457.999)],
)
def test_a_reference_counts_to_its_last_digit(stated, hit, miss):
    assert hit <= hit_level(pinned_chain(5, 1e6), Ground(stated, "problem.best_known")) < miss


def test_a_heavy_bond_does_not_blur_the_planar_reference():
    problem = generate(ProblemConfig(size=4), 3)
    matrix = problem.matrix.toarray()
    matrix[5, 6] = matrix[6, 5] = 1e9
    heavy = lit_anneal.from_couplings(matrix)
    assert exact_ground(heavy).energy == pytest.approx(energies(heavy).min(), abs=1e-5, rel=0)
