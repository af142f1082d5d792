"""Ground states at a finite transverse field, against dense diagonalisation."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import NEVER, TableModel, energies, fit_p_value, grid, instance, read_result, run_process, states
from scipy.linalg import expm

import lit_anneal
from lit_anneal import RNN, Draw, Frontier, InputError, InputWarning, solve
from lit_anneal.baselines.path_integral import between_slices
from lit_anneal.engine.loop import RunLoop
from lit_anneal.exact.quantum import by_fermions
from lit_anneal.measure.quantum_checks import check_energy, product_energy
from lit_anneal.neural.callbacks.ground_state import GroundStateMeasurement
from lit_anneal.neural.data import stack_couplings
from lit_anneal.neural.models.base import Ansatz
from lit_anneal.neural.models.frontier.defaults import is_frustrated
from lit_anneal.neural.models.symmetry import Symmetrised
from lit_anneal.neural.steps.reconfiguration import (
    StochasticReconfiguration,
    scores_at_once,
    scores_one_by_one,
)
from lit_anneal.record.measurements import Thermal
from lit_anneal.studies.cli import plot_main

BRIEF = {"protocol": "vqa", "n_annealing": 60, "train.samples": 256, "threads": 1}


def flips(fields):
    """The sum of g_i X_i."""
    numbers, n = np.arange(2 ** len(fields)), len(fields)
    return sum(field * ((numbers[:, None] ^ numbers) == 1 << n - 1 - i) for i, field in enumerate(fields))


def ground_state(problem, fields):
    levels, vectors = np.linalg.eigh(np.diag(energies(problem)) - flips(fields))
    return levels[0], np.abs(vectors[:, 0])


@pytest.mark.parametrize("seed", range(12))
def test_free_fermions_solve_any_chains_and_rings(seed):
    random = np.random.default_rng(seed)
    site, cut = random.permutation(8).tolist(), [8, 8, 3, 5][seed % 4]
    pairs = [pair for k, pair in enumerate(itertools.pairwise(site), 1) if k != cut] + [
        (site[0], site[cut - 1])
    ] * (seed % 3 > 0)
    problem = lit_anneal.from_ising(
        dict.fromkeys(range(8), 0.0), {pair: random.normal() for pair in pairs}, 2.5
    )
    fields = random.uniform(0.3, 1, 8) * (0.6, 2)[seed // 6]
    found, (energy, psi) = by_fermions(problem, fields), ground_state(problem, fields)
    assert found.energy == pytest.approx(energy, abs=1e-10)
    np.testing.assert_allclose(found.along, [psi @ flips(one) @ psi for one in np.eye(8)], atol=1e-6)


def test_the_exact_protocol_gives_the_published_ring_and_refuses_what_is_too_large():
    ring = solve(
        instance("chain", 32, couplings="ferro", periodic=True),
        protocol="exact",
        final_field=1,
        keep_samples=2,
    )
    assert ring.instances[0].quantum.energy == pytest.approx(-40.76003249, abs=1e-8)
    assert ring.instances[0].samples is None and "no samples" in ring.notes[0]
    with pytest.raises(InputError, match=r"GB.*protocol=vqa"):
        solve(instance("ea", 6), protocol="exact", final_field=1)


def test_lanczos_gives_the_state_its_marginals_and_samples():
    problem, strengths = grid(2, 3), np.linspace(0.5, 1.5, 6)
    answer = solve(
        problem,
        protocol="exact",
        final_field=0.7,
        measure_at=[2],
        site_fields=strengths.tolist(),
        keep_samples=4000,
    ).instances[0]
    for point, field in zip(answer.quantum_curve, (2, 0.7), strict=True):
        energy, psi = ground_state(problem, field * strengths)
        assert [point.field, point.energy, point.transverse_magnetisation] == pytest.approx(
            [field, energy, psi @ flips(np.ones(6)) @ psi / 6]
        )
    assert answer.magnetisations == pytest.approx(psi**2 @ states(6))
    assert answer.mean_energy == pytest.approx(psi**2 @ energies(problem))
    assert fit_p_value(answer.samples, psi**2) > NEVER


@pytest.mark.parametrize(("protocol", "tolerance"), [("exact", 1e-9), ("vqa", 0.02)])
def test_a_field_joins_all_the_states_of_a_variable(protocol, tolerance):
    model = TableModel(3, 4, 3, terms=6)
    joined = (model.states[:, None] != model.states).sum(2) == 1
    options = {"n_annealing": 50, "lr": 0.02, "threads": 1} if protocol == "vqa" else {}
    point = solve(model.problem, protocol=protocol, final_field=0.8, **options).instances[0].quantum
    assert point.energy == pytest.approx(
        np.linalg.eigvalsh(np.diag(model.energies) - 0.8 * joined)[0], abs=tolerance + 6 * point.energy_error
    )


@pytest.mark.parametrize(("protocol", "tolerance"), [("vqa", 0.01), ("sqa", 0.03)])
def test_everything_that_is_measured_is_the_ground_states(protocol, tolerance):
    problem, strengths, spins = grid(2, 3), np.linspace(0.5, 1.5, 6), states(6)
    options = (
        BRIEF | {"n_annealing": 200, "lr": 0.01}
        if protocol == "vqa"
        else {"protocol": "sqa", "n_annealing": 1200, "slices": 100}
    )
    observables = {"first_two": lambda values: values[:, 0] * values[:, 1]}
    result = solve(
        problem,
        final_field=1,
        measure_at=[2],
        site_fields=strengths.tolist(),
        observables=observables,
        out="run",
        **options,
    )
    for point, field in zip(result.instances[0].quantum_curve, (2, 1), strict=True):
        energy, psi = ground_state(problem, field * strengths)
        size = abs(spins.mean(1))
        truth = {
            "energy": energy,
            "variance": 0,
            "transverse_magnetisation": psi @ flips(np.ones(6)) @ psi / 6,
            "abs_magnetisation": psi**2 @ size,
            "susceptibility": 6 * (psi**2 @ size**2 - (psi**2 @ size) ** 2),
            "overlap_squared": psi**2 @ (spins @ spins.T / 6) ** 2 @ psi**2,
            "first_two": psi**2 @ (spins[:, 0] * spins[:, 1]),
        }
        for name, value in truth.items():
            assert abs(point[name] - value) < 6 * point[f"{name}_error"] + tolerance, (field, name)
        assert point.field == field and point.energy > energy - 6 * point.energy_error > energy - 0.6
    assert result.instances[0].magnetisations == pytest.approx(psi**2 @ spins, abs=0.1)
    assert read_result("run")["instances"][0]["quantum"] == point == result.instances[0].quantum
    assert solve(problem, resume="run").instances[0].quantum.energy == point.energy
    assert "Gamma = 2: energy" in result.summary() and result.instances[0].thermal is None
    if protocol == "vqa":
        trained = lit_anneal.load_model("run")
        amplitudes = trained.amplitudes(spins)[0]
        assert (
            trained.field == 1
            and amplitudes @ amplitudes == pytest.approx(1, abs=1e-4)
            and amplitudes @ psi > 0.999
        )
        assert fit_p_value(trained.sample(5000)[0], amplitudes**2) > NEVER
        assert trained.magnetisations()[0] == pytest.approx(psi**2 @ spins, abs=0.1)
        with pytest.raises(InputError, match=r"-1 and \+1"):
            trained.amplitudes(spins > 0)
        assert plot_main(["run"]) == 0 and Path("run/figure.png").exists()


@pytest.mark.parametrize("field", [1e-3, 0.1, 1.0])
def test_the_error_bars_cover_a_models_own_energy(field):
    """At the weakest field most of the estimates see no flipped spin at all."""
    problem = lit_anneal.from_ising({0: 1.0, 1: 2.0, 2: 0.5}, {(0, 1): -0.7, (1, 2): -0.3})
    model, bars = Frontier([problem]), []
    model.set_fluctuations(0, 3 * field)
    psi = (model.log_prob(torch.tensor(states(3))[None].float())[0].detach().double() / 2).exp().numpy()
    truth = psi @ (np.diag(energies(problem)) - flips([field] * 3)) @ psi / (psi @ psi)
    for seed in range(100):
        module = lit_anneal.VQA(model)
        module.controls = module.controls._replace(field=field)
        sampler = module.find_stage(GroundStateMeasurement)
        sampler.measure(module, stack_couplings([problem]), Draw(1024, seed))
        point = sampler.energies[field][0].estimate(problem, field, 1024)
        bars.append((point.energy - truth) / point.energy_error)
    assert np.abs(bars).max() < 6 and np.mean(np.abs(bars) < 2) > 0.8
    assert field < 1 or np.std(bars) > 0.6


def test_the_estimates_between_slices_are_those_of_a_density_matrix():
    problem, fields, tau, slices = grid(1, 3), np.array([0.6, 1.0, 1.7]), 0.4, 3
    half, diagonal = expm(tau * flips(fields) / 2), np.exp(-tau * energies(problem))
    density = np.linalg.matrix_power(half * diagonal @ half, slices)
    paths = np.array([*itertools.product(range(8), repeat=slices)]).T
    weights = (diagonal[paths] * (half @ half)[paths, np.roll(paths, -1, 0)]).prod(0)
    _, energy, beyond, along, _ = between_slices(problem, states(3)[paths].transpose(2, 0, 1), fields, tau)
    hamiltonian = np.diag(energies(problem)) - flips(fields)
    for found, operator in (
        (energy, hamiltonian),
        (energy**2 + beyond, hamiltonian @ hamiltonian),
        (along, flips([1 / 3] * 3)),
    ):
        assert found.mean(0) @ weights == pytest.approx(np.trace(density @ operator))


def test_an_energy_above_a_product_states_is_doubted():
    problem, fields = grid(2, 3), np.full(6, 0.2)
    bound, lowest = product_energy(problem, fields, states(6)), ground_state(problem, fields)[0]
    assert lowest <= bound < min(lowest + 0.01, energies(problem).min() - 0.02)
    for energy, variance, reason in (
        (lowest, 0, None),
        (bound + 0.01, 0, "product state"),
        (lowest, 1, "variance"),
    ):
        point = Thermal(
            field=0.2,
            energy=energy,
            energy_error=1e-3,
            variance=variance,
            variance_error=0,
            transverse_magnetisation=0.2,
            reliable=True,
            doubts=[],
        )
        check_energy(problem, point, np.ones(6), states(6))
        assert point.reliable == (not reason) and all(reason in doubt for doubt in point.doubts)
    assert (
        not solve(problem, **BRIEF | {"n_annealing": 1, "lr": 1e-9}, final_field=1)
        .instances[0]
        .quantum.reliable
    )


def test_frustration_is_found_in_loops_and_between_fields():
    ring = {(0, 1): 1.0, (1, 2): -1.0, (2, 3): 1.0}
    assert [is_frustrated(lit_anneal.from_couplings(ring | {(0, 3): last})) for last in (1.0, -1.0)] == [
        True,
        False,
    ]
    chain = lit_anneal.from_couplings(ring)
    assert [is_frustrated(replace(chain, fields=np.array([1.0, 0, 0, h]))) for h in (1, -1)] == [True, False]


def test_any_ansatz_can_be_symmetrised():
    model, spins = (
        Symmetrised(RNN([grid(2, 3, fields=0)], "tensor1d", 6)),
        torch.tensor(states(6))[None].float(),
    )
    assert (model.inner.log_prob(spins) - model.inner.log_prob(-spins)).abs().max() > 0.1
    torch.testing.assert_close(model.log_prob(spins), model.log_prob(-spins))
    torch.testing.assert_close(
        model.flip_log_ratios(spins), Ansatz.flip_log_ratios(model, spins), atol=1e-4, rtol=0
    )
    lit_anneal.check_ansatz(model)


@pytest.mark.parametrize("kind", ["frontier", "vanilla1d"])
def test_stochastic_reconfiguration_solves_with_the_fisher_matrix(kind):
    problems = [grid(2, 2, seed) for seed in range(2)]
    model = Frontier(problems, hidden=1) if kind == "frontier" else RNN(problems, kind, 3)
    spins, cost = model.sample(Draw(12)).spins, torch.linspace(0, 1, 24).view(2, 12).double() ** 2
    scores = scores_one_by_one(model, spins)
    torch.testing.assert_close(scores_at_once(model, spins), scores, atol=1e-4, rtol=1e-4)
    StochasticReconfiguration(model.parameters(), shift=0.1, largest_step=1e9).set_gradient(
        model, spins, cost
    )
    centred = (scores - scores.mean(1, keepdim=True)).flatten(0, 1).double()
    fisher = centred.T @ centred / 12 + 0.1 * torch.eye(centred.shape[1])
    natural = torch.linalg.solve(fisher, cost.flatten() @ centred / 12)
    torch.testing.assert_close(model.weights.grad.flatten().double(), natural, atol=1e-3, rtol=0)


def test_a_symmetrised_rnn_reaches_the_ground_state_by_reconfiguration():
    problem = instance("chain", 5, couplings="ferro")
    options = {
        "model.kind": "vanilla1d",
        "hidden": 8,
        "optimizer": "sr",
        "n_warmup": 0,
        "n_annealing": 20,
        "train.samples": 128,
    }
    result = solve(problem, **BRIEF | options, final_field=1.5, out="run")
    psi, (energy, _) = lit_anneal.load_model("run").amplitudes(states(5))[0], ground_state(problem, [1.5] * 5)
    assert result.config["model"]["symmetric"] and psi == pytest.approx(psi[::-1], rel=1e-4)
    assert psi @ (np.diag(energies(problem)) - flips([1.5] * 5)) @ psi < energy + 0.03


@pytest.mark.parametrize("protocol", ["vqa", "sqa"])
def test_a_run_that_is_stopped_while_it_measures_ends_the_same(protocol, train, monkeypatch):
    settings = [
        f"protocol={protocol}",
        "problem.size=3",
        "anneal.final_field=1",
        "anneal.measure_at=2",
        "anneal.n_annealing=50",
        "train.samples=64" if protocol == "vqa" else "baseline.slices=8",
    ]
    assert train(*settings, "out=whole")[0] == 0
    real = RunLoop.tick

    def stopping(loop, work):
        loop.stop.signal_number = 15 * (work.progress > (0.975 if protocol == "vqa" else 0.85))
        real(loop, work)

    with monkeypatch.context() as patch:
        patch.setattr(RunLoop, "tick", stopping)
        assert train(*settings, "out=stopped")[0] == 143
    assert train("resume=stopped")[0] == 0
    assert read_result("stopped")["instances"] == read_result("whole")["instances"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"protocol": "vca"}, "needs protocol=vqa, sqa or exact"),
        ({"final_temperature": 1}, "not both"),
        ({"site_fields": [1, 2]}, "has 2 values"),
        ({"site_fields": [1, 1, -1, 1]}, "at least 0"),
        ({"measure_at": [0.5]}, "at or above anneal.final_field"),
        ({"fixed": {0: 1}}, "fixed"),
        ({"symmetric": True}, "flipping all"),
        ({"protocol": "sqa", "slices": 1}, "two baseline.slices"),
    ],
)
def test_what_would_measure_something_else_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        solve(grid(2, 2), **{"protocol": "vqa", "final_field": 1} | options)


def test_a_schedule_that_is_held_at_a_field_points_to_the_key():
    with pytest.warns(InputWarning, match=r"anneal\.final_field"):
        solve(grid(2, 2), **BRIEF | {"n_annealing": 2}, schedule="piecewise", knots=[[0, 1], [1, 1]])


@pytest.mark.slow
def test_ranks_measure_together(loopback):
    done = run_process(
        "protocol=vqa",
        "problem.size=3",
        "anneal.final_field=1",
        "anneal.n_annealing=100",
        "trainer.devices=2",
        "out=run",
    )
    assert done.returncode == 0, done.stderr
    energy = read_result("run")["instances"][0]["quantum"]["energy"]
    assert energy == pytest.approx(ground_state(instance("ea", 3), [1] * 9)[0], abs=0.02)
