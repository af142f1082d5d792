"""The RNNs against the paper's equations, written out directly."""

import numpy as np
import pytest
import torch
from helpers import grid, instance

from lit_anneal import RNN, Ansatz, Draw
from lit_anneal.neural.models.rnn import plain

HIDDEN = 4


def elu(x):
    return np.where(x > 0, x, np.expm1(np.minimum(x, 0)))


def paper_log_prob(kind, matrices, spins, shape):
    """`matrices[layer][position]` holds the weights, with the bias as the last row."""
    rows, columns = shape if kind.endswith("2d") else (1, len(spins))
    path = [(y, x if y % 2 == 0 else columns - 1 - x) for y in range(rows) for x in range(columns)]
    hot = {(y, x): np.eye(2)[int(spins[y * columns + x] > 0)] for y, x in path}
    states, total = {}, 0.0
    for position, (y, x) in enumerate(path):
        before = (y, x - 1 if y % 2 == 0 else x + 1)
        neighbours = [before, (y - 1, x)] if kind.endswith("2d") else [before]
        sigma = np.concatenate([hot.get(site, np.zeros(2)) for site in neighbours])
        below = sigma
        for layer, stack in enumerate(matrices[:-1]):
            weights, bias = stack[position][:-1], stack[position][-1]
            sources = [(y, x - 2**layer)] if kind == "dilated" else neighbours
            h = np.concatenate([states.get((layer, site), np.zeros(HIDDEN)) for site in sources])
            if kind.startswith("tensor"):
                below = elu(np.einsum("s,shk,h->k", sigma, weights.reshape(len(sigma), len(h), -1), h) + bias)
            else:
                below = elu(np.concatenate([h, below]) @ weights + bias)
            states[layer, (y, x)] = below
        logits = below @ matrices[-1][position][:-1] + matrices[-1][position][-1]
        total += np.log(np.exp(logits) / np.exp(logits).sum() @ hot[y, x])
    return total


@pytest.mark.parametrize("kind", ["vanilla1d", "tensor1d", "vanilla2d", "tensor2d", "dilated"])
def test_follows_the_papers_equations(kind):
    model = RNN([grid(3, 4)], kind, HIDDEN)
    with torch.no_grad():
        spins, log_prob = model.sample(Draw(6))
        matrices = [matrix[0].double().numpy() for matrix in model.matrices(model.weights)]
    expected = [paper_log_prob(kind, matrices, sample, (3, 4)) for sample in spins[0].numpy()]
    np.testing.assert_allclose(log_prob[0], expected, atol=1e-5)


@pytest.mark.parametrize("kind", ["tensor2d", "dilated"])
def test_flips_may_run_in_several_batches(kind, monkeypatch):
    model = RNN([grid(3, 4), grid(3, 4, 1)], kind, HIDDEN)
    model.backend, spins = "torch", model.sample(Draw(3)).spins
    monkeypatch.setattr(plain, "flips_together", lambda *_: 5)
    expected = Ansatz.flip_log_ratios(model, spins)
    torch.testing.assert_close(model.flip_log_ratios(spins), expected, atol=1e-4, rtol=0)


@pytest.mark.parametrize("kind", ["vanilla2d", "tensor1d", "tensor2d", "dilated"])
def test_the_flip_kernel_on_more_sites_than_it_takes_at_once(kind):
    model = RNN([grid(9, 17)], kind, 9, layers=6)
    spins = model.sample(Draw(3)).spins
    expected = Ansatz.flip_log_ratios(model, spins).float()
    torch.testing.assert_close(model.flip_log_ratios(spins), expected, atol=2e-4, rtol=1e-4)


def test_the_papers_parameter_counts():
    problems = [instance("sk", 20)]
    assert RNN(problems, "dilated", 20, layers=4).weights.numel() == 59_240
    tensorized = RNN(problems, "tensor1d", 40)
    softmax_biases = tensorized.matrices(tensorized.weights)[-1][:, :, -1]
    # The paper's figure for this one leaves out the softmax biases that its equations have.
    assert tensorized.weights.numel() - softmax_biases.numel() == 66_400


def test_dilated_depth_defaults_to_log2():
    assert RNN([instance("sk", 100)], "dilated", 2).wiring.layers == 7
