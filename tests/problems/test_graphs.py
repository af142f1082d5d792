"""Random graphs, what may be asked of a graph, and the suites."""

import itertools
import statistics
import zlib
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from helpers import read_result

from lit_anneal import Frontier, InputError, InputWarning, from_qubo, generate, load, solve
from lit_anneal.config.files import presets
from lit_anneal.engine.loop import RunLoop
from lit_anneal.problems.generators import count_spins
from lit_anneal.problems.pairwise.hard_core import hard_core
from lit_anneal.problems.programs.penalties import penalty_form
from lit_anneal.runs.settings import checked_config, collect
from lit_anneal.search.search import Budget, Search

RB = {"max_size": 300, "cliques": [20, 24], "clique_size": [5, 11]}


def graph_of(problem):
    graph = nx.empty_graph(problem.n)
    graph.add_edges_from(problem.edges.T.tolist())
    assert (problem.couplings == -0.5).all()  # no edge was drawn twice
    return graph


def test_every_pair_of_an_er_graph_is_as_likely():
    counts = sum(nx.to_numpy_array(graph_of(generate("er", 6, seed, probability=0.3))) for seed in range(400))
    assert np.abs(counts[np.triu_indices(6, 1)] - 120).max() < 4 * np.sqrt(400 * 0.3 * 0.7)
    assert [generate("er", 9, probability=p).pairwise.bonds for p in (1, 1e-12)] == [36, 0]


def test_ba_graphs_have_the_edges_and_hubs_of_networkxs():
    ours = [graph_of(generate("ba", 200, seed)) for seed in range(20)]
    theirs = [nx.barabasi_albert_graph(200, 4, seed) for seed in range(20)]
    assert {len(graph.edges) for graph in ours + theirs} == {4 * 196}
    spreads = [np.mean([np.var([*dict(graph.degree).values()]) for graph in own]) for own in (ours, theirs)]
    assert spreads[0] == pytest.approx(spreads[1], rel=0.1)


def test_rb_graphs_are_cliques_joined_by_about_n_k_squared_ln_k_edges():
    for seed in range(5):
        graph = graph_of(generate("rb", 1, seed, cliques=[12], clique_size=[6]))
        assert len(graph) == 72
        assert all(len(graph.subgraph(range(6 * k, 6 * k + 6)).edges) == 15 for k in range(12))
        assert 0 < len(graph.edges) - 12 * 15 <= 12 * 36 * np.log(6)
    sizes = {generate("rb", 200, seed, **RB).n for seed in range(20)}
    assert len(sizes) > 5 and min(sizes) >= 200 and max(sizes) <= 300


@pytest.mark.slow
def test_small_rb_graphs_have_the_published_mean_optimum():
    """Gurobi's is 20.13. With bundles that are all independent it is 20.9, and with none overlapping 19.4."""
    problems = (generate("rb", 200, seed, task="independent_set", **RB) for seed in range(150))
    searches = [Search(problem, Budget(None, 1e7, 1e7), 0, 1) for problem in problems]
    for search in searches:
        search.run()
    assert np.mean([search.answer().sum() for search in searches]) == pytest.approx(20.13, abs=0.35)


@pytest.mark.parametrize(("kind", "checksum"), [("er", 3243161098), ("ba", 2068945814), ("rb", 4247473371)])
def test_a_seed_keeps_its_graph_since_checkpoints_hold_only_the_seed(kind, checksum):
    assert zlib.crc32(generate(kind, 40, 3, max_size=60).edges.astype("<i8").tobytes()) == checksum


def best_size(graph, task):
    if task == "dominating_set":
        subsets = (own for k in range(len(graph) + 1) for own in itertools.combinations(graph, k))
        return len(next(own for own in subsets if nx.is_dominating_set(graph, own)))
    return nx.max_weight_clique(graph if task == "clique" else nx.complement(graph), None)[1]


def is_valid(graph, task, chosen):
    edges = len(graph.subgraph(chosen).edges)
    if task == "dominating_set":
        return nx.is_dominating_set(graph, chosen)
    return edges == (len(chosen) * (len(chosen) - 1) // 2 if task == "clique" else 0)


@pytest.mark.parametrize("task", ["independent_set", "clique", "dominating_set"])
@pytest.mark.parametrize("probability", [0, 0.15, 0.6, 1])
def test_each_task_has_networkxs_optimum(task, probability):
    graph = nx.relabel_nodes(nx.gnp_random_graph(12, probability, 1), lambda node: f"node {node * 7 % 12}")
    result = solve(graph, task=task, protocol="search", exact=False)
    chosen = [node for node, value in result.assignment.items() if value == 1]
    assert result.best_objective == len(chosen) == best_size(graph, task) and is_valid(graph, task, chosen)
    assert result.assignment.keys() == set(graph) and result.status == "optimal"


def test_a_file_takes_a_task_and_says_what_it_passed_over():
    Path("path.csv").write_text("source,target,weight\na,b,2\nb,c,-1\nc,a,0\n")
    with pytest.warns(InputWarning, match=r"not joined.* lists 1 of them, such as \('a', 'c'\)"):
        problem, cover = (
            load("path.csv", task="independent_set"),
            load("path.csv", task="dominating_set", sense="max"),
        )
    assert "weights are passed over" in problem.notes[-1]
    assert solve(problem, protocol="search").assignment == {"a": 1, "b": 0, "c": 1}
    assert solve(cover, protocol="exact").best_objective == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("problem.task=clique", "needs a graph"),
        ("problem.kind=er problem.task=clique problem.states=3", "applies to a cut"),
        ("problem.kind=er problem.max_size=9", "below problem.size"),
        ("problem.kind=er problem.field=1", "do not apply to er"),
        ("problem.kind=ba problem.density=2.5", "must be whole"),
        ("problem.kind=ba problem.size=4", "below problem.size"),
        ("problem.kind=rb problem.cliques=5,4", "fewest, most"),
        ("problem.kind=rb problem.max_size=11 problem.cliques=4", "is never between"),
        ("problem.kind=ba problem.size=4000 problem.task=clique", "the limit is"),
        ("problem.kind=er problem.size=1e6", "the limits are"),
    ],
)
def test_bad_graph_settings_are_named(train, arguments, message):
    status, _, error = train(*arguments.split())
    assert status == 2 and message in error


def test_a_task_refuses_what_is_no_graph():
    with pytest.raises(InputError, match="applies to a graph"):
        solve({(0, 1): 1}, task="clique")


def test_a_suite_gives_each_graph_the_whole_limit_and_a_standard_error(train):
    brief = ["problem.instances=3", "anneal.time_limit=0.05", "out=run"]
    status, output, error = train("config=suites/rb_small", *brief)
    assert "problem 3 of 3" in error and len([*Path("run").glob("checkpoint*")]) == 2
    result = read_result("run")
    sizes = [each["best_objective"] for each in result["instances"]]
    assert status == 0 and result["config"]["anneal"]["time_limit"] == 0.05
    mean, spread = map(float, output.partition(" averages ")[2].split()[:3:2])
    assert [mean, spread] == pytest.approx([np.mean(sizes), statistics.stdev(sizes) / 3**0.5], abs=0.051)
    assert output.count("obeys every constraint") == 1


@pytest.mark.parametrize("name", [name for name in presets() if name.startswith("suites/")])
def test_a_suites_graphs_are_within_its_sizes(name):
    config = checked_config(collect([("config", name)])).problem
    assert config.size < count_spins(config) <= config.max_size


def test_only_a_dense_packing_is_a_hard_core_gas():
    problem = generate("er", 60, task="independent_set", probability=0.3)
    gas = hard_core(energy := penalty_form(problem).pairwise)
    assert gas.scale == pytest.approx(0.35) and (gas.magnetisations < 0).all()
    covers = -np.eye(60) + 2 * np.triu(energy.matrix.toarray() != 0)
    assert hard_core(from_qubo(3 * covers).pairwise).scale == pytest.approx(1.05)
    others = [generate("er", 60), generate("sk", 60, field=3), generate("ea", 8, couplings="ferro", field=1)]
    others.append(from_qubo(-np.eye(60) + 0.2 * np.triu(np.ones((60, 60)), 1)))
    assert [hard_core(each.pairwise) for each in others] == [None] * 4


def test_the_network_starts_a_gas_at_its_own_scale_and_mean_field():
    problem = generate("er", 120, task="independent_set", probability=0.3)
    result = solve(problem, n_annealing=60, seed=1)
    assert result.config["anneal"]["scales"] == [pytest.approx(0.35)]
    assert result.feasible and -result.instances[0].unpolished_energy >= 13  # a greedy set has about 11
    model = Frontier([penalty_form(problem)], 0)
    assert not model.starts.equal(model.couplings) and model.weights.equal(model.starts)


def test_a_stopped_suite_draws_its_graphs_again_and_ends_as_it_would_have(train, monkeypatch):
    settings = ["problem.kind=er", "problem.size=30", "problem.max_size=40", "problem.task=clique"]
    settings += ["problem.instances=3", "protocol=sa", "anneal.n_annealing=20"]
    assert train(*settings, "out=whole")[0] == 0
    begin = RunLoop.begin

    groups = iter(range(10))

    def stop_in_the_second(loop, work):
        loop.stop.signal_number = 15 * (next(groups) == 1)
        begin(loop, work)

    with monkeypatch.context() as patch:
        patch.setattr(RunLoop, "begin", stop_in_the_second)
        assert train(*settings, "out=halves")[0] == 143
    assert not any(
        name.startswith("edges") for path in Path("halves").glob("*.npz") for name in np.load(path)
    )
    assert train("resume=halves")[0] == 0
    assert read_result("halves")["instances"] == read_result("whole")["instances"]
