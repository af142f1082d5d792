"""What every ansatz must do, on both backends."""

import numpy as np
import pytest
import torch
from helpers import NEVER, fit_p_value, grid, states

from lit_anneal import RNN, Ansatz, Draw, Frontier
from lit_anneal.neural.models.rnn.family import RNN_KINDS

KINDS = [*RNN_KINDS, *(f"{kind}-shared" for kind in RNN_KINDS), "frontier", "frontier-quantum"]
PROBLEMS = [grid(3, 3, seed) for seed in (0, 1)]
ALL_STATES = torch.tensor(states(9), dtype=torch.float32).expand(2, -1, -1)


def build(kind, backend="auto", hidden=13):
    name, _, variant = kind.partition("-")
    if name == "frontier":
        model = Frontier(PROBLEMS, parents=3)
        model.set_fluctuations(0.8, 0.7 if variant else 0.0)
    else:
        model = RNN(PROBLEMS, name, hidden, share_weights=bool(variant))
    with torch.no_grad():
        model.weights += 0.05 * torch.randn(model.weights.shape, generator=torch.Generator().manual_seed(0))
    model.backend = backend
    return model


@pytest.fixture(params=KINDS)
def kind(request):
    return request.param


@pytest.fixture(params=["numba", "torch"])
def model(request, kind):
    return build(kind, request.param)


def test_probabilities_sum_to_one(model):
    np.testing.assert_allclose(model.log_prob(ALL_STATES).exp().sum(1).detach(), 1, atol=2e-5)


def test_samples_follow_the_probabilities(model):
    with torch.no_grad():
        spins, log_prob = model.sample(Draw(20_000, seed=3))
        torch.testing.assert_close(log_prob, model.log_prob(spins), atol=1e-4, rtol=0)
        for own, probabilities in zip(spins.numpy(), model.log_prob(ALL_STATES).double().exp().numpy()):
            assert fit_p_value(own, probabilities) > NEVER


def test_a_spin_ignores_the_randomness_of_later_ones(kind, monkeypatch):
    model = build(kind, "torch")
    order = model.order if isinstance(model, Frontier) else model.path
    uniforms = model.uniforms(Draw(200))
    original = model.sample(Draw(200)).spins[..., order]
    for position in range(1, model.n):
        changed = torch.cat([uniforms[..., :position], 1 - uniforms[..., position:]], 2)
        monkeypatch.setattr(model, "uniforms", lambda draw, changed=changed: changed)
        spins = model.sample(Draw(200)).spins[..., order]
        assert torch.equal(spins[..., :position], original[..., :position])
        assert not torch.equal(spins, original)


def test_flip_ratios_match_rescoring(model):
    spins = model.sample(Draw(21)).spins
    expected = Ansatz.flip_log_ratios(model, spins).float()
    torch.testing.assert_close(model.flip_log_ratios(spins), expected, atol=2e-4, rtol=1e-4)


@pytest.mark.parametrize(("hidden", "samples"), [(3, 2), (13, 70), (40, 25)])
def test_numba_equals_torch(kind, hidden, samples):
    results = []
    for backend in ("numba", "torch"):
        model = build(kind, backend, hidden)
        spins, log_prob = model.sample(Draw(samples, seed=2**40 + 5, step=7, first=3))
        (log_prob * torch.linspace(-1, 2, samples)).sum().backward()
        results.append((spins, log_prob.detach().float(), model.weights.grad, model.flip_log_ratios(spins)))
    for fast, plain in zip(*results):
        torch.testing.assert_close(fast, plain, atol=2e-5 * plain.abs().max().item() + 1e-5, rtol=0)


def test_live_graphs_do_not_share_buffers(kind):
    gradients = []
    for backend in ("numba", "torch"):
        model = build(kind, backend)
        first, second = (model.sample(Draw(8, seed)).log_prob.sum() for seed in (1, 2))
        first.backward()
        second.backward()
        gradients.append(model.weights.grad)
    torch.testing.assert_close(*gradients, atol=1e-3, rtol=1e-4)


def test_gradient_matches_finite_differences(kind):
    model = build(kind, "torch", hidden=3).double()
    spins = model.sample(Draw(5)).spins
    direction = torch.randn(
        model.weights.shape, generator=torch.Generator().manual_seed(1), dtype=torch.float64
    )
    model.log_prob(spins).sum().backward()
    values = []
    with torch.no_grad():
        for shift in (1e-6, -2e-6):
            model.weights += shift * direction
            values.append(model.log_prob(spins).sum().item())
    assert (values[0] - values[1]) / 2e-6 == pytest.approx(
        (model.weights.grad * direction).sum().item(), rel=1e-5
    )


def test_thread_count_changes_nothing(kind, teams):
    results = []
    for threads in (1, 3):
        model = build(kind, hidden=40)
        model.threads = threads
        spins, log_prob = model.sample(Draw(400))
        log_prob.sum().backward()
        results.append((spins, log_prob, model.weights.grad))
    assert all(map(torch.equal, *results)) and set(teams.values()) == {3}
