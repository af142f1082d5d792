import os
import random
import threading
import unittest
from pathlib import Path

import dimod
import dimod.testing
import networkx as nx
import numpy as np
import pytest
import torch
from helpers import PROTOCOLS, energies, grid

import lit_anneal
from lit_anneal import from_ising, from_qubo, solve
from lit_anneal.ocean import AnnealSampler

SHORT = {"n_warmup": 10, "n_annealing": 20}
SMALL_CASES = {
    "one spin": (from_ising({"s": 1}, {}), -1, {"s": -1}),
    "two spins": (from_ising({}, {(0, 1): -1}), -1, None),
    "product": (from_qubo({(0, 1): -1}), -1, {0: 1, 1: 1}),
    "unused variable": (from_qubo({(0, 0): -1}, variables=[0, 1]), -1, None),
    "only an offset": (from_ising({0: 0, 1: 0}, {(0, 1): 0}, 2.5), 2.5, None),
    "spin squared": (from_ising({}, {("v", "v"): 5}), 5, None),
    "binary squared": (from_qubo({("v", "v"): 5}), 0, {"v": 0}),
    "no variables": (from_ising({}, {}, 1.5), 1.5, {}),
}


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("case", SMALL_CASES)
def test_small_cases(case, protocol):
    problem, optimum, assignment = SMALL_CASES[case]
    result = solve(problem, protocol=protocol, **SHORT)
    assert result.best_objective == result.instances[0].unpolished_energy == optimum
    assert list(result.assignment) == list(problem.labels)
    assert assignment in (None, result.assignment)


@pytest.mark.parametrize("kind", ["vanilla1d", "tensor1d", "dilated"])
@pytest.mark.parametrize("protocol", ["vca", "rvqa"])
def test_rnns_on_one_spin(kind, protocol):
    assert solve(SMALL_CASES["one spin"][0], protocol=protocol, model={"kind": kind}, **SHORT).assignment == {
        "s": -1
    }


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_tiny_fields_with_default_settings(protocol):
    answer = solve(({k: 0.001 * (-1) ** k for k in range(100)}, {}), protocol=protocol).instances[0]
    assert answer.unpolished_energy == pytest.approx(-0.1)
    assert answer.mean_energy == pytest.approx(-0.1, rel=1e-3)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_the_order_of_terms_changes_nothing(protocol):
    generator = random.Random(0)
    names = ["a", 3, ("x", 1), frozenset({1, 2}), 0.5, "b"]
    terms = [((u, v), generator.uniform(-1, 1)) for u in names for v in names]
    first, second = (solve(dict(each), protocol=protocol, **SHORT) for each in (terms, terms[::-1]))
    assert first.instances == second.instances


def test_answers_are_in_the_users_terms():
    graph = nx.Graph([("a", "b", {"weight": 3}), ("b", "c", {"weight": -1}), ("a", "c")])
    graph.add_node("alone")
    result = solve(graph, **SHORT)
    side = [node for node, value in result.assignment.items() if value > 0]
    assert (result.best_objective, nx.cut_size(graph, side, weight="weight"), len(result.assignment)) == (
        4,
        4,
        4,
    )


def test_solve_leaves_the_process_alone(capfd):
    def snapshot():
        generators = random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()
        return (
            generators,
            torch.get_num_threads(),
            dict(os.environ),
            os.sched_getaffinity(0),
            list(Path().iterdir()),
        )

    before = snapshot()
    for options in ({}, {"model.kind": "tensor2d", "backend": "torch"}, {"protocol": "sqa"}):
        assert (
            solve(grid(3, 3), threads=3, **options | SHORT).instances
            == solve(grid(3, 3), threads=3, **options | SHORT).instances
        )
    assert snapshot() == before
    assert capfd.readouterr() == ("", "")


def test_solve_works_off_the_main_thread_and_under_no_grad():
    results = []
    worker = threading.Thread(
        target=torch.no_grad()(lambda: results.append(solve(grid(2, 2), protocol="vqa", **SHORT)))
    )
    worker.start()
    worker.join()
    assert results[0].best_energy == pytest.approx(results[0].instances[0].ground_energy)


def test_a_trained_model_draws_more_samples():
    answer = solve(grid(4, 4), out="run").instances[0]
    trained = lit_anneal.load_model("run")
    assert trained.problems[0].energy(trained.sample(300, seed=1)[0]) == pytest.approx(answer.mean_energy)


def test_the_public_names_exist():
    assert all(getattr(lit_anneal, name).__name__ == name for name in lit_anneal.__all__)


@dimod.testing.load_sampler_bqm_tests(lambda: AnnealSampler(n_annealing=2))
class TestDimodsOwnChecks(unittest.TestCase):
    def test_api(self):
        dimod.testing.assert_sampler_api(AnnealSampler())


@pytest.mark.parametrize("protocol", ["vca", "sa"])
@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
def test_sampler_agrees_with_dimods_exact_solver(vartype, protocol):
    model = dimod.generators.gnp_random_bqm(
        [0, "a", (1, 2), frozenset("b"), 7, "c"], 0.8, vartype, random_state=1
    )
    first, second = (AnnealSampler().sample(model, num_reads=70, seed=0, protocol=protocol) for _ in range(2))
    dimod.testing.assert_sampleset_energies(first, model)
    assert len(first) == 70 and first == second
    assert first.first.energy == pytest.approx(dimod.ExactSolver().sample(model).first.energy)


def test_sampler_treats_keywords_as_ocean_does():
    with pytest.warns(dimod.exceptions.SamplerUnknownArgWarning):
        assert AnnealSampler(**SHORT).sample_ising({"a": 1}, {}, num_sweeps=10).first.sample == {"a": -1}
    with pytest.raises(ValueError, match="num_reads"):
        AnnealSampler().sample_qubo({}, num_reads=0)


def test_python_generates_resumes_tabulates_and_plots_what_the_command_does(train, monkeypatch):
    settings = [
        "problem.size=3",
        "problem.seed=4",
        "problem.couplings=pm1",
        "protocol=sa",
        "anneal.n_annealing=300",
    ]
    settings += ["anneal.final_temperature=1", "anneal.measure_at=2"]
    with monkeypatch.context() as patch:
        patch.setattr("lit_anneal.engine.loop.RunLoop.stop_signal", 15)
        assert train(*settings, "out=run")[0] == 143
    result, problem = lit_anneal.resume("run", threads=1), lit_anneal.generate("ea", 3, 4, couplings="pm1")
    (answer,) = result.instances
    assert answer.best_energy == problem.energy(np.array(answer.best_state)) == energies(problem).min()
    assert lit_anneal.resume("run").instances == [answer]
    assert result.to_dataframe()[["name", "thermal_log_z"]].values.tolist() == [
        [problem.name, answer.thermal.log_z]
    ]
    assert result.to_dataframe("curve")["temperature"].tolist() == [2, 1]
    assert result.to_dataframe("variables")["magnetisation"].tolist() == answer.magnetisations
    assert lit_anneal.plot("run").axes[0].get_ylabel() == "ln Z" and not Path("run/figure.png").exists()
    assert "| entropy" not in result.summary()
    with pytest.raises(lit_anneal.InputError, match="cannot change"):
        lit_anneal.resume("run", seed=5)
    with pytest.raises(lit_anneal.InputError, match=r"problem\.couplings"):
        lit_anneal.generate("ea", 3, coupling="pm1")
