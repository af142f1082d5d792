"""Error bars cover what their samples' scatter cannot show."""

import numpy as np
import pytest
from helpers import energies, flip_matrix, instance, states

import lit_anneal
from lit_anneal.measure.counting import SeenOptima, Witnesses, count_solutions
from lit_anneal.measure.quantum_checks import add_variational_bias, check_energy
from lit_anneal.measure.weights import Weights
from lit_anneal.record.measurements import Quantum, Thermal
from lit_anneal.runs.ranks.gather import _pooled


@pytest.mark.parametrize(
    ("protocol", "options"), [("sa", {"n_annealing": 300}), ("pa", {"sweeps": 100, "members": 64})]
)
def test_samples_that_are_all_ground_states_have_errors_that_cover_the_rest(protocol, options):
    problem = instance("chain", 6, couplings="ferro", periodic=True)
    temperature = 0.22
    levels = energies(problem) - energies(problem).min()
    chances = np.exp(-levels / temperature) / np.exp(-levels / temperature).sum()
    m = np.abs(states(6).mean(1))
    exact = {
        "heat_capacity": (chances @ levels**2 - (chances @ levels) ** 2) / temperature**2,
        "abs_magnetisation": chances @ m,
        "binder": 1 - chances @ m**4 / (3 * (chances @ m**2) ** 2),
        "is_excited": chances @ (levels > 0),
    }
    observables = {"is_excited": lambda spins: np.abs(spins.mean(1)) < 1}
    result = lit_anneal.solve(
        problem, protocol=protocol, final_temperature=temperature, observables=observables, **options
    )
    point = result.instances[0].thermal
    for key, value in exact.items():
        assert abs(point[key] - value) < 2 * point[f"{key}_error"] < 1, key


@pytest.mark.parametrize(("samples", "spread"), [(4, 0.1), (16, 0.5), (100, 1.0)])
def test_few_skewed_weights_still_cover_ln_z(samples, spread):
    random = np.random.default_rng(0)
    deviations = []
    for _ in range(400):
        weights = Weights()
        weights.add(random.normal(-(spread**2) / 2, spread, samples), np.zeros(samples))  # their mean is 1
        point = weights.estimate(1.0, 0.0, readings=1e9)
        deviations.append(abs(point.log_z) / point.log_z_error)
    assert 0.92 < np.mean(np.less(deviations, 2)) < 0.995


def estimate(log_z, energy=-30.0):
    errors = {"log_z_error": 0.01, "energy_error": 0.1}
    return Thermal(
        errors, temperature=2.0, log_z=log_z, energy=energy, samples=500, effective_samples=400.0, doubts=[]
    )


def test_ranks_that_disagree_are_not_trusted():
    apart = _pooled([estimate(50), estimate(53)])
    assert not apart.reliable
    assert apart.log_z_error == pytest.approx(np.tanh(1.5))  # half the range of Z, over its mean
    assert not _pooled([estimate(50), estimate(50, -32)]).reliable
    together = _pooled([estimate(50), estimate(50.005)])
    assert together.reliable
    assert together.log_z_error == pytest.approx(0.01 / 2**0.5, rel=0.01)


def ground_state(problem, field):
    levels, vectors = np.linalg.eigh(np.diag(energies(problem)) - field * flip_matrix(problem.n))
    return levels[0], np.abs(vectors[:, 0])


@pytest.mark.parametrize("field", [0.5, 1.0])
def test_sqa_corrects_its_magnetisation_for_the_time_step(field):
    problem = instance("sk", 6)
    _, state = ground_state(problem, field)
    exact = state @ flip_matrix(6) @ state / 6
    options = {"n_annealing": 1200, "slices": 48, "slice_temperature": 2.5}  # twice the usual step
    point = lit_anneal.solve(problem, protocol="sqa", final_field=field, **options).instances[0].quantum
    assert abs(point.transverse_magnetisation - exact) < 2 * point.transverse_magnetisation_error < 0.05


def exactly_measured(problem, field, state):
    """What endless samples of this trial state would give."""
    hamiltonian = np.diag(energies(problem)) - field * flip_matrix(problem.n)
    energy = state @ hamiltonian @ state
    values = {
        "energy": energy,
        "variance": np.sum((hamiltonian @ state) ** 2) - energy**2,
        "transverse_magnetisation": state @ flip_matrix(problem.n) @ state / problem.n,
    }
    return Quantum(values | {f"{key}_error": 0.0 for key in values}, field=field, reliable=True, doubts=[])


def test_the_energys_error_covers_a_trial_states_excess():
    problem = instance("sk", 7)
    lowest = ground_state(problem, 0.8)[0]
    point = exactly_measured(problem, 0.8, ground_state(problem, 0.87)[1])
    add_variational_bias(problem, point, np.ones(7))
    assert point.energy_error / 10 < point.energy - lowest < 2 * point.energy_error


def test_couplings_that_no_visited_state_feels_do_not_excuse_a_variance():
    atoms = {(k, k): -1.0 for k in range(6)} | {(k, k + 1): 3000.0 for k in range(5)}
    problem = lit_anneal.from_qubo(atoms)
    is_blockaded = energies(problem) > 1000
    trial = np.where(is_blockaded, ground_state(problem, 0.5)[1], ground_state(problem, 0.2)[1])
    for state, is_reliable in ((trial / np.linalg.norm(trial), False), (ground_state(problem, 0.5)[1], True)):
        point = exactly_measured(problem, 0.5, state)
        check_energy(problem, point, np.ones(6), -np.ones((1, 6)))
        assert any("variance" in doubt for doubt in point.doubts) != is_reliable


def test_a_count_needs_independent_anneals_that_bear_it_out():
    drawn = np.array([[1, 1], [-1, -1]])
    seen = SeenOptima(0.0, drawn, np.ones(2), lambda states: 1.0 * (states[:, 0] == states[:, 1]))
    assert count_solutions(seen, lambda: Witnesses(drawn, 20)) == 2
    assert count_solutions(seen, lambda: Witnesses(drawn, 1)) is None
    assert count_solutions(seen, lambda: Witnesses(np.array([[1, 1], [1, -1]]), 20)) is None


def test_exact_samples_give_observables():
    problem = instance("sk", 6, random_field=0.5)
    observables = {"first": lambda spins: spins[:, 0]}
    boltzmann = np.exp(-energies(problem) / 1.5)
    for goal, chances in (
        ({"final_temperature": 1.5}, boltzmann / boltzmann.sum()),
        ({"final_field": 0.7}, ground_state(problem, 0.7)[1] ** 2),
    ):
        (point,) = (
            lit_anneal.solve(problem, protocol="exact", observables=observables, **goal).instances[0].curve
        )
        assert abs(point["first"] - chances @ states(6)[:, 0]) < 5 * point["first_error"] < 0.04
        assert point.energy_error == 0
