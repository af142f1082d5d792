"""What a user's callback sets is obeyed, and what it logs is kept."""

import csv
import itertools
from pathlib import Path

import pytest
import pytorch_lightning as pl
import torch
from helpers import assert_same_run, grid, instance, quantum_spectrum

from lit_anneal import (
    VCA,
    AnnealingSchedule,
    Frontier,
    InputError,
    IsingDataModule,
    Timetable,
    load_model,
    solve,
)
from lit_anneal.engine.loop import RunLoop

pytestmark = pytest.mark.filterwarnings("ignore")

PROBLEM = grid(2, 3)
SIX_STEPS = {"n_warmup": 0, "n_annealing": 6, "n_train": 1, "steps_per_batch": 1, "threads": 1}


def column(name, folder="run"):
    with Path(folder, "metrics.csv").open() as file:
        return [float(row[name]) if row[name] else None for row in csv.DictReader(file)]


class Sets(pl.Callback):
    """Sets an attribute of the module in one hook, at the numbers of steps that are the keys of `values`."""

    def __init__(self, hook, values, name="temperature"):
        def set_value(trainer, module, *_):
            if module.steps_done in values:
                setattr(module, name, values[module.steps_done])

        setattr(self, hook, set_value)


@pytest.mark.parametrize(
    ("hook", "values", "expected"),
    [
        ("on_fit_start", {0: 9}, [9] * 6),
        ("on_train_start", {0: 9}, [9] * 6),
        ("on_train_batch_end", {2: 9, 4: None}, [6, 5, 9, 9, 2, 1]),
        ("on_train_batch_end", {2: 5}, [6, 5, 5, 5, 5, 5]),
        ("on_train_batch_start", dict.fromkeys(range(6), 9), [9] * 6),
        ("on_train_batch_start", {2: 9}, [6, 5, 9, 3, 2, 1]),
    ],
)
def test_a_temperature_that_a_callback_sets_is_trained_at(monkeypatch, hook, values, expected):
    trained_at = []

    def descend(model, plan, moments, real=Frontier.descend):
        if plan.rate:  # the proof takes a step at a rate of 0
            trained_at.append(plan.temperature)
        return real(model, plan, moments)

    monkeypatch.setattr(Frontier, "descend", descend)
    solve(PROBLEM, callbacks=[Sets(hook, values)], temperature=6, out="run", **SIX_STEPS)
    assert trained_at == pytest.approx(expected)
    assert column("temperature") == pytest.approx(expected)


def test_a_temperature_that_lapses_is_pointed_out():
    with pytest.warns(UserWarning, match="lasts for that batch"):
        solve(PROBLEM, callbacks=[Sets("on_train_batch_start", {2: 9})], **SIX_STEPS)


def test_a_field_is_held_too_and_refused_where_there_is_none():
    callbacks = [Sets("on_train_batch_end", {1: 9}, "field")]
    solve(PROBLEM, protocol="vqa", callbacks=callbacks, anneal={"field": 6}, out="run", **SIX_STEPS)
    assert column("field") == [6, 9, 9, 9, 9, 9]
    with pytest.raises(InputError, match="VCA has no field to set"):
        solve(PROBLEM, callbacks=callbacks, **SIX_STEPS)


def test_a_temperature_is_obeyed_by_a_protocol_that_has_none():
    solve(PROBLEM, protocol="vqa", callbacks=[Sets("on_train_batch_end", {1: 9})], out="run", **SIX_STEPS)
    assert column("temperature") == [0, 9, 9, 9, 9, 9]


def test_a_value_that_is_tried_and_put_back_is_not_held():
    def try_another(trainer, module, *_):
        usual = module.temperature
        module.temperature = 9
        module.temperature = usual

    callbacks = [pl.callbacks.LambdaCallback(on_train_batch_end=try_another)]
    solve(PROBLEM, callbacks=callbacks, temperature=6, out="run", **SIX_STEPS)
    assert column("temperature") == pytest.approx([6, 5, 4, 3, 2, 1])


@pytest.mark.parametrize("value", [-1, float("nan")])
def test_an_impossible_temperature_is_refused(value):
    with pytest.raises(InputError, match="must be a finite number, and not negative"):
        solve(PROBLEM, callbacks=[Sets("on_train_batch_end", {1: value})], **SIX_STEPS)


@pytest.mark.parametrize("hook", ["on_train_batch_start", "on_train_batch_end"])
def test_a_free_energy_is_never_measured_at_a_callbacks_temperature(hook):
    callbacks = [Sets(hook, dict.fromkeys(range(10_000), 3.0))]
    found = solve(PROBLEM, final_temperature=1.5, callbacks=callbacks, **SIX_STEPS | {"n_annealing": 40})
    exact = solve(PROBLEM, final_temperature=1.5, protocol="exact").instances[0].thermal
    point = found.instances[0].thermal
    assert [each.temperature for each in found.instances[0].thermal_curve] == [1.5]
    assert point.samples > 500
    assert abs(point.log_z - exact.log_z) < 6 * point.log_z_error < 1


@pytest.mark.parametrize("hook", ["on_train_batch_start", "on_train_batch_end"])
def test_the_final_samples_and_the_stored_model_are_cold(hook):
    result = solve(PROBLEM, callbacks=[Sets(hook, {6: 9})], out="run", **SIX_STEPS)
    usual = solve(PROBLEM, **SIX_STEPS)
    assert result.instances[0].mean_energy == usual.instances[0].mean_energy
    assert load_model("run").temperature == 0


def test_a_ground_state_is_never_measured_at_a_callbacks_field():
    callbacks = [Sets("on_train_batch_start", dict.fromkeys(range(10_000), 3.0), "field")]
    options = SIX_STEPS | {"n_annealing": 40, "final_field": 1.5}
    point = solve(PROBLEM, protocol="vqa", callbacks=callbacks, **options).instances[0].quantum
    assert point.field == 1.5
    assert point.energy > quantum_spectrum(PROBLEM, 1.5)[0] - 6 * point.energy_error


def test_a_schedule_listed_after_the_callback_does_not_overwrite_it():
    seen = []
    watch = pl.callbacks.LambdaCallback(
        on_train_batch_end=lambda _, module, *more: seen.append(module.temperature)
    )
    callbacks = [Sets("on_train_batch_start", dict.fromkeys(range(4), 9)), watch]
    table = Timetable(n_warmup=0, n_annealing=4, n_train=1)
    trainer = pl.Trainer(
        accelerator="cpu",
        callbacks=[*callbacks, AnnealingSchedule(table)],
        logger=False,
        enable_checkpointing=False,
    )
    trainer.fit(VCA(Frontier([PROBLEM])), IsingDataModule(PROBLEM))
    assert seen[:4] == [9] * 4


class Plateau(AnnealingSchedule):
    def factor(self, t):
        return 1.0 if t < 0.5 else 2 * (1 - t)


def test_a_custom_schedule_is_followed_where_teaching_would_switch_itself_on():
    glass = instance("ea", 4, dim=3)
    options = {"final_temperature": 1.0, "n_warmup": 0, "n_annealing": 20, "eval": {"samples": 64}}
    with pytest.warns(UserWarning, match="anneal.temperature is ignored: populations teach"):
        assert solve(glass, temperature=7, members=16, **options).instances[0].thermal["taught"]
    result = solve(glass, callbacks=[Plateau], temperature=7, out="run", **options)
    assert not result.instances[0].thermal["taught"]
    assert column("temperature")[:3] == [7, 7, 7]


def test_teaching_that_is_asked_for_says_that_it_ignores_the_schedule():
    with pytest.warns(UserWarning, match="the shape of the schedule is ignored"):
        solve(
            PROBLEM,
            callbacks=[Plateau],
            final_temperature=1.0,
            population={"teach": True, "members": 16},
            **SIX_STEPS,
        )


class Logs(pl.Callback):
    def on_train_batch_end(self, trainer, module, *_):
        module.log("my_kl", torch.tensor(module.steps_done / 2))
        module.log("energy", -1.0)
        module.log("private", 1.0, logger=False)
        if module.steps_done > 4:
            module.log_dict({"late": 7.0})


def test_logged_values_reach_metrics_csv_and_survive_a_resume(monkeypatch):
    solve(PROBLEM, callbacks=[Logs()], out="run", **SIX_STEPS)
    assert column("my_kl") == [0.5, 1, 1.5, 2, 2.5, 3]
    assert column("late") == [None] * 4 + [7, 7]
    assert column("logged_energy") == [-1] * 6 != column("energy")
    assert "private" not in Path("run/metrics.csv").read_text()
    looks = itertools.count()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(RunLoop, "stop_signal", property(lambda _: 2 * (next(looks) == 3)))
        solve(PROBLEM, callbacks=[Logs()], out="pieces", **SIX_STEPS)
    solve(PROBLEM, callbacks=[Logs()], resume="pieces")
    assert_same_run(Path("run"), Path("pieces"))


def test_a_protocol_may_log_from_its_own_hooks():
    class Logging(VCA):
        def local_cost(self, spins, energy, log_prob, temperature, field):
            self.log("hottest", temperature)
            return super().local_cost(spins, energy, log_prob, temperature, field)

        def on_train_batch_end(self, *given):
            self.log("count", float(self.steps_done))

    solve(PROBLEM, protocol=Logging, temperature=6, out="run", **SIX_STEPS)
    assert column("hottest") == pytest.approx([6, 5, 4, 3, 2, 1])
    assert column("count")[1:] == [1, 2, 3, 4, 5]  # Lightning calls this hook after the row is written
