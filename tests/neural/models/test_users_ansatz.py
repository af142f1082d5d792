"""A researcher's own ansatz: sound ones work throughout, and unsound ones never yield a free energy."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from helpers import energies, grid, instance
from torch.nn import functional

import lit_anneal
from lit_anneal import RNN, Ansatz, Draw, Frontier, InputError, InputWarning, Samples, check_ansatz, solve

BRIEF = {"n_warmup": 0, "n_annealing": 4, "threads": 1}


class Masked(Ansatz):
    """One linear layer, which all instances share."""

    def __init__(self, problems, diagonal=-1, gain=1.0):
        super().__init__(problems[0].n, len(problems))
        self.layer, self.diagonal, self.gain = torch.nn.Linear(self.n, self.n), diagonal, gain

    def logits(self, spins):
        return self.gain * functional.linear(spins, self.layer.weight.tril(self.diagonal), self.layer.bias)

    def log_prob(self, spins):
        return functional.logsigmoid(self.logits(spins) * spins).sum(2)

    def chances(self, spins):
        return self.logits(spins).sigmoid()

    def sample(self, draw):
        uniforms = self.uniforms(draw)
        spins = torch.zeros_like(uniforms)
        with torch.no_grad():
            for site in range(self.n):
                spins[..., site] = torch.where(uniforms < self.chances(spins), 1, -1)[..., site]
        return Samples(spins, self.log_prob(spins))


class Shifted(Masked):
    def log_prob(self, spins):
        return super().log_prob(spins) - 0.7


class Colder(Masked):
    def chances(self, spins):
        return (2 * self.logits(spins)).sigmoid()


class Repeats(Masked):
    def uniforms(self, draw):
        return super().uniforms(draw._replace(first=0))


class Dropout(Masked):
    def logits(self, spins):
        return functional.dropout(super().logits(spins), 0.2)


class Bits(Masked):
    def sample(self, draw):
        spins, log_prob = super().sample(draw)
        return Samples((spins + 1) / 2, log_prob)


class Detached(Masked):
    sample = torch.no_grad()(Masked.sample)


def built(kind, n, seed=0):
    model = kind([instance("chain", n)])
    model.reset_parameters(seed)
    return model


@pytest.mark.parametrize("n", [8, 40])
@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (partial(Masked, diagonal=0), "not normalised|does not follow"),
        (partial(Masked, diagonal=1), "not normalised|does not follow"),
        (Shifted, "not normalised: the ln of its sum over all states is -0.7"),
        (partial(Colder, gain=2), "does not follow"),
        (Repeats, "does not follow"),
        (Dropout, "is dropout on"),
        (Bits, r"does not give \d+ spin variables, valued -1 and \+1"),
        (Detached, "no gradient"),
    ],
)
def test_unsound_models_are_refused(kind, message, n):
    with pytest.raises(InputError, match=message):
        check_ansatz(built(kind, n), 2048)


@pytest.mark.parametrize("n", [8, 40])
def test_a_diagonal_is_found_even_while_its_weights_are_zero(n):
    model = built(partial(Masked, diagonal=0), n)
    torch.nn.init.zeros_(model.layer.weight)
    with pytest.raises(InputError, match="a mask must leave out the diagonal"):
        check_ansatz(model, 64)


@pytest.mark.parametrize("n", [1, 8, 40])
@pytest.mark.parametrize("gain", [0.0, 1.0, 10.0, 300.0])
def test_sound_models_pass_from_uniform_to_frozen_and_are_left_alone(n, gain):
    for seed in range(3):
        model = built(partial(Masked, gain=gain), n, seed)
        before = [each.clone() for each in model.parameters()]
        check_ansatz(model, 64 * 4**seed)
        assert all(map(torch.equal, before, model.parameters())) and model.layer.weight.grad is None


def test_our_own_models_pass():
    problems = [grid(5, 6, seed) for seed in range(2)]
    for model in (Frontier(problems), RNN(problems, "tensor2d", 6)):
        for temperature in (1.0, 0.05):
            model.set_fluctuations(temperature, 0.0)
            check_ansatz(model)


def test_an_unsound_model_gives_no_free_energy_but_may_find_a_ground_state():
    problem, ansatz = grid(2, 3), partial(Masked, diagonal=0)
    with pytest.raises(InputError, match="Masked: log_prob is not normalised"):
        solve(problem, ansatz=ansatz, final_temperature=1.0, **BRIEF)
    with pytest.warns(InputWarning, match="not normalised"):
        answer = solve(problem, ansatz=ansatz, **BRIEF).instances[0]
    assert answer.solved and answer.entropy is None and answer.solution_count is None


def test_a_model_that_training_makes_unsound_is_caught_before_it_measures():
    class Spoils(pl.Callback):
        def on_train_batch_end(self, trainer, module, *_):
            module.model.diagonal = 0

    with pytest.raises(InputError, match="not normalised"):
        solve(grid(2, 3), ansatz=Masked, callbacks=[Spoils()], final_temperature=1.0, **BRIEF)


def test_a_sound_one_gives_the_right_free_energy_repeatably_and_leaves_the_generator_alone():
    problem, state = grid(2, 3), torch.get_rng_state()
    options = BRIEF | {"ansatz": Masked, "final_temperature": 1.0, "lr": 0.05, "n_annealing": 20}
    first, second = (solve(problem, **options).instances[0].thermal for _ in range(2))
    assert abs(first.log_z - np.logaddexp.reduce(-energies(problem))) < 6 * first.log_z_error < 0.2
    assert first == second and torch.equal(state, torch.get_rng_state())


@pytest.mark.parametrize("instances", [1, 2])
def test_restarts_keep_the_best_model_of_shared_layers(instances):
    fresh = []

    class Biases(pl.Callback):
        def on_train_batch_start(self, trainer, module, *_):
            fresh.extend([module.model.layer.weight.clone()] * (not module.annealed))

        def on_train_batch_end(self, trainer, module, *_):
            if not module.annealed:
                module.model.layer.bias.data.fill_(30 if module.steps_done == 2 else -30)

    problems, steps = [instance("chain", 5, field=3.0)] * instances, {"n_annealing": 1, "n_train": 1}
    result = solve(problems, ansatz=Masked, restarts=3, callbacks=[Biases()], lr=1e-30, **BRIEF | steps)
    assert all(each.mean_energy == pytest.approx(each.ground_energy) for each in result.instances)
    assert len({tuple(each.flatten().tolist()) for each in fresh}) == 3


def test_a_plugin_takes_arguments(train):
    Path("mine.py").write_text("from neural.models.test_users_ansatz import Masked\n")
    settings = ["model.kind=mine.py:Masked", "problem.size=2", "anneal.n_warmup=0", "anneal.n_annealing=1"]
    assert train(*settings, "model.args={diagonal: -2}", "model.args.gain=0.5", "out=run")[0] == 0
    model = lit_anneal.load_model("run", Masked).model
    assert (model.diagonal, model.gain) == (-2, 0.5)
    assert "model.kind: Masked: " in train(*settings, "model.args.width=3")[2]
    assert "model.args is ignored" in train(*settings[1:], "model.args.width=3")[2]


@pytest.mark.parametrize(
    ("problem", "ansatz", "message"),
    [
        (lit_anneal.from_function(lambda x: x.sum(1), 4, 3), Masked, "does not give 4 variables of 3 states"),
        (
            [grid(2, 2)] * 2,
            lambda problems: Masked(problems[:1]),
            "2 instances of 4 spin variables, and this",
        ),
        (grid(2, 2), Bits, "valued -1 and"),
        (grid(2, 2), Masked([grid(2, 2)]), "pass its class"),
        (grid(2, 2), list, "not an Ansatz"),
    ],
)
def test_an_ansatz_that_does_not_fit_is_refused(problem, ansatz, message):
    with pytest.raises(InputError, match=message):
        solve(problem, ansatz=ansatz, **BRIEF)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("options", [{}, {"restarts": 3}, {"final_temperature": 1.0}, {"protocol": "rvqa"}])
def test_a_slow_ansatz_keeps_near_its_time_limit(set_clock, options):
    """On a clock that only the model moves, by a millisecond a sample."""
    now = [0.0]
    set_clock(lambda: now[0])

    class Slow(Masked):
        def sample(self, draw: Draw):
            now[0] += 1e-3 * draw.size
            return super().sample(draw)

    result = solve(grid(3, 3), ansatz=Slow, time_limit=4, threads=1, out="run", **options)
    assert 4 <= result.anneal_seconds < now[0] < 5.3
    assert "left room for 200 final samples" in result.summary().replace("199", "200")
    assert np.isfinite(np.load("run/final_energies.npy")).all()
    assert len(solve(grid(2, 2), ansatz=Slow, time_limit=0.1, keep_samples=700).instances[0].samples) == 700
