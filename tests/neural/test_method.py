"""What `method.py` says is what runs, whether it is edited or overridden."""

import inspect
import itertools
import shutil
import textwrap
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import assert_same_run, energies, grid, instance, read_result
from neural.fitting import build, fit

from lit_anneal import VCA, VQA, Frontier, InputError, Timetable, load_model, solve
from lit_anneal.engine.loop import RunLoop
from lit_anneal.neural import method

pytestmark = pytest.mark.filterwarnings("ignore")

PROBLEM = grid(2, 3)
BRIEF = {"n_warmup": 0, "n_annealing": 3, "threads": 1}
LONG = {"n_warmup": 0, "n_annealing": 40, "lr": 0.1, "threads": 1}
HIGHEST = np.quantile(energies(PROBLEM), 0.9)


def edit(monkeypatch, name, old, new):
    """Changes a hook's source, so that nothing tells it from one that was written in the file."""
    source = textwrap.dedent(inspect.getsource(getattr(method.VariationalAnnealer, name)))
    assert old in source
    defined = {}
    exec(source.replace(old, new), vars(method), defined)
    monkeypatch.setattr(method.VariationalAnnealer, name, defined[name])


def moves_the_weights(**options):
    weights = []
    for rate in (1e-20, 0.1):
        result = solve(PROBLEM, lr=rate, out=f"run-{rate}", **BRIEF, **options)
        weights.append(load_model(f"run-{rate}").model.weights)
        shutil.rmtree(f"run-{rate}")
    return not torch.allclose(*weights), result


EDITS = {
    "local_cost": ("cost = energy + temperature * log_prob", "cost = 0 * energy"),
    "measured": ("Measured(energy, log_prob, cost)", "Measured(energy, log_prob, 0 * cost)"),
    "surrogate_loss": ("cost - cost.mean(-1, keepdim=True)", "0 * cost"),
    "estimate": ("Estimate(loss,", "Estimate(0 * loss,"),
}


@pytest.mark.parametrize(
    ("hook", "ansatz"), [*((hook, "frontier") for hook in EDITS), ("local_cost", "tensor1d")]
)
def test_an_edit_that_erases_the_gradient_stops_the_training(monkeypatch, hook, ansatz):
    assert moves_the_weights(model={"kind": ansatz})[0]
    edit(monkeypatch, hook, *EDITS[hook])
    with pytest.warns(UserWarning, match="in method.py is not the paper's"):
        has_moved, result = moves_the_weights(model={"kind": ansatz})
    assert not has_moved
    assert result.step_kind == "kernels" and "method.py" in result.summary()


@pytest.mark.parametrize(
    ("protocol", "hook", "old", "new"),
    [
        ("vca", "local_cost", "temperature * log_prob", "1.0001 * temperature * log_prob"),
        ("vca", "local_cost", "temperature * log_prob", "max(temperature, 0.05) * log_prob"),
        ("vca", "surrogate_loss", "cost.mean(-1, keepdim=True)", "cost.amin(-1, keepdim=True)"),
        ("vqa", "local_cost", "cost + weight *", "cost + 0.999 * weight *"),
        ("cqo", "measured", "batch.energy(spins)", "batch.energy(spins) + 1e-3 * spins[..., 0]"),
    ],
)
def test_a_slight_edit_is_noticed(monkeypatch, protocol, hook, old, new):
    assert solve(PROBLEM, protocol=protocol, **BRIEF).step_kind == "fused"
    edit(monkeypatch, hook, old, new)
    assert solve(PROBLEM, protocol=protocol, **BRIEF).step_kind == "kernels"


def test_an_edit_that_changes_nothing_keeps_the_fused_step(monkeypatch):
    edit(monkeypatch, "local_cost", "energy + temperature * log_prob", "log_prob * temperature + energy")
    assert solve(PROBLEM, **BRIEF).step_kind == "fused"


def test_an_edit_turns_off_the_teaching_that_would_ignore_it(monkeypatch):
    edit(monkeypatch, "local_cost", *EDITS["local_cost"])
    result = solve(PROBLEM, final_temperature=0.5, teach=True, **LONG)
    assert not result.instances[0].thermal["taught"] and "method.py" in result.summary()


class Highest(VCA):
    def local_cost(self, spins, energy, log_prob, temperature, field):
        return super().local_cost(spins, -energy, log_prob, temperature, field)


class HighestByMeasuring(VCA):
    def measured(self, batch, spins, log_prob, temperature, field):
        usual = super().measured(batch, spins, log_prob, temperature, field)
        return usual._replace(cost=usual.cost - 2 * usual.energy)


@pytest.mark.parametrize("protocol", [Highest, HighestByMeasuring])
def test_an_overridden_cost_is_obeyed_in_solve_and_in_a_trainer(protocol):
    result = solve(PROBLEM, protocol=protocol, **LONG)
    assert result.step_kind == "kernels" and result.instances[0].mean_energy > HIGHEST
    assert result.config["train"]["estimator"] == "score"
    module = protocol(Frontier([PROBLEM]), lr=0.1, estimator="subtree")
    fit(module, [PROBLEM], Timetable(n_warmup=0, n_annealing=40))
    assert module.evaluation.energy.compute().item() > HIGHEST


class IdleByLoss(VCA):
    def surrogate_loss(self, cost, log_prob, scale):
        return 0 * super().surrogate_loss(cost, log_prob, scale)


class IdleByEstimate(VCA):
    def estimate(self, batch):
        loss, spins, measured = super().estimate(batch)
        return 0 * loss, spins, measured


@pytest.mark.parametrize("protocol", [IdleByLoss, IdleByEstimate])
def test_an_overridden_loss_is_obeyed(protocol):
    assert not moves_the_weights(protocol=protocol)[0]


def test_a_model_that_cannot_tell_mirror_images_apart_says_so():
    assert "mirror image" in solve(grid(2, 3, fields=0), protocol=Highest, **BRIEF).summary()
    assert "mirror image" not in solve(grid(2, 3, fields=0), **BRIEF).summary()
    assert "mirror image" not in solve(PROBLEM, protocol=Highest, **BRIEF).summary()


def test_a_subclass_that_changes_nothing_anneals_as_its_base_does():
    plain = solve(PROBLEM, protocol="vqa", **BRIEF)
    subclass = solve(PROBLEM, protocol=type("Mine", (VQA,), {}), **BRIEF)
    assert subclass.step_kind == "fused"
    assert subclass.instances[0].entropy == plain.instances[0].entropy


def test_a_protocol_takes_arguments_through_a_partial():
    class Scaled(VCA):
        def __init__(self, model, factor, **options):
            super().__init__(model, **options)
            self.factor = factor

        def local_cost(self, spins, energy, log_prob, temperature, field):
            return self.factor * energy + temperature * log_prob

    assert solve(PROBLEM, protocol=partial(Scaled, factor=-1), **LONG).instances[0].mean_energy > HIGHEST


def test_a_plugin_runs_from_the_command_line_and_resumes_only_when_named(train, monkeypatch):
    Path("mine.py").write_text("from lit_anneal import VCA\n" + inspect.getsource(Highest))
    settings = ["protocol=mine.py:Highest", "problem.size=3", "anneal.n_annealing=20", "train.lr=0.1"]
    settings += ["anneal.n_warmup=0", "train.steps_per_batch=1"]
    assert train(*settings, "out=whole")[0] == 0
    assert read_result("whole")["instances"][0]["mean_energy"] > 0
    assert train(*settings)[0] == 0 and [path.name for path in Path("runs").glob("*/*.json")] == [
        "result.json"
    ]
    assert read_result("whole")["instances"][0]["step_kind"] == "kernels"
    with monkeypatch.context() as patch:
        looks = itertools.count()
        patch.setattr(RunLoop, "stop_signal", property(lambda _: 15 * (next(looks) == 10)))
        assert train(*settings, "out=pieces")[0] == 143
    status, _, errors = train("resume=pieces")
    assert status == 2 and "plug-in mine.py" in errors
    assert train("resume=pieces", "protocol=mine.py:Highest")[0] == 0
    assert_same_run(Path("whole"), Path("pieces"))


def test_a_changed_cost_turns_off_the_teaching_that_would_switch_itself_on():
    glass = instance("ea", 4, dim=3)
    options = {"final_temperature": 1.0, "eval": {"samples": 64}, **BRIEF}
    assert not solve(glass, protocol=Highest, **options).instances[0].thermal["taught"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "subtree"}, "would ignore Highest.local_cost"),
        ({"teach": True, "final_temperature": 1.0}, "would ignore Highest.local_cost"),
        ({"protocol": dict}, "dict must be a subclass of VCA"),
        ({"protocol": "missing.py:Mine"}, "not a .py file"),
        ({"final_field": 1.0}, "final_field"),
    ],
)
def test_what_cannot_obey_a_protocol_is_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        solve(PROBLEM, **{"protocol": Highest} | options, **BRIEF)


def usual(module, batch):
    return VCA.estimate(module, batch)


@pytest.mark.parametrize(
    ("hook", "override", "message"),
    [
        ("estimate", lambda self, batch: usual(self, batch).loss, r"It returned a tensor \[\]"),
        ("estimate", lambda self, batch: None, "It returned NoneType"),
        ("estimate", lambda self, batch: usual(self, batch)[:2], r"must return \(loss, spins, measured\)"),
        ("estimate", lambda self, batch: (1.0, *usual(self, batch)[1:]), "a single number as a tensor"),
        ("estimate", lambda self, batch: (torch.ones(()), *usual(self, batch)[1:]), "does not depend on"),
        ("estimate", lambda self: None, r"Mine.estimate must take the arguments \(self, batch\)"),
        ("local_cost", lambda self, spins, energy: energy, "Mine.local_cost must take the arguments"),
        ("local_cost", lambda self, spins, energy, *_: energy.mean(), r"must return a real tensor \[1, "),
        ("local_cost", lambda self, spins, energy, *_: energy.numpy(), "not ndarray"),
        ("surrogate_loss", lambda self, cost, log_prob, scale: cost * log_prob, "a single number"),
        ("measured", lambda self, *given: tuple(VCA.measured(self, *given)), "Mine.measured must return"),
    ],
)
def test_a_hook_that_gives_the_wrong_thing_gets_a_message(hook, override, message):
    with pytest.raises(InputError, match=message):
        fit(type("Mine", (VCA,), {hook: override})(build("frontier", [PROBLEM])), [PROBLEM], Timetable())
