"""A quantum state's ratios, samples, norm and gradient, against its whole vector of amplitudes."""

import numpy as np
import pytest
import torch
from helpers import NEVER, state_numbers, states
from paulis import matrix, on_each, random_terms, ring, xxz
from scipy import stats

from lit_anneal import RNN, VQA, Draw, Frontier, IsingDataModule, Wavefunction, from_pauli
from lit_anneal.neural.models.dense.masked import MaskedDense
from lit_anneal.neural.models.ratios import probability_ratios
from lit_anneal.neural.operators import FlipTerms, LocalOperator
from lit_anneal.problems.masks.compositions import with_composition
from lit_anneal.problems.operators.symmetries import symmetry_group

N = 6
RING_EXCHANGE = [(a + b, (0, 2, 3, 5), 0.3) for a in ("XX", "YY") for b in ("XX", "YY")]
CASES = {
    "any": (random_terms(N, 1), None),
    "sign": (xxz(ring(N)), [3, 3]),
    "frustrated": (xxz(ring(N)) + xxz(ring(N, 2), 0.7, 0.7), [4, 2]),
    "four spins": (xxz(ring(N)) + RING_EXCHANGE, [3, 3]),
    "fields": (xxz(ring(N), 0.5) + on_each("Y", N, 0.4) + on_each("X", N, 0.3), None),
}
MODELS = {
    "frontier": lambda problem: Frontier([problem], hidden=3, quantum=True),
    "sparse": lambda problem: Frontier([problem], parents=0),
    "dense": lambda problem: MaskedDense([problem], 4, 0),
    "rnn": lambda problem: RNN([problem], "vanilla1d", 4),
}


def random_state(case, kind="frontier", is_averaged=False):
    terms, composition = CASES[case]
    problem = with_composition(from_pauli(terms), composition)
    model = Wavefunction(MODELS[kind](problem), problem)
    model.set_fluctuations(0.0, 0.0)
    generator = torch.Generator().manual_seed(0)
    for weights in model.parameters():
        weights.data += 0.2 * torch.randn(weights.shape, generator=generator)
    if is_averaged:
        model.average_over(symmetry_group(problem, None, False, 12))
        model.normalise(10**5)
    return problem, model


def whole_vector(model):
    """Returns the allowed states [1, B, n], their numbers, and their amplitudes with a gradient."""
    numbers = np.flatnonzero(model.state_space.allows(states(N)))
    spins = torch.tensor(states(N)[numbers][None], dtype=torch.float32)
    return spins, numbers, (model.log_prob(spins).double() / 2 + 1j * model.phase(spins).double()).exp()[0]


@pytest.mark.parametrize("is_averaged", [False, True])
@pytest.mark.parametrize(
    ("case", "kind"),
    [*((case, "frontier") for case in CASES), ("sign", "sparse"), ("frustrated", "dense"), ("any", "rnn")],
)
def test_the_local_energy_is_the_matrix_times_the_vector(case, kind, is_averaged):
    _, model = random_state(case, kind, is_averaged)
    spins, numbers, vector = whole_vector(model)
    vector = vector.detach().numpy()
    assert np.vdot(vector, vector) == pytest.approx(1, abs=1e-4)
    for terms in (CASES[case][0], random_terms(N, 2)):  # the second has no symmetry, and leaves the sector
        local = LocalOperator(from_pauli(terms).operator).local_energy(model, spins)[0].numpy()
        assert local * vector == pytest.approx(matrix(terms, N)[numbers][:, numbers] @ vector, abs=2e-4)


@pytest.mark.parametrize("field", [0.0, 0.7])
@pytest.mark.parametrize("composition", [None, [11, 9]])
def test_the_kernels_give_what_the_plain_model_does(composition, field, monkeypatch):
    for name in ("frontier.terms", "phases"):
        monkeypatch.setattr(f"lit_anneal.neural.models.{name}._WORK_PER_THREAD", 1)
    problem = with_composition(from_pauli(xxz(ring(20)) + xxz(ring(20, 2))), composition)
    model = Wavefunction(Frontier([problem], parents=5, hidden=2, quantum=True), problem)
    model.inner.set_fluctuations(1.5, field)
    model.threads = 2
    for weights in model.parameters():
        weights.data += 0.2 * torch.randn(weights.shape, generator=torch.Generator().manual_seed(1))
    flips = from_pauli(random_terms(20, 3, 60, 5)).operator.flips
    spins = model.sample(Draw(150)).spins
    assert model.inner.quick_probability_ratios(spins, flips) is not None
    fast = (probability_ratios(model.inner, spins, flips), model.amplitude_ratios(spins, flips))
    model.backend = model.inner.backend = "torch"
    plain = (probability_ratios(model.inner, spins, flips), model.amplitude_ratios(spins, flips))
    for first, second in zip(fast, plain):
        assert first.numpy() == pytest.approx(second.numpy(), rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("case", ["sign", "frustrated", "fields"])
def test_an_averaged_state_is_symmetric_and_is_sampled_exactly(case):
    _, model = random_state(case, is_averaged=True)
    spins, numbers, vector = whole_vector(model)
    assert model.images > 1
    for permutation in model.permutations:
        assert torch.allclose(model.log_prob(spins[..., permutation]), model.log_prob(spins), atol=1e-3)
    chances = vector.detach().abs().numpy() ** 2
    counts = np.bincount(state_numbers(model.sample(Draw(6000)).spins[0].numpy()), minlength=2**N)[numbers]
    assert counts.sum() == 6000
    assert stats.chisquare(counts, 6000 * chances / chances.sum()).pvalue > NEVER
    exact_norm = model.log_norm
    model.state_space.has_at_most = lambda count: False
    model.normalise(10**5)
    assert model.log_norm == pytest.approx(exact_norm, abs=0.05)


@pytest.mark.parametrize(("case", "is_averaged"), [("any", False), ("frustrated", True)])
def test_the_loss_has_the_gradient_of_the_energy(case, is_averaged):
    problem, model = random_state(case, is_averaged=is_averaged)
    model.standardises_advantage = False
    _, numbers, vector = whole_vector(model)
    hamiltonian = torch.tensor(matrix(CASES[case][0], N)[numbers][:, numbers])
    energy = (vector.conj() @ hamiltonian @ vector / (vector.conj() @ vector)).real
    exact = torch.autograd.grad(energy / problem.scale, list(model.parameters()))
    module = VQA(model, samples=20_000)
    module.flip_terms = FlipTerms(problem)
    loss = module.estimate(IsingDataModule(problem).batch).loss
    for found, wanted in zip(torch.autograd.grad(loss, list(model.parameters())), exact):
        assert (found - wanted).norm() < 0.15 * wanted.norm() + 0.02
