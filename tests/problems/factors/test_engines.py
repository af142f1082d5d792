"""Every protocol on sums of factors, against enumeration."""

import signal
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from helpers import (
    NEVER,
    TableModel,
    assert_same_run,
    chi_square,
    energies,
    grid,
    instance,
    read_result,
    retune,
    run_process,
)

import lit_anneal
from lit_anneal import InputError, RunError, solve
from lit_anneal.engine.loop import RunLoop
from lit_anneal.studies.cli import plot_main

BRIEF = {"n_annealing": 30, "n_warmup": 5}


@pytest.fixture
def no_elimination(monkeypatch):
    retune(monkeypatch, "search.elimination.COSTS", most_bits=0)


@pytest.mark.parametrize("seed", range(12))
def test_exact_agrees_with_enumeration(seed):
    model = TableModel(seed, 7, 2 + seed % 3, 0.1 * (seed % 4), is_whole=seed % 2)
    answer = solve(model.problem, protocol="exact", final_temperature=0.6, measure_at=[2]).instances[0]
    if (lowest := model.energies.min()) == np.inf:
        assert answer.status == "infeasible" and answer.violated and answer.thermal is None
        return
    assert answer.status == "optimal" and model.energy(answer.best_state) == pytest.approx(lowest)
    assert answer.solution_count == np.isclose(model.energies, lowest, 0, 1e-12).sum()
    np.testing.assert_allclose(np.concatenate(answer.marginals), model.marginals(0.6), atol=1e-12)
    for point, temperature in zip(answer.thermal_curve, (2, 0.6), strict=True):
        chances, finite = model.chances(temperature), np.nan_to_num(model.energies, posinf=0)
        variance = chances @ (finite - chances @ finite) ** 2
        expected = model.log_z(temperature), chances @ finite, variance / temperature**2
        assert (point.log_z, point.energy, point.heat_capacity) == pytest.approx(expected)


def test_exact_samples_are_boltzmann_or_even_over_the_optima():
    model = TableModel(1, 6, zeros=0.1, terms=5, is_whole=True)
    hot = solve(model.problem, protocol="exact", final_temperature=1, keep_samples=20_000).instances[0]
    cold = solve(model.problem, protocol="exact", keep_samples=5000).instances[0]
    assert chi_square(model.numbers(hot.samples), model.chances(1)) > NEVER
    assert cold.solution_count > 2
    assert chi_square(model.numbers(cold.samples), 1.0 * (model.energies == model.energies.min())) > NEVER


def test_exact_takes_couplings_and_counts_colourings():
    problem = grid(3, 4)
    answer = solve(problem, protocol="exact", final_temperature=0.01).instances[0]
    assert answer.thermal.log_z == pytest.approx(np.logaddexp.reduce(-energies(problem) / 0.01))
    assert np.array_equal(np.sign(answer.magnetisations), answer.best_state)
    assert solve(nx.petersen_graph(), states=4, protocol="exact").instances[0].solution_count == 12_960
    assert solve(nx.cycle_graph(37), states=3, protocol="exact").instances[0].solution_count == 2**37 - 2
    assert "10^3" in solve(nx.path_graph(1100), states=3, protocol="exact").notes[0]


def test_exact_refuses_what_is_too_wide_or_too_slow():
    with pytest.raises(InputError, match="width 60"):
        solve(instance("sk", 60), protocol="exact")
    with pytest.raises(InputError, match=r"width 21.*elimination.memory allows 0.01 GB"):
        solve(instance("ea", 20), protocol="exact", memory=0.01)
    with pytest.raises(RunError, match="no partial answer"):
        solve(instance("ea", 14), protocol="exact", time_limit=1e-9)
    with pytest.raises(InputError, match=r"sum of factors; use one of: .*sa, search, exact"):
        solve(instance("ksat", 9), protocol="sqa")


@pytest.mark.parametrize("problem", [instance("ea", 11, random_field=0.3), instance("ksat", 60, density=1)])
def test_the_search_proves_what_is_narrow(problem):
    result = solve(problem, protocol="search")
    assert result.status == "optimal" and result.notes == ["variable elimination found the optimum"]
    assert result.best_energy == pytest.approx(solve(problem, protocol="exact").best_energy)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_the_optimum_without_elimination(seed, no_elimination, monkeypatch):
    monkeypatch.setattr(
        "lit_anneal.search.driver.Budget", lambda seconds: lit_anneal.search.search.Budget(None, 3e7, 3e7)
    )
    model = TableModel(seed, 9, 3, 0.08, 25)
    first, second = (
        solve(model.problem, protocol="search", keep_samples=4, keep_best=3, threads=k) for k in (1, 2)
    )
    answer = first.instances[0]
    assert answer.status == "feasible" and model.energy(answer.best_state) == pytest.approx(
        model.energies.min()
    )
    assert [each["objective"] for each in answer.alternatives] == pytest.approx(np.sort(model.energies)[:3])
    assert np.array_equal(answer.samples, second.instances[0].samples) and first.steps == second.steps


def test_a_satisfied_formula_or_proper_colouring_ends_the_search():
    formula = solve(instance("ksat", 300, density=3.5), protocol="search")
    assert (formula.status, formula.best_objective) == ("optimal", 0)
    graph = nx.random_regular_graph(8, 200, seed=1)
    colours = solve(graph, states=5, protocol="search", time_limit=600).assignment
    assert all(colours[u] != colours[v] for u, v in graph.edges)


@pytest.mark.parametrize(
    "options",
    [
        {"protocol": "sa"},
        {"protocol": "vca", **BRIEF},
        {"protocol": "vca", "entries": 0, **BRIEF},
        {"protocol": "vqa", "entries": 0, "n_annealing": 4, "n_warmup": 0},
        {"protocol": "vca", "model": {"kind": "dense"}, **BRIEF},
    ],
)
def test_annealers_obey_the_constraints(options):
    model = TableModel(2, 6, 3, 0.15)
    answer = solve(model.problem, keep_samples=8, **options).instances[0]
    assert answer.feasible and answer.unpolished_energy == pytest.approx(model.energies.min())
    assert model.energy(answer.best_state) == pytest.approx(answer.best_energy) and answer.samples.shape == (
        8,
        6,
    )


@pytest.mark.parametrize(
    "options",
    [
        {"protocol": "sa", "n_annealing": 2000, "runs": 256},
        BRIEF,
        {"entries": 0, "n_annealing": 60},
        {"entries": 300, **BRIEF},
    ],
)
def test_ln_z_and_marginals_leave_out_forbidden_states(options):
    model = TableModel(2, 6, 3, 0.15)
    answer = solve(
        model.problem, final_temperature=1.5, measure_at=[3], keep_samples=50, **options
    ).instances[0]
    for point in answer.thermal_curve:
        assert abs(point.log_z - model.log_z(point.temperature)) < 6 * point.log_z_error + 1e-5 < 0.2
    assert np.abs(np.concatenate(answer.marginals) - model.marginals(1.5)).max() < 0.07
    assert np.isfinite(model.energy(answer.samples)).all() and answer.magnetisations is None


@pytest.mark.parametrize("options", [{"protocol": "sa", "n_annealing": 100}, BRIEF])
def test_a_model_that_allows_nothing_has_no_ln_z(options):
    differ = np.where(np.eye(2), np.inf, 0)
    triangle = lit_anneal.from_factors([2] * 3, [(pair, differ) for pair in ((0, 1), (1, 2), (0, 2))])
    answer = solve(triangle, final_temperature=1, keep_samples=3, out="run", **options).instances[0]
    assert (answer.thermal, answer.marginals, answer.samples, answer.status) == (None, None, None, "unknown")
    assert "ln Z is unknown" in answer.notes[-1] and "Infinity" not in Path("run/result.json").read_text()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("unit", [1e-30, 1e60])
@pytest.mark.parametrize(
    "options", [{"protocol": "pa", "members": 16, "sweeps": 60}, {"n_annealing": 4, "n_warmup": 0}]
)
def test_the_unit_of_energy_does_not_matter(unit, options):
    problem = lit_anneal.from_polynomial({(0, 1, 2): unit, (1, 2, 3): -2 * unit}, "binary")
    truth = np.log(12 + np.exp(-1) + np.exp(2) + np.exp(1) + 1)
    point = solve(problem, final_temperature=unit, **options).instances[0].thermal
    assert abs(point.log_z - truth) < 7 * point.log_z_error + 1e-5 < 0.7


def test_training_improves_on_the_tables_and_counts_solutions():
    potts = instance("ea", 5, states=3, couplings="ferro", periodic=True)
    fixed, trained = (
        solve(potts, final_temperature=1.2, entries=0, n_annealing=60, lr=lr).instances[0].thermal
        for lr in (1e-9, 0.01)
    )
    assert trained.effective_samples > 2 * fixed.effective_samples
    formula = instance("ksat", 30, density=2)
    count = solve(formula, protocol="exact").instances[0].solution_count
    assert solve(formula, **BRIEF).instances[0].solution_count == pytest.approx(count, rel=0.1)


@pytest.mark.parametrize(
    "settings",
    [
        ["protocol=sa", "anneal.n_annealing=200"],
        ["protocol=sa", "anneal.n_annealing=400", "anneal.final_temperature=1"],
        ["protocol=exact", "anneal.final_temperature=1"],
        ["model.entries=500", "anneal.n_annealing=8", "anneal.n_warmup=0", "anneal.final_temperature=1"],
    ],
)
def test_a_stopped_run_resumes_to_the_same_end(settings, train, monkeypatch):
    settings = [
        "problem.size=3",
        "problem.states=3",
        "problem.periodic=true",
        "problem.instances=2",
        *settings,
    ]
    status, _, errors = train(*settings, "out=whole")
    assert status == 0 and "ignored" not in errors
    looks = iter(range(1000))
    with monkeypatch.context() as patch:
        patch.setattr(RunLoop, "stop_signal", property(lambda _: signal.SIGTERM * (next(looks) == 6)))
        assert train(*settings, "out=parts")[0] == 128 + signal.SIGTERM
    assert train("resume=parts")[0] == 0
    assert read_result("whole")["instances"] == read_result("parts")["instances"]
    if "protocol=sa" in settings:
        assert_same_run(Path("whole"), Path("parts"))
    assert plot_main(["parts"]) == 0
    if "model.entries=500" in settings:
        assert lit_anneal.load_model("parts").boltzmann_samples(5).shape == (1, 5, 9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        ["protocol=sa"],
        ["protocol=search"],
        ["protocol=exact", "problem.instances=2"],
        ["anneal.n_annealing=30", "model.entries=0"],
        ["anneal.n_annealing=30", "anneal.final_temperature=0.5"],
    ],
)
def test_ranks_take_factors(settings, loopback):
    done = run_process("problem.size=3", "problem.states=3", "trainer.devices=2", "out=run", *settings)
    assert done.returncode == 0, done.stderr
    assert all(each["solved"] is not False for each in read_result("run")["instances"])
    lowest = solve(instance("ea", 3, states=3), protocol="exact").best_energy
    assert read_result("run")["instances"][0]["best_energy"] == pytest.approx(lowest)
