"""A researcher's own energy, data, optimiser and hooks are obeyed, or refused by name."""

import copy
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from helpers import assert_same_run, energies, flip_matrix, grid, instance, read_result, scaled, states
from neural.fitting import build, fit
from torch.optim import lr_scheduler

import lit_anneal
from lit_anneal import RNN, VCA, VQA, Frontier, InputError, IsingDataModule, Problem, Timetable, solve
from lit_anneal.engine.loop import RunLoop
from lit_anneal.neural.data import Couplings

pytestmark = pytest.mark.filterwarnings("ignore")

BRIEF = Timetable(n_warmup=0, n_annealing=3, n_train=2)
LONG = Timetable(n_warmup=0, n_annealing=40)
MINE, OTHER = grid(2, 3), grid(2, 3, seed=1)
KINDS = ["frontier", "tensor1d"]


@pytest.fixture
def fused_calls(monkeypatch):
    calls = []
    for kind in (Frontier, RNN):
        real = kind.descend
        monkeypatch.setattr(kind, "descend", lambda *given, real=real: calls.append(1) or real(*given))
    return calls


def assert_solved(module, problem):
    assert module.best.energy.item() == pytest.approx(energies(problem).min())
    assert module.best.energy.item() == pytest.approx(problem.energy(module.best.spins[0].numpy()))
    assert module.evaluation.energy.compute().item() < np.quantile(energies(problem), 0.1)


@pytest.mark.parametrize("kind", KINDS)
def test_the_stock_step_is_fused_with_a_scheduler_too(kind, fused_calls):
    modules = []
    for backend in ("numba", "torch"):
        scheduler = partial(lr_scheduler.ExponentialLR, gamma=0.5)
        modules.append(VCA(build(kind, [MINE]), lr=1e-3, scheduler=scheduler))
        modules[-1].model.backend = backend
        fit(modules[-1], [MINE], BRIEF, steps_per_batch=2)
    assert len(fused_calls) == 7 and modules[0].adam.param_groups[0]["lr"] == 1e-3 / 2**6
    assert (modules[0].model.weights - modules[1].model.weights).abs().mean() < 1e-5


@pytest.mark.parametrize("kind", KINDS)
def test_the_data_and_not_the_models_own_couplings_are_annealed(kind):
    module = fit(VCA(build(kind, [OTHER]), lr=0.05), [MINE], LONG)
    assert_solved(module, MINE)


@pytest.mark.parametrize("estimator", ["subtree", "local"])
def test_an_estimator_that_holds_other_couplings_is_refused(estimator):
    with pytest.raises(InputError, match=f"estimator={estimator} uses the couplings"):
        fit(VCA(Frontier([OTHER]), estimator=estimator), [MINE], BRIEF)


def test_a_free_energy_is_that_of_the_data():
    table = replace(LONG, temperature=2.0, final_temperature=1.0)
    module = fit(VCA(Frontier([scaled(MINE, 0.5)]), 256, 0.02), [MINE], table)
    point = module.importance.weights[1.0][0].estimate(1.0, 0)
    assert abs(point.log_z - np.logaddexp.reduce(-energies(MINE))) < 6 * point.log_z_error < 0.1


def test_data_of_another_size_are_refused():
    with pytest.raises(InputError, match=r"1 instances of 4 spin variables, and this Frontier has 1 of 6"):
        fit(VCA(Frontier([MINE])), [grid(2, 2)], BRIEF)


class Reversed(Couplings):
    def energy(self, spins):
        return -super().energy(spins)


class ReversedProblem(Problem):
    def energy(self, spins):
        return -super().energy(spins)


def reversed_problem():
    return ReversedProblem(MINE.edges, MINE.couplings, MINE.fields, MINE.offset, MINE.labels)


class OwnLoader(IsingDataModule):
    def train_dataloader(self):
        return torch.utils.data.DataLoader([Reversed(*self.batch)] * 1000, None, collate_fn=lambda one: one)


class ReversesInPlace(pl.Callback):
    def on_train_batch_end(self, trainer, module, outputs, batch, index):
        if index == 3:
            batch.couplings.neg_(), batch.fields.neg_()


@pytest.mark.parametrize("way", ["loader", "problem", "in place", "patch"])
def test_another_energy_is_obeyed_however_it_comes(way, monkeypatch):
    module, data = VCA(build("tensor1d", [MINE]), lr=0.03), IsingDataModule(MINE)
    if way == "patch":
        monkeypatch.setattr(Couplings, "energy", lambda *given, real=Couplings.energy: -real(*given))
    data = {"loader": OwnLoader(MINE), "problem": IsingDataModule(reversed_problem())}.get(way, data)
    fit(module, data, LONG, *[ReversesInPlace()] * (way == "in place"))
    assert_solved(module, scaled(MINE, -1))


def test_solve_takes_an_overridden_energy_for_a_function():
    assert solve(reversed_problem(), n_annealing=10).best_energy == pytest.approx(-energies(MINE).max())
    with pytest.raises(InputError, match="whose energy is a function"):
        solve(reversed_problem(), protocol="sqa")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "hook",
    [
        *("estimate", "backward", "configure_gradient_clipping", "optimizer_step", "optimizer_zero_grad"),
        *("on_before_backward", "on_after_backward", "on_before_optimizer_step", "on_before_zero_grad"),
    ],
)
def test_an_overridden_hook_runs_at_every_step(kind, hook):
    calls = []
    own = {hook: lambda *given, **more: calls.append(1) or getattr(VCA, hook)(*given, **more)}
    fit(type("Mine", (VCA,), own)(build(kind, [MINE])), [MINE], BRIEF, steps_per_batch=2)
    assert len(calls) == 6


class Erases(pl.Callback):
    def on_after_backward(self, trainer, module):
        module.model.weights.grad.zero_()


def test_what_acts_on_the_gradient_takes_effect():
    erased, hooked, trained = (VCA(Frontier([MINE])) for _ in range(3))
    hooked.model.weights.register_hook(torch.zeros_like)
    fit(erased, [MINE], BRIEF, Erases()), fit(hooked, [MINE], BRIEF), fit(trained, [MINE], BRIEF)
    moved = [not torch.equal(each.model.weights, each.model.couplings) for each in (erased, hooked, trained)]
    assert moved == [False, False, True]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("first_steps", [-1, 150], ids=["finished", "cut short"])
def test_a_second_fit_anneals_its_own_data(kind, first_steps):
    module = fit(VCA(build(kind, [OTHER]), lr=0.03), [scaled(OTHER, 0.1)], LONG, max_steps=first_steps)
    fit(module, [MINE], LONG)
    assert module.global_step == 200 and module.best.energy.item() == pytest.approx(energies(MINE).min())
    spins = module.model.sample(lit_anneal.Draw(4000)).spins[0].numpy()
    assert module.evaluation.energy.compute().item() == pytest.approx(MINE.energy(spins).mean(), abs=0.3)


def test_the_same_trainer_fits_again_or_says_why_not():
    module = fit(VCA(Frontier([OTHER])), [OTHER], replace(BRIEF, restarts=2))
    module.trainer.fit(module, IsingDataModule(MINE))
    assert (module.steps_done, module.global_step) == (12, 24)
    assert module.best.energy.item() == pytest.approx(MINE.energy(module.best.spins[0].numpy()))
    fit(module, [OTHER], BRIEF, max_epochs=1)
    with pytest.raises(InputError, match="used up its max_epochs"):
        module.trainer.fit(module, IsingDataModule(MINE))


def test_a_fit_that_was_cut_short_goes_on_with_the_same_data():
    module = fit(VCA(Frontier([MINE])), [MINE], BRIEF, max_steps=4)
    assert fit(module, [MINE], BRIEF).global_step == 2 and module.annealed


OPTIMISERS = {
    "SGD": lambda weights: torch.optim.SGD(weights, 0.05, momentum=0.9),
    "AdamW": lambda weights: torch.optim.AdamW(weights, 0.01, (0.8, 0.9), weight_decay=0.5),
    "Adagrad": lambda weights: torch.optim.Adagrad(weights, 0.02),
    "LBFGS": lambda weights: torch.optim.LBFGS(weights, 0.01, max_iter=2),
}


def configured(name):
    class Mine(VCA):
        def configure_optimizers(self):
            optimizer = OPTIMISERS[name](self.parameters())
            return [optimizer], [lr_scheduler.CosineAnnealingLR(optimizer, 6)]

    return Mine(build("tensor1d", [MINE]))


@pytest.mark.parametrize("name", OPTIMISERS)
def test_any_optimiser_and_scheduler_equal_a_loop_by_hand_and_resume_exactly(name):
    by_hand, batch = configured(name), IsingDataModule(MINE).batch
    (optimizer,), (scheduler,) = by_hand.configure_optimizers()

    def closure():
        optimizer.zero_grad()
        loss, _, measured = by_hand.estimate(batch)
        loss.backward()
        return measured.cost.mean() / batch.scale

    for step in range(6):
        by_hand.steps_done, by_hand.temperature = step, 1 - step // 2 / 3
        optimizer.step(closure)
        scheduler.step()
    whole = fit(configured(name), [MINE], BRIEF, steps_per_batch=2)
    torch.testing.assert_close(whole.model.weights, by_hand.model.weights)
    fit(configured(name), [MINE], BRIEF, max_steps=3).trainer.save_checkpoint("half.ckpt")
    resumed = fit(configured(name), [MINE], BRIEF, resume="half.ckpt")
    assert torch.equal(resumed.model.weights, whole.model.weights)


def test_a_changed_setting_of_adam_and_a_changed_rate_are_obeyed():
    class Changes(pl.Callback):
        def on_train_start(self, trainer, module):
            trainer.optimizers[0].param_groups[0]["weight_decay"], module.lr = 1e9, 1e-4

    module = VCA(build("tensor1d", [MINE]))
    before = copy.deepcopy(module.model.weights)
    fit(module, [MINE], BRIEF, Changes())
    shrunk = (before.abs() - module.model.weights.abs())[before.abs() > 0.01]
    torch.testing.assert_close(shrunk, torch.full_like(shrunk, 6e-4), atol=2e-5, rtol=0)


class Rates(pl.Callback):
    def __init__(self):
        self.seen, self.kinds = [], set()

    def on_train_batch_start(self, trainer, module, *_):
        if not module.annealed:
            self.seen.append(trainer.optimizers[0].param_groups[0]["lr"])
            self.kinds.add(type(trainer.optimizers[0]))


@pytest.mark.parametrize(
    ("optimizer", "scheduler"), [("rmsprop", "cosine"), (torch.optim.RMSprop, lr_scheduler.CosineAnnealingLR)]
)
def test_the_keys_choose_them_and_each_restart_starts_them_afresh(optimizer, scheduler):
    rates, steps = Rates(), {"n_warmup": 0, "n_annealing": 4, "n_train": 1, "restarts": 2}
    solve(MINE, optimizer=optimizer, scheduler=scheduler, lr=0.02, callbacks=[rates], **steps)
    assert rates.kinds == {torch.optim.RMSprop}
    assert rates.seen == pytest.approx([*0.01 * (1 + np.cos(np.arange(4) * np.pi / 4))] * 2)


def test_a_plateau_scheduler_watches_the_cost():
    rates, arguments = Rates(), {"patience": 0, "threshold": 1e9, "threshold_mode": "abs", "factor": 0.5}
    options = {"scheduler": "ReduceLROnPlateau", "scheduler_args": arguments, "n_annealing": 1, "n_warmup": 0}
    solve(MINE, lr=0.016, callbacks=rates, steps_per_batch=1, **options)
    assert rates.seen == [0.016, 0.016, 0.008, 0.004, 0.002]


def test_a_run_with_its_own_optimiser_resumes_exactly(train, monkeypatch):
    settings = "problem.size=3 anneal.n_annealing=2 anneal.restarts=2 train.steps_per_batch=1"
    settings += " train.optimizer=AdamW train.optimizer_args.weight_decay=0.3 train.scheduler=OneCycle"
    settings = [*settings.split(), "train.scheduler_args={max_lr: 0.1}"]
    assert train(*settings, "out=whole")[0] == 0
    looks = iter(range(10**6))
    monkeypatch.setattr(RunLoop, "stop_signal", property(lambda _: 15 * (next(looks) % 7 == 6)))
    assert [train(*settings, "out=run", "resume=auto")[0] for _ in range(4)] == [143, 143, 0, 0]
    assert_same_run(Path("whole"), Path("run"))
    assert read_result("run")["config"]["train"]["optimizer_args"] == {"weight_decay": 0.3}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"optimizer": "adamm"}, "train.optimizer='adamm' is not one of: .*AdamW"),
        ({"optimizer_args": {"decay": 1}}, "train.optimizer: Adam: .*decay"),
        ({"optimizer_args": {"lr": 1}}, "set the learning rate as train.lr"),
        ({"optimizer_args": 3}, "is not a mapping"),
        ({"scheduler": "step"}, "train.scheduler: StepLR: .*step_size"),
        ({"scheduler": "cosine", "time_limit": 1}, "train.scheduler_args.T_max"),
        ({"callbacks": [print]}, "print is not a pytorch_lightning Callback"),
        ({"callbacks": [lit_anneal.AnnealingSchedule(BRIEF)], "n_train": 3}, "has its own timetable"),
    ],
)
def test_bad_parts_are_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        solve(MINE, **options)


def test_a_schedule_object_brings_its_timetable():
    schedule = lit_anneal.AnnealingSchedule(replace(LONG, temperature=2.0, final_temperature=1.0))
    for problem in (MINE, OTHER):
        result = solve(problem, callbacks=[schedule])
        point = result.instances[0].thermal
        assert result.steps == 200 and result.config["anneal"]["temperature"] == 2
        assert abs(point.log_z - np.logaddexp.reduce(-energies(problem))) < 6 * point.log_z_error


def test_the_transverse_field_may_differ_from_site_to_site():
    strengths = [0, 1, 2, 0.5, 0, 3]
    module = VQA(build("tensor1d", [MINE]), 200_000, transverse_field=lit_anneal.TransverseField(strengths))
    module.set_fluctuations(0, 0.7)
    amplitudes = (module.model.log_prob(torch.tensor(states(6))[None].float())[0] / 2).exp().detach().numpy()
    flips = flip_matrix(6) * (np.abs(states(6)[:, None] - states(6)) @ strengths / 2)
    exact = amplitudes @ (np.diag(energies(MINE)) - 0.7 * flips) @ amplitudes
    cost = module.estimate(IsingDataModule(MINE).batch)[2].cost
    assert abs(cost.mean() - exact) < 6 * cost.std() / cost.numel() ** 0.5 < 0.1


@pytest.mark.parametrize("kind", KINDS)
def test_a_run_starts_from_anothers_weights(kind):
    problems, brief = [instance("ea", 3, seed) for seed in (1, 2)], {"model.kind": kind, "n_warmup": 0}
    solve(problems[0], n_annealing=2, lr=0.02, out="first", **brief)
    solve(problems, n_annealing=1, lr=1e-30, init_from="first", out="second", **brief)
    first, second = (lit_anneal.load_model(name).model.weights for name in ("first", "second"))
    torch.testing.assert_close(second, first.expand_as(second))
    for other in (instance("ea", 4), *[instance("sk", 9)] * (kind == "frontier")):
        with pytest.raises(InputError, match=r"model.init_from: .*(do(es)? not fit|another graph)"):
            solve(other, init_from="first", **brief)
    with pytest.raises(InputError, match=r"model.init_from: nowhere holds no checkpoint"):
        solve(problems, init_from="nowhere", **brief)
