"""Checkpoints of a user's own Trainer, and of a run, open without the model being given."""

import shutil

import numpy as np
import pytest
import torch
from helpers import ROOT, grid, states
from neural.fitting import build, fit
from neural.models.test_users_ansatz import Masked

import lit_anneal
from lit_anneal import VCA, VQA, Frontier, InputError, Timetable, TransverseField, load_model, solve

pytestmark = pytest.mark.filterwarnings("ignore")

PROBLEM = grid(2, 2)
WARM = Timetable(temperature=2.0, final_temperature=1.0, n_warmup=0, n_annealing=6)
EVERY_STATE = torch.tensor(states(4))[None].float()


def saved(module, problems=(PROBLEM,), table=WARM):
    fit(module, list(problems), table).trainer.save_checkpoint("mine.ckpt")
    return module


def assert_same_distribution(model, other):
    spins = EVERY_STATE.expand(model.instances, -1, -1)
    assert torch.equal(model.log_prob(spins), other.log_prob(spins))


@pytest.mark.parametrize("kind", ["frontier", "tensor2d", "dilated"])
def test_our_own_ansatzes_are_rebuilt(kind):
    problems = [PROBLEM, grid(2, 2, seed=1)]
    module = saved(VCA(build(kind, problems), samples=32, lr=0.05), problems)
    loaded = VCA.load_from_checkpoint("mine.ckpt")
    assert (loaded.samples, loaded.lr, loaded.steps_done) == (32, 0.05, module.steps_done)
    assert torch.equal(loaded.best.energy, module.best.energy)
    assert_same_distribution(loaded.model, module.model)
    trained = load_model("mine.ckpt")
    assert_same_distribution(trained.model, module.model)
    assert trained.temperature == 1 and trained.boltzmann_samples(5).shape == (2, 5, 4)
    assert np.array_equal(trained.problems[1].couplings, problems[1].couplings)


def test_a_field_that_differs_between_sites_is_rebuilt():
    module = VQA(Frontier([PROBLEM]), transverse_field=TransverseField([1, 2, 3, 4]))
    saved(module, table=Timetable(field=2.0, final_field=1.0, n_warmup=0, n_annealing=6))
    loaded = VQA.load_from_checkpoint("mine.ckpt")
    assert loaded.transverse_field.strengths.tolist() == [1, 2, 3, 4]
    assert_same_distribution(loaded.model, module.model)


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (PROBLEM, {}),
        (PROBLEM, {"model": {"kind": "dense"}}),
        (lit_anneal.from_polynomial({(0, 1, 2): 1.0, (2, 3): -1.0}, "SPIN"), {}),
    ],
)
def test_a_runs_checkpoint_opens_as_a_module(problem, options):
    solve(problem, final_temperature=1.0, n_warmup=0, n_annealing=6, out="run", **options)
    assert_same_distribution(VCA.load_from_checkpoint("run/checkpoint.ckpt").model, load_model("run").model)


def test_a_users_ansatz_is_asked_for_by_name():
    module = saved(VCA(Masked([PROBLEM])))
    with pytest.raises(InputError, match=r"does not say how to build its Masked; .* model="):
        VCA.load_from_checkpoint("mine.ckpt")
    with pytest.raises(InputError, match=r"does not say how to build its Masked; .* ansatz="):
        load_model("mine.ckpt")
    assert_same_distribution(
        VCA.load_from_checkpoint("mine.ckpt", model=Masked([PROBLEM])).model, module.model
    )
    assert_same_distribution(load_model("mine.ckpt", ansatz=Masked).model, module.model)


def test_a_run_starts_from_a_trainers_checkpoint():
    module = saved(VCA(Frontier([PROBLEM]), lr=0.1))
    solve(PROBLEM, init_from="mine.ckpt", lr=1e-12, n_warmup=0, n_annealing=1, out="run")
    assert torch.allclose(load_model("run").model.weights, module.model.weights)


def test_a_released_trainers_checkpoint_is_sound_and_goes_on():
    folder = shutil.copytree(ROOT / "tests/released/v3/trainer", "trainer")
    problems = [lit_anneal.generate("ea", 3)]
    with pytest.raises(InputError, match="from a Trainer of your own"):
        load_model(f"{folder}/whole.ckpt")
    whole = VCA.load_from_checkpoint(f"{folder}/whole.ckpt", model=Frontier(problems))
    trained = load_model(f"{folder}/whole.ckpt", ansatz=Frontier, problem=problems[0])
    assert torch.equal(trained.model.weights, whole.model.weights)
    table = Timetable(n_warmup=0, n_annealing=4, n_train=3, restarts=2)
    resumed = fit(
        VCA(Frontier(problems), 32, 0.02, eval_samples=64), problems, table, resume=f"{folder}/half.ckpt"
    )
    assert resumed.steps_done == whole.steps_done == 24
    assert resumed.best.energy.item() == pytest.approx(whole.best.energy.item())
    # Another CPU's rounding may change a sample, while fresh optimiser moments would change every weight.
    assert (resumed.model.weights - whole.model.weights).abs().median() < 2e-3
