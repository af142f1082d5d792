import subprocess
import sys

import dimod
import numpy as np
import pytest
from dwave.samplers import SimulatedAnnealingSampler
from helpers import NEVER, energies, fit_p_value, flip_matrix, grid, instance, retune, scaled
from scipy.linalg import expm

import lit_anneal
from lit_anneal.kernels.metropolis.sqa import slice_coupling
from lit_anneal.mcmc.replicas import Replicas

SHORT = {"n_warmup": 5, "n_annealing": 30, "runs": 40}


@pytest.mark.parametrize(
    "problem",
    [grid(2, 3), instance("sk", 7, random_field=0.4), instance("ea", 2, couplings="pm1", field=1.0)],
)
def test_sa_samples_the_boltzmann_distribution(problem):
    replicas = Replicas([problem], 40_000, 1, seed=1, threads=2)
    replicas.thermal_sweeps(np.full(200, 1.3))
    assert fit_p_value(replicas.states()[0, :, 0], np.exp(-energies(problem) / 1.3)) > NEVER


@pytest.mark.parametrize("slices", [1, 2, 3, 8])
def test_sqa_samples_the_trotterised_partition_function(slices):
    """The joint law of two neighbouring slices, from Tr (exp(-H/PT) exp(Gamma X/PT))^P."""
    problem, field, slice_temperature = instance("sk", 3, random_field=0.5), 0.8, 1.4
    transfer = np.diag(np.exp(-energies(problem) / slice_temperature)) @ expm(
        field * flip_matrix(3) / slice_temperature
    )
    joint = transfer * np.linalg.matrix_power(transfer, slices - 1).T
    replicas = Replicas([problem], 30_000, slices, seed=2, threads=2)
    replicas.quantum_sweeps(np.full(100, field), slice_temperature)
    paths = replicas.states()[0]
    if slices == 1:
        assert fit_p_value(paths[:, 0], joint.diagonal()) > NEVER
    else:
        assert fit_p_value(np.hstack([paths[:, -1], paths[:, 0]]), joint.ravel()) > NEVER
    np.testing.assert_allclose(replicas.running_energies()[0][0], problem.energy(paths), atol=1e-4)


@pytest.mark.parametrize("slices", [1, 3])
def test_dense_panels_move_as_sparse_rows_do(slices, monkeypatch):
    problems, states = [instance("sk", 43, seed, random_field=0.3) for seed in (1, 2)], []
    for gain in (4, 1e-9):
        retune(monkeypatch, "mcmc.replicas.TUNING", panel_gain=gain)
        replicas = Replicas(problems, 20, slices, seed=1, threads=2)
        assert bool(replicas.hamiltonian.panels.size) == (gain == 4)
        replicas.thermal_sweeps(np.full(5, 1.0))
        replicas.quantum_sweeps(np.full(5, 1.0), 1.0)
        states.append(replicas.states())
        exact = [problem.energy(own) for problem, own in zip(problems, states[-1])]
        np.testing.assert_allclose(replicas.running_energies()[0], exact, atol=1e-3)
    # The two sum in different orders, so rounding may send a rare run another way.
    assert (states[0] == states[1]).all((2, 3)).mean() > 0.9


def test_slice_coupling_stays_finite():
    assert np.isfinite(slice_coupling(np.array([1e3, 1e-8, 0.0]), 1.0, 20)).all()


@pytest.mark.parametrize(
    ("problem", "temperature", "ground", "published"),
    [(instance("ea", 40), 1.0, -0.7718673163, 1.40e-2), (instance("sk", 100), 2.0, -0.719129388865, 1.4e-3)],
)
def test_sa_agrees_with_dwave_samplers(problem, temperature, ground, published):
    runs = 48 if problem.n > 100 else 192
    options = {"temperature": temperature, "n_warmup": 0, "n_annealing": 2000, "n_train": 1, "runs": runs}
    ours = problem.energy(
        lit_anneal.solve(problem, protocol="sa", keep_samples=runs, **options).instances[0].samples
    )
    model = dimod.BQM.from_ising({}, dict(zip(map(tuple, problem.edges.T), -problem.couplings)))
    betas = 1 / np.linspace(temperature, 1e-8, 2000)
    peer = SimulatedAnnealingSampler().sample(
        model, num_reads=runs, beta_schedule_type="custom", beta_schedule=betas, seed=1
    )
    error = np.hypot(ours.std(), peer.record.energy.std()) / np.sqrt(runs)
    assert abs(ours.mean() - peer.record.energy.mean()) < 5.5 * error
    assert abs(ours.mean() - problem.n * (ground + published)) < 5.5 * error


@pytest.mark.parametrize("protocol", ["sa", "sqa"])
def test_a_seed_gives_one_result_for_any_thread_count(protocol):
    problems = [instance("ea", 6, seed) for seed in (1, 2)]
    one, three, other = (
        lit_anneal.solve(problems, protocol=protocol, threads=threads, seed=seed, **SHORT).instances
        for threads, seed in ((1, 0), (3, 0), (1, 1))
    )
    assert one == three != other


@pytest.mark.parametrize("protocol", ["sa", "sqa"])
@pytest.mark.parametrize("factor", [2.0**-20, 2.0**20])
def test_rescaling_changes_only_the_units(protocol, factor):
    plain, rescaled = (
        lit_anneal.solve(scaled(grid(5, 5), each), protocol=protocol, **SHORT).instances[0]
        for each in (1, factor)
    )
    assert rescaled.best_state == plain.best_state
    assert rescaled.mean_energy == pytest.approx(plain.mean_energy * factor, rel=1e-9)


def test_free_spins_neither_freeze_nor_cycle():
    replicas = Replicas([lit_anneal.from_couplings(np.zeros((50, 50)))], 64, 1, seed=0, threads=1)
    before = replicas.states()
    for _ in range(2):
        replicas.thermal_sweeps(np.array([1e-8]))
        assert abs((replicas.states() * before).mean()) < 0.1


def test_domain_walls_on_a_ring_meet():
    replicas = Replicas([instance("chain", 12, couplings="ferro", periodic=True)], 64, 1, seed=0, threads=1)
    replicas.thermal_sweeps(np.full(500, 1e-8))
    assert (abs(replicas.states().sum(-1)) == 12).all()


def test_the_best_state_seen_is_kept():
    problem = grid(3, 4)
    hot = {"schedule": "piecewise", "knots": [[0, 1], [1, 1]], "temperature": 2.0, "runs": 8}
    answer = lit_anneal.solve(problem, protocol="sa", **hot).instances[0]
    assert answer.unpolished_energy == pytest.approx(energies(problem).min())
    assert answer.mean_energy > answer.best_energy + 0.1


def test_baselines_never_import_torch():
    program = (
        "import sys; from lit_anneal.cli import main\n"
        "for p in ('sa', 'sqa'): assert main([f'protocol={p}', 'wandb.mode=disabled']) == 0\n"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True, capture_output=True)
