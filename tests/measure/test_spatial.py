"""The observables that use positions, the signed moments and the disorder averages, against enumeration."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import flip_matrix, retune, states

import lit_anneal
from lit_anneal import generate, solve
from lit_anneal.measure.observables import Averages, Observer
from lit_anneal.measure.observed.basic import overlap_histogram
from lit_anneal.measure.observed.waves import Waves
from lit_anneal.record.measurements import Thermal


def length(factor, vectors, peak):
    smallest = np.linalg.norm(vectors[1])
    beside = factor[np.isclose(np.linalg.norm(vectors - vectors[peak], axis=1), smallest)].mean()
    return np.sqrt(max(factor[peak] / beside - 1, 0)) / (2 * np.sin(smallest / 2))


def truth(problem, values, chances, point, k=2):
    """Works everything out from the matrices of products, and from all pairs of states."""
    n = problem.n
    products = (k * (values[:, :, None] == values[:, None]) - 1) / (k - 1)
    correlations = np.tensordot(chances, products, 1)
    vectors = np.array(point.wave_vectors)
    cosines = np.cos((problem.positions[:, None] - problem.positions) @ vectors.T)
    by_state = np.tensordot(products, cosines, 2).clip(0) / n
    factor = chances @ by_state
    peak = point.wave_vectors.index(point.peak)
    assert factor[peak] > 0.9 * factor.max()
    apart = problem.geometry.distances_from(np.arange(n))
    shells = [np.isclose(apart, distance) for distance in point.distances]
    assert sum(shell.sum() for shell in shells) == n * (n - 1)
    overlaps = (k * (values[:, None] == values).mean(2) - 1) / (k - 1)
    found = {
        "structure_factor": factor,
        "order_parameter": chances @ np.sqrt(by_state[:, peak] / n),
        "order_binder": 1 - chances @ by_state[:, peak] ** 2 / factor[peak] ** 2 / 3,
        "correlation_length": length(factor, vectors, peak),
        "distance_correlations": [correlations[shell].mean() for shell in shells],
        "distance_overlap_correlations": [(correlations**2)[shell].mean() for shell in shells],
        "overlap_fourth": chances @ overlaps**4 @ chances,
        "own": chances @ values[:, :3],
    }
    if k == 2:
        of_overlap = np.tensordot(correlations**2, cosines, 2) / n
        mean = chances @ values.mean(1)
        found["overlap_structure_factor"] = of_overlap
        found["overlap_correlation_length"] = length(of_overlap, vectors, 0)
        found["magnetisation"] = mean
        if "temperature" in point:
            found["linear_susceptibility"] = n * (chances @ values.mean(1) ** 2 - mean**2) / point.temperature
    return found


def assert_agrees(point, expected, precision=0.15):
    for key, value in expected.items():
        error = np.array(point[f"{key}_error"])
        assert (abs(np.array(point[key]) - value) <= 5 * error).all(), key
        assert (error <= precision * max(np.abs(value).max(), 1)).all(), key


OWN = {"own": lambda values: values[:, :3]}
MODELS = {
    "honeycomb": {
        "size": 2,
        "lattice": "honeycomb",
        "couplings": "antiferro",
        "periodic": True,
        "field": 0.4,
    },
    "triangular": {
        "size": 3,
        "lattice": "triangular",
        "couplings": "gaussian",
        "periodic": True,
        "field": 0.3,
    },
    "open": {"size": 3, "couplings": "antiferro", "j2": 0.3, "random_field": 0.3},
    "potts": {"size": 1, "sides": [2, 3], "states": 3, "couplings": "ferro"},
}
PROTOCOLS = {
    "vca": {"n_annealing": 300},
    "sa": {"runs": 256, "n_annealing": 100},
    "pa": {"members": 64},
    "exact": {},
}


@pytest.mark.parametrize(
    ("model", "protocol"),
    [*((name, "pa") for name in MODELS), *(("triangular", name) for name in ("vca", "sa", "exact"))],
)
def test_at_a_temperature(model, protocol):
    problem = generate("ea", **MODELS[model])
    values = problem.space.all()
    chances = np.exp(-problem.energy(values) / 2)
    options = {"protocol": protocol, "observables": OWN, **PROTOCOLS[protocol]}
    point = solve(problem, final_temperature=2, **options).instances[0].thermal
    assert_agrees(point, truth(problem, values, chances / chances.sum(), point, problem.states))


@pytest.mark.parametrize(
    "options",
    [
        {"protocol": "vqa", "n_annealing": 60, "units": 2},
        {"protocol": "sqa", "n_annealing": 100, "slices": 64},
        {"protocol": "exact"},
    ],
    ids=lambda options: options["protocol"],
)
def test_in_a_field(options):
    problem = generate("ea", **MODELS["honeycomb"])
    values = states(8)
    chances = np.linalg.eigh(np.diag(problem.energy(values)) - 2.5 * flip_matrix(8))[1][:, 0] ** 2
    point = solve(problem, final_field=2.5, observables=OWN, **options).instances[0].quantum
    assert_agrees(point, truth(problem, values, chances, point), precision=0.3)
    assert "linear_susceptibility" not in point


@pytest.mark.parametrize("lattice", ["square", "triangular", "honeycomb", "kagome", "scattered"])
@pytest.mark.parametrize("most", [1, 10**4])
def test_every_way_to_the_structure_factor_gives_the_sum(lattice, most):
    random = np.random.default_rng(0)
    problem = generate("ea", 12, lattice=lattice.replace("scattered", "square"), periodic=True)
    if lattice == "scattered":
        problem = problem.with_positions(12 * random.random((144, 2)), [12, 12])
    waves = Waves(problem.geometry, most)
    spins = random.choice([-1.0, 1.0], (3, problem.n))
    expected = abs(spins @ np.exp(1j * problem.positions @ waves.vectors.T)).T ** 2 / problem.n
    np.testing.assert_allclose(waves.powers(spins), expected, atol=1e-4)
    turns = waves.vectors @ problem.geometry.box.T / (2 * np.pi)
    np.testing.assert_allclose(turns, turns.round(), atol=1e-9)
    assert waves.uses_fft == (most > 1 and lattice != "scattered")


@pytest.mark.parametrize("most_waves", [1, 10**4])
@pytest.mark.parametrize(
    ("lattice", "peak", "order"), [("square", 2**0.5 * np.pi, 1), ("honeycomb", 4 * np.pi / 3, 0.75**0.5)]
)
def test_an_antiferromagnet_gets_its_order_parameter(lattice, peak, order, most_waves, monkeypatch):
    retune(monkeypatch, "measure.observables.TUNING", most_waves=most_waves)
    problem = generate("ea", 4, lattice=lattice, couplings="antiferro", periodic=True)
    point = solve(problem, protocol="exact", final_temperature=0.3).instances[0].thermal
    assert np.linalg.norm(point.peak) == pytest.approx(peak)
    assert (point.order_parameter, point.order_binder) == pytest.approx((order, 2 / 3), abs=1e-3)
    assert point.abs_magnetisation < 1e-3


def test_the_overlaps_bins_are_even_and_symmetric():
    point = solve(generate("ea", 8), protocol="pa", final_temperature=1e3, members=256).instances[0].thermal
    overlaps, density = np.array(point.overlaps), np.array(point.overlap_distribution)
    np.testing.assert_allclose([*overlaps + overlaps[::-1], *np.diff(overlaps, 2)], 0, atol=1e-9)
    assert density.sum() * (overlaps[1] - overlaps[0]) == pytest.approx(1)
    np.testing.assert_allclose(density, np.exp(-32 * overlaps**2) * (32 / np.pi) ** 0.5, atol=0.2)
    np.testing.assert_allclose(overlap_histogram(np.arange(65), 64).sum(1), 65 / 41)


def test_sums_from_before_there_were_more_observables_go_on():
    problem = generate("ea", 8)
    spins = problem.space.random(4000, np.random.default_rng(0)).reshape(2, 2000, 1, -1)
    old = Averages(Observer(problem, {}))
    old.observer.sets[1:] = []
    old = Averages(old.observer)
    old.add(np.zeros((2, 2000)), spins)
    agreeing = (spins[0] == spins[1]).sum((1, 2))
    histogram = old._by_set[0][2][2:43]
    histogram[:] = np.histogram2d(agreeing * 41 // 65, np.arange(2000) % 16, [range(42), range(17)])[0]
    resumed = Averages(Observer(problem, {}), old.stored)
    found = resumed.estimate(1.0)
    assert "magnetisation" not in found and found["binder"] == old.estimate(1.0)["binder"]
    assert np.dot(found["overlap_distribution"], found["overlaps"]) == pytest.approx(0, abs=0.3)
    assert np.sum(found["overlap_distribution"]) * np.diff(found["overlaps"])[0] == pytest.approx(1)
    resumed.add(np.zeros((2, 2000)), spins)
    assert "magnetisation" in resumed.estimate(1.0)


def test_a_users_observable_takes_the_place_of_a_newer_built_in_one():
    own = {"magnetisation": lambda values: values.sum(1) * 0 + 7, "side": lambda values: values[:, 0]}
    result = solve(
        [generate("ea", 3, seed=seed) for seed in (1, 2)],
        protocol="exact",
        final_temperature=1,
        observables=own,
    )
    assert result.instances[0].thermal.magnetisation == pytest.approx(7)
    assert "overlap_binder" in result.to_dataframe("disorder") and "xi_over_l" not in result.to_dataframe(
        "disorder"
    )


def test_disorder_averages_and_their_jackknife():
    problems = [generate("ea", 3, seed=seed, couplings="gaussian", periodic=True) for seed in range(24)]
    result = solve(
        problems, protocol="pa", final_temperature=0.7, measure_at=[1.5], count=4, members=64, sweeps=60
    )
    table = result.to_dataframe("disorder")
    assert table[["temperature", "instances", "unreliable"]].values.tolist() == [[1.5, 24, 0], [0.7, 24, 0]]
    spins = states(9)
    chances = np.exp([-problem.energy(spins) / 0.7 for problem in problems])
    chances /= chances.sum(1, keepdims=True)
    wave = np.exp(2j * np.pi * problems[0].positions / 3)
    at_k = sum(abs((spins * phases) @ spins.T / 9) ** 2 for phases in wave.T) / 2
    overlaps = spins @ spins.T / 9
    moments = np.array([((chances @ each) * chances).sum(1) for each in (overlaps**2, overlaps**4, at_k)])

    def functions(square, fourth, beside):
        return np.array([9 * square, (3 - fourth / square**2) / 2, np.sqrt(square / beside - 1) / 3**0.5 / 3])

    errors = np.sqrt(23) * functions(*(moments.sum(1, keepdims=True) - moments) / 23).std(1)
    keys = ("glass_susceptibility", "overlap_binder", "overlap_xi_over_l")
    for key, value, error in zip(keys, functions(*moments.mean(1)), errors):
        assert abs(table[key][1] - value) < error
        assert table[f"{key}_error"][1] == pytest.approx(error, rel=0.25)
    first = result.instances[0]
    doubted = replace(first, thermal_curve=[Thermal(first.thermal_curve[0], reliable=False)])
    spoilt = replace(result, instances=[doubted, *result.instances[1:]])
    assert spoilt.to_dataframe("disorder")[["instances", "unreliable"]].values.tolist() == [[24, 1], [23, 1]]
    assert "NOT RELIABLE: 2 of 48 measured points" in spoilt.summary()
    with pytest.raises(lit_anneal.InputError, match="needs a run that measures"):
        solve(problems[0], protocol="exact").to_dataframe("disorder")
