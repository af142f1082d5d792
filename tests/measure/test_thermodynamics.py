"""Free energies, Boltzmann samples and solution counts, against exact sums."""

import collections
import signal

import dimod
import networkx as nx
import numpy as np
import pytest
from benchmarking.partition import by_kac_ward, by_transfer
from helpers import energies, grid, instance, read_result, retune, scaled, state_numbers, states

import lit_anneal
from lit_anneal import solve
from lit_anneal.engine.loop import RunLoop
from lit_anneal.engine.outcome import NetworkEvidence, ThermalPart
from lit_anneal.measure.weights import Weights
from lit_anneal.runs.crosschecks import CrossChecks
from lit_anneal.studies.cli import plot_main

BRIEF = {"vca": {"n_annealing": 400}, "sa": {"n_annealing": 4000}}


def exact(problem, temperature):
    levels = energies(problem)
    log_z = np.logaddexp.reduce(-levels / temperature)
    shares = np.exp(-levels / temperature - log_z)
    energy = shares @ levels
    capacity = shares @ (levels - energy) ** 2 / temperature**2
    return {
        "log_z": log_z,
        "energy": energy,
        "entropy": log_z + energy / temperature,
        "heat_capacity": capacity,
    }, shares


def test_the_references_agree_with_enumeration():
    plain, fielded = grid(3, 4, fields=0), grid(3, 4)
    assert by_kac_ward(plain, 4, 0.4) == pytest.approx(exact(plain, 0.4)[0]["log_z"])
    assert by_transfer(fielded, 4, 0.4) == pytest.approx(exact(fielded, 0.4)[0]["log_z"])


def test_error_bars_cover_the_truth_as_often_as_they_claim():
    problem, random, misses = grid(2, 3), np.random.default_rng(0), collections.Counter()
    levels, truth = energies(problem), exact(problem, 1.5)[0]
    for _ in range(300):
        sums = Weights()
        for chunk in levels[random.integers(0, 64, (4, 500))]:
            sums.add(np.log(64) - chunk / 1.5, chunk)
        point = sums.estimate(1.5, 0)
        misses.update(key for key in truth if abs(point[key] - truth[key]) > point[f"{key}_error"])
    assert all(50 < misses[key] < 140 for key in truth)  # 95 are expected


@pytest.mark.parametrize(
    "options",
    [
        {"protocol": "vca"},
        {"protocol": "sa", "n_annealing": 8000},
        pytest.param({"protocol": "sa"}, marks=pytest.mark.slow),
        {"model.kind": "tensor1d", "hidden": 8, "lr": 0.01, "n_warmup": 50, "n_annealing": 100},
    ],
)
def test_every_quantity_at_every_temperature(options):
    problem = lit_anneal.from_qubo(np.triu(np.random.default_rng(1).normal(size=(8, 8))), offset=7)
    answer = solve(problem, final_temperature=0.4, measure_at=[3, 1], keep_samples=4000, **options).instances[
        0
    ]
    assert [point.temperature for point in answer.thermal_curve] == [3, 1, 0.4] and answer.thermal.reliable
    for point in answer.thermal_curve:
        for key, value in exact(problem, point.temperature)[0].items():
            assert abs(point[key] - value) < 6 * point[f"{key}_error"] < 1
    shares = exact(problem, 0.4)[1]
    assert np.abs(answer.magnetisations - shares @ states(8)).max() < 0.15
    assert np.abs(np.bincount(state_numbers(answer.samples), minlength=256) / 4000 - shares).max() < 0.07


@pytest.mark.parametrize("protocol", BRIEF)
def test_lattices_against_the_determinant_and_the_transfer_matrix(protocol):
    for problem, reference in ((grid(10, 10, fields=0), by_kac_ward), (grid(8, 10), by_transfer)):
        point = (
            solve(problem, protocol=protocol, final_temperature=0.4, **BRIEF[protocol]).instances[0].thermal
        )
        assert abs(point.log_z - reference(problem, 10, 0.4)) < 6 * point.log_z_error < 1


def test_a_missed_valley_is_flagged_though_the_weights_look_perfect():
    """A model that has only ever seen a ferromagnet's up state."""
    problem, sums = instance("ea", 5, couplings="ferro"), Weights()
    up = np.ones(25, np.int8)
    sums.add(np.full(5000, -problem.energy(up) / 0.2), np.full(5000, problem.energy(up)))
    assert sums.estimate(0.2, 0).reliable
    network = NetworkEvidence(lambda spins: -20.0 * (spins < 0).sum(1)[None], up[None, None])
    part = ThermalPart(None, weights=[{0.2: sums}], network=network)
    (point,), _ = CrossChecks(problem, seed=0, steps=0).thermal_curve(part, 0, up)
    assert not point.reliable and "misses a valley" in point.doubts[-1]


def test_an_untrained_model_is_doubted_on_the_terminal(train):
    brief = ["anneal.n_annealing=4", "population.teach=false"]
    _, output, _ = train("problem.dim=3", "problem.size=6", "anneal.final_temperature=0.3", *brief)
    assert "NOT RELIABLE: only" in output


@pytest.mark.parametrize("protocol", BRIEF)
def test_a_measuring_run_resumes_exactly_and_is_plotted(train, monkeypatch, protocol):
    settings = [
        f"protocol={protocol}",
        "problem.size=4",
        "anneal.final_temperature=0.5",
        "anneal.measure_at=1",
    ]
    settings += ["anneal.n_annealing=40"]
    train(*settings, "out=whole")
    looks = iter(range(10**6))
    with monkeypatch.context() as patch:
        patch.setattr(RunLoop, "stop_signal", property(lambda _: signal.SIGTERM * (next(looks) % 37 == 36)))
        statuses = [train(*settings, "out=run")[0]]
        while statuses[-1]:
            statuses.append(train("resume=run")[0])
    assert len(statuses) > 1 and read_result("run")["instances"] == read_result("whole")["instances"]
    assert plot_main(["run"]) == 0


def test_a_stored_model_gives_boltzmann_samples():
    problem = grid(2, 3)
    solve(problem, final_temperature=0.7, n_annealing=2, n_warmup=0, out="run")  # far too brief to be exact
    stored, shares = lit_anneal.load_model("run"), exact(problem, 0.7)[1]
    drawn = np.bincount(state_numbers(stored.boltzmann_samples(20_000)[0]), minlength=64) / 20_000
    assert np.abs(drawn - shares).max() < 0.02
    assert np.abs(stored.magnetisations(40_000)[0] - shares @ states(6)).max() < 0.03


def test_degenerate_optima_are_counted_and_covered():
    assert solve(nx.cycle_graph(41), n_annealing=400).instances[0].solution_count == pytest.approx(
        82, rel=0.1
    )
    answer = solve(dimod.generators.combinations(6, 2), keep_samples=600).instances[0]
    draws = collections.Counter(map(bytes, answer.samples))
    assert answer.solution_count == len(answer.optima) == len(draws) == 15
    assert 20 <= min(draws.values()) <= max(draws.values()) <= 80


def test_a_count_far_beyond_the_samples():
    triangles = nx.disjoint_union_all([nx.complete_graph(3)] * 12)
    assert solve(triangles, n_annealing=400).instances[0].solution_count == pytest.approx(6**12, rel=0.2)


def test_pooling_by_patches_keeps_the_weights_fair_and_evens_them(monkeypatch):
    problem, points = scaled(instance("ea", 16), 0.7), []
    for least_sites in (10**6, 0):
        for name, value in {
            "least_sites": least_sites,
            "levels": ((0.6, 8), (0.25, 1)),
            "most_shared": 1,
        }.items():
            retune(monkeypatch, "neural.models.frontier.weighing.TUNING", **{name: value})
        model, sums = lit_anneal.Frontier([problem]), Weights()
        model.set_fluctuations(1.5, 0.0)  # untrained, so it is wrong wherever there is a loop
        sums.add(*(part[0] for part in model.weigh(lit_anneal.Draw(2**16), 1.5)))
        points.append(point := sums.estimate(1.5, 0))
        slope = (by_kac_ward(problem, 16, 1.501) - by_kac_ward(problem, 16, 1.499)) / 0.002
        assert abs(point.log_z - by_kac_ward(problem, 16, 1.5)) < 6 * point.log_z_error < 0.3
        assert abs(point.energy - 1.5**2 * slope) < 6 * point.energy_error
    single, pooled = (point.effective_samples / point.samples for point in points)
    assert pooled > single and points[1].heat_capacity == pytest.approx(points[0].heat_capacity, rel=0.1)
