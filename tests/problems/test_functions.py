"""Energies that are functions, with two states or more, against enumeration."""

import itertools
from pathlib import Path

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from helpers import NEVER, assert_same_run, grid
from scipy import stats

import lit_anneal
from lit_anneal import RNN, VQA, Draw, InputError, IsingDataModule, from_function, solve
from lit_anneal.engine.outcome import NetworkEvidence, ThermalPart
from lit_anneal.measure.weights import Weights
from lit_anneal.neural.models.dense.ansatz import Dense
from lit_anneal.neural.models.rnn.family import RNN_KINDS
from lit_anneal.runs.crosschecks import CrossChecks
from lit_anneal.studies.cli import plot_main

BRIEF = {"n_warmup": 0, "n_annealing": 12, "threads": 1}
SIZES = (3, 2, 4, 3)
TABLE = torch.tensor(np.random.default_rng(0).normal(size=SIZES))
EVERY_STATE = np.array(list(itertools.product(*map(range, SIZES))))


def looked_up(x):
    return TABLE[x.unbind(1)]


def triples(s):
    return (s[:, :-2] * s[:, 1:-1] * s[:, 2:]).sum(1) - 0.1 * s[:, 0] + 0.2 * s[:, 1]


def potts_ring(x):
    return -(x == x.roll(1, 1)).sum(1)


@pytest.mark.parametrize("protocol", ["vca", "vqa", "rvqa", "cqo"])
def test_every_neural_protocol_anneals_a_function(protocol):
    answer = solve(from_function(triples, 6), protocol=protocol, lr=0.02, **BRIEF).instances[0]
    assert answer.best_energy == answer.unpolished_energy == answer.ground_energy == pytest.approx(-4.3)
    assert (
        triples(torch.tensor([answer.best_state])).item() == pytest.approx(-4.3) and answer.mean_energy < -3
    )


@pytest.mark.parametrize("kind", ["auto", "tensor2d"])
def test_variables_may_differ_in_their_states(kind):
    options = {"model.kind": kind, "hidden": 8, "lr": 0.02, "keep_samples": 50} | BRIEF
    answer = solve(from_function(looked_up, 4, SIZES), sense="max", **options).instances[0]
    assert answer.best_objective == TABLE.max() == TABLE[tuple(answer.best_state)]
    assert (answer.samples >= 0).all() and (answer.samples < SIZES).all()


def test_more_states_than_a_byte_holds():
    answer = solve(
        from_function(lambda x: ((x - 290) ** 2).sum(1), 1, 300), keep_samples=9, **BRIEF
    ).instances[0]
    assert answer.best_state == [290] and answer.samples.min() >= 0


@pytest.fixture(params=[*RNN_KINDS, "dense"])
def model(request):
    problems = [from_function(looked_up, 4, SIZES)] * 2
    model = Dense(problems, 5, 0) if request.param == "dense" else RNN(problems, request.param, 5)
    for weights in model.parameters():
        weights.data += 0.3 * torch.randn(weights.shape, generator=torch.Generator().manual_seed(0))
    return model


def probabilities(model):
    return model.log_prob(torch.tensor(EVERY_STATE).float().expand(2, -1, -1)).detach().double().exp().numpy()


def test_each_ansatz_is_normalised_and_samples_follow_it(model):
    np.testing.assert_allclose(probabilities(model).sum(1), 1, atol=1e-5)
    spins, log_prob = model.sample(Draw(20_000))
    torch.testing.assert_close(log_prob, model.log_prob(spins))
    for own, shares in zip(spins.long().numpy(), probabilities(model)):
        counts = np.bincount(np.ravel_multi_index(own.T, SIZES), minlength=len(shares))
        tails = stats.binom(20_000, shares)
        assert np.minimum(tails.cdf(counts), tails.sf(counts - 1)).min() > NEVER / len(shares)
    lit_anneal.check_ansatz(model, 512)


def test_the_transverse_field_joins_all_of_a_variables_states(model):
    module = VQA(model, 20_000)
    module.set_fluctuations(0, 0.5)
    costs = module.estimate(IsingDataModule([from_function(looked_up, 4, SIZES)] * 2).batch)[2].cost
    matrix = np.diag(TABLE.flatten()) - 0.5 * ((EVERY_STATE[:, None] != EVERY_STATE).sum(2) == 1)
    for cost, amplitudes in zip(costs.numpy(), probabilities(model) ** 0.5):
        local = matrix @ amplitudes / amplitudes
        assert np.abs(cost[:, None] - local).min(1).max() < 1e-4 * np.abs(local).max()
        assert abs(cost.mean() - amplitudes**2 @ local) < 6 * (amplitudes**2 @ local**2 / len(cost)) ** 0.5


def test_a_potts_rings_free_energy_count_and_stored_model():
    problem, weight = from_function(potts_ring, 6, 3), np.exp(1 / 0.9)
    answer = solve(problem, final_temperature=0.9, out="run", **BRIEF | {"n_annealing": 30}).instances[0]
    exact = np.log((weight + 2) ** 6 + 2 * (weight - 1) ** 6)
    assert (
        abs(answer.thermal.log_z - exact) < 6 * answer.thermal.log_z_error < 0.1 and answer.thermal.reliable
    )
    assert answer.solution_count == 3 and answer.magnetisations is None and plot_main(["run"]) == 0
    assert set(lit_anneal.load_model("run").sample(100).flat) == {0, 1, 2}
    with pytest.raises(InputError, match="pass the problem"):
        lit_anneal.load_model("run").boltzmann_samples(5)
    drawn = lit_anneal.load_model("run", problem=problem).boltzmann_samples(2000)[0]
    assert problem.energy(drawn).mean() == pytest.approx(answer.thermal.energy, abs=0.3)


def test_a_model_that_has_broken_a_functions_symmetry_is_doubted():
    problem, sums, state = from_function(potts_ring, 12, 3), Weights(), np.zeros(12, np.int8)
    sums.add(np.full(5000, 12 / 0.1), np.full(5000, -12.0))
    network = NetworkEvidence(lambda x: -20.0 * (x > 0).sum(1)[None], state[None, None])
    part = ThermalPart(None, weights=[{0.1: sums}], network=network)
    (point,), _ = CrossChecks(problem, seed=0, steps=0).thermal_curve(part, 0, state)
    assert not point.reliable and "misses a valley" in point.doubts[-1]


def test_the_scale_is_that_of_the_same_couplings_and_any_type_will_do():
    glass = grid(5, 5)
    matrix, fields = (torch.tensor(each).float() for each in (glass.matrix.toarray(), glass.fields))
    problem = from_function(lambda s: -((s @ matrix / 2 + fields) * s).sum(1), 25)
    spins = np.random.default_rng(0).choice([-1, 1], (3, 7, 25))
    np.testing.assert_allclose(problem.energy(spins), glass.energy(spins), atol=1e-5)
    assert problem.scale == pytest.approx(glass.scale, rel=0.3) and isinstance(problem, lit_anneal.Problem)


def test_a_function_may_change_its_argument():
    result = solve(from_function(lambda s: s.neg_().sum(1), 3), **BRIEF)
    assert (result.best_energy, result.assignment) == (-3, {0: 1, 1: 1, 2: 1})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((lambda s: s.sum(), 4), "one real number for each state"),
        ((lambda s: s.sum(0), 4), "one real number for each state"),
        ((lambda s: s[:, 9], 4), r"fails on a tensor \[127, 4\] \(IndexError"),
        ((lambda s: s.sum(1).log(), 4), r"the energy is (nan|-inf) for \["),
        ((lambda s: s.cumsum(0).sum(1), 4), "other states in its batch"),
        ((lambda s: torch.rand(len(s)), 4), "must not depend on chance"),
        (("energy", 4), "must be a function"),
        ((triples, 0), "n=0 must be"),
        ((triples, 4, 1), "states=1 must be"),
        ((triples, 4, [2, 3]), "or a list of 4"),
        ((triples, 4, 2.5), "states=2.5 must be"),
    ],
)
def test_bad_functions_are_refused_by_name(arguments, message):
    with pytest.raises(InputError, match=message):
        solve(from_function(*arguments))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"protocol": name}, "is a function; use one of: vca") for name in ("sqa", "search")),
        ({"model.kind": "frontier"}, "the frontier needs couplings"),
        ({"model.kind": "tensor2d"}, "needs a square lattice"),
        ({"estimator": "subtree"}, "needs vca and the frontier"),
    ],
)
def test_what_needs_couplings_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        solve(from_function(triples, 6), **options)


class Crashes(pl.Callback):
    def __init__(self, at):
        self.at = at

    def on_train_batch_end(self, trainer, module, *_):
        if module.steps_done == self.at:
            raise KeyError


def test_a_run_resumes_from_python_with_its_own_function_only(train):
    options = {"every_seconds": 0, "optimizer": torch.optim.RMSprop, **BRIEF, "n_annealing": 2}

    def run(problem, crash_at=None, **more):
        return solve(problem, callbacks=[Crashes(crash_at)], **options, **more)

    whole = run(problem := from_function(triples, 6), out="whole")
    with pytest.raises(KeyError):
        run(problem, 6, out="run")
    assert "was given from Python; call solve()" in train("resume=run")[2]
    other = from_function(lambda s: triples(s) + s[:, 3], 6)
    for folder in ("run", "whole"):
        with pytest.raises(InputError, match="another problem"):
            run(
                lit_anneal.Problem(hamiltonian=other.hamiltonian, labels=range(6), name="triples"),
                resume=folder,
            )
    assert run(problem, 3, resume="run").instances == whole.instances
    assert_same_run(Path("whole"), Path("run"))
