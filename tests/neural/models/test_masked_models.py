"""Each model is a distribution over the allowed states, and its kernels agree with PyTorch."""

import numpy as np
import pytest
import torch
from helpers import chi_square
from masked import case

import lit_anneal
from lit_anneal import RNN, Ansatz, Draw, Frontier, InputError, Samples, check_ansatz, solve
from lit_anneal.neural.models.base import as_input
from lit_anneal.neural.models.dense.masked import MaskedDense
from lit_anneal.neural.models.tables.ansatz import Tables
from lit_anneal.problems.masks.compositions import with_composition

BUILDERS = {
    "frontier": lambda problem: Frontier([problem] * 2, 5, hidden=2),
    "bare frontier": lambda problem: Frontier([problem], 5),
    "dense": lambda problem: MaskedDense([problem] * 2, 20, seed=0),
    "tables": lambda problem: Tables(problem, 0, 3, [1.0], 1),
    "rnn": lambda problem: RNN([problem], "tensor1d", 3),
}
PAIRS = [
    *(("frontier", name) for name in ("spins", "half")),
    ("bare frontier", "spins"),
    *(("dense", name) for name in ("spins", "permutation", "rule")),
    ("tables", "spins"),
    *(("rnn", name) for name in ("spins", "permutation", "stepwise")),
]


def stirred(kind, name):
    known = case(name)
    model = BUILDERS[kind](with_composition(known.problem, known.options.get("composition")))
    model.set_fluctuations(2.0, 0.0)
    random = np.random.default_rng(1)
    for weights in model.parameters():
        weights.data += torch.from_numpy(random.normal(0, 0.1, weights.shape)).float()
    return model, known


@pytest.mark.parametrize(("kind", "name"), PAIRS)
def test_the_samples_follow_log_prob_within_the_mask(kind, name):
    model, known = stirred(kind, name)
    check_ansatz(model, 1024)
    with torch.no_grad():
        chances = model.log_prob(as_input(model, known.states))[0].double().exp().numpy()
        drawn = model.sample(Draw(4000)).spins[0].long().tolist()
        assert model.log_prob(as_input(model, np.ones((1, model.n))))[0] == -torch.inf
    numbers = {tuple(state): k for k, state in enumerate(known.states.tolist())}
    found = np.array([numbers.get(tuple(state), len(numbers)) for state in drawn])
    if model.state_space.has_dead_ends:
        chances = np.append(chances, 1 - chances.sum())
    assert found.max() < len(chances) and chances.sum() == pytest.approx(1, abs=1e-4)
    assert chi_square(found, chances / chances.sum()) > 1e-5


@pytest.mark.parametrize(("kind", "name"), PAIRS[:6])
def test_the_kernels_agree_with_their_plain_twins(kind, name):
    model, _ = stirred(kind, name)
    results = []
    for backend in ("auto", "torch"):
        model.backend = backend
        assert model.uses_kernels == (backend == "auto")
        spins, log_prob = model.sample(Draw(70, 5))
        scored = model.log_prob(spins)
        loss = ((log_prob + scored) * torch.linspace(-1, 2, 70)).sum()
        results.append(
            [spins, log_prob.float(), scored.float(), *torch.autograd.grad(loss, [*model.parameters()])]
        )
    torch.testing.assert_close(*results, atol=1e-3, rtol=1e-3)


def test_free_spins_start_exact_whatever_uniform_field_they_feel():
    problem = with_composition(lit_anneal.from_couplings(np.zeros((9, 9)), np.full(9, 3.0)), [7, 2])
    model = Frontier([problem])
    model.set_fluctuations(0.5, 0.0)
    assert model.sample(Draw(50)).log_prob.detach().numpy() == pytest.approx(-np.log(36), abs=1e-4)


class Independent(Ansatz):
    """Has a logit for each value of each variable, and takes the mask from the helper."""

    def __init__(self, problems, obeys=True):
        super().__init__(problems[0].n, 1, problems[0].states)
        self.logits = torch.nn.Parameter(torch.zeros(self.n, self.state_space.largest))
        self.obeys = obeys

    def conditional(self, earlier):
        allowed = self.allowed_values(earlier) | (not self.obeys)
        return torch.where(allowed, self.logits[earlier.shape[-1]], -torch.inf).log_softmax(-1)

    def log_prob(self, spins):
        indices = spins.clamp(min=0).long()
        return sum(
            self.conditional(spins[..., :k]).gather(2, indices[..., k, None])[..., 0] for k in range(self.n)
        )

    def sample(self, draw):
        uniforms = self.uniforms(draw)
        spins = torch.zeros_like(uniforms)
        for k in range(self.n):
            bounds = self.conditional(spins[..., :k]).detach().exp().cumsum(2)
            index = (bounds < uniforms[..., k, None] * bounds[..., -1:]).sum(2)
            spins[..., k] = 2 * index - 1 if self.state_space.are_spins else index
        return Samples(spins, self.log_prob(spins))


@pytest.mark.parametrize("name", ["spins", "stepwise"])
def test_a_users_ansatz_gets_the_mask_from_the_helper_or_is_refused(name):
    known = case(name)
    options = {"ansatz": Independent, "n_warmup": 0, "n_annealing": 10, "lr": 0.05, **known.options}
    answer = solve(
        known.problem, final_temperature=2, train={"samples": 300}, out="run", **options
    ).instances[0]
    assert abs(answer.thermal.log_z - known.log_z(2)) < 5 * answer.thermal.log_z_error < 0.3
    assert known.holds(lit_anneal.load_model("run", Independent, known.problem).sample(100))
    with pytest.raises(InputError, match=r"Independent.sample leaves .*allowed_values"):
        solve(known.problem, model={"args": {"obeys": False}}, **options)
    problem = with_composition(known.problem, known.options.get("composition"))
    check_ansatz(Independent([problem]), 512, problem)
    with pytest.raises(InputError, match="leaves"):
        check_ansatz(Independent([problem], obeys=False), 512, problem)
