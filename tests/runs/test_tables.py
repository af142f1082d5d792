"""A new protocol, engine, estimator, step or stage needs one new file, and one line in a table."""

import numpy as np
import pytest
from helpers import energies, grid, states

from lit_anneal import VCA, load_model, solve
from lit_anneal.engine.base import Engine
from lit_anneal.engine.outcome import BestFound, FinalSamples, Outcome
from lit_anneal.neural import estimators, method, module
from lit_anneal.neural.engine import NeuralEngine
from lit_anneal.neural.estimators import score
from lit_anneal.neural.state import AnnealCallback
from lit_anneal.neural.steps import stepper
from lit_anneal.neural.steps.plain import PlainStep
from lit_anneal.runs.engines import ENGINES

pytestmark = pytest.mark.filterwarnings("ignore")

PROBLEM = grid(2, 3)
SIX_STEPS = {"n_warmup": 0, "n_annealing": 6, "n_train": 1, "threads": 1}


def test_a_neural_protocol(monkeypatch):
    class Highest(VCA):
        def local_cost(self, spins, energy, log_prob, temperature, field):
            return -energy + temperature * log_prob

    monkeypatch.setattr(method, "Highest", Highest, raising=False)
    monkeypatch.setitem(ENGINES, "highest", NeuralEngine("method:Highest", thermal=True))
    result = solve(PROBLEM, protocol="highest", n_annealing=40, lr=0.1, out="run")
    assert result.instances[0].mean_energy > 0
    assert PROBLEM.energy(load_model("run").sample(100)[0]).mean() > 0


class Enumeration(Engine):
    memory_keys = "problem.size"
    follows_timetable = False

    def check(self, config):
        return

    def unused_keys(self, anneal):
        return {}

    def keys_read(self, config):
        return set()

    def with_defaults(self, config, problems, resources):
        return config

    def bytes_needed(self, config, problems):
        return 2 ** problems[0].n

    def anneal(self, config, problems, run):
        every_state = states(problems[0].n).astype(np.int8)
        levels = np.array([problem.energy(every_state) for problem in problems])
        best = every_state[levels.argmin(1)]
        return Outcome(1, 0.0, BestFound(best), FinalSamples.of(levels, best[:, None]))


def test_an_engine(monkeypatch):
    monkeypatch.setitem(ENGINES, "enumeration", Enumeration())
    with pytest.warns(UserWarning, match="train.lr"):
        result = solve(PROBLEM, protocol="enumeration", lr=0.1, out="run")
    assert result.instances[0].unpolished_energy == pytest.approx(energies(PROBLEM).min())
    assert result.instances[0].found_by == "enumeration"


@pytest.mark.parametrize("ansatz", ["frontier", "tensor1d"])
def test_an_estimator(monkeypatch, ansatz):
    temperatures = []

    class Counting(score.ScoreFunction):
        def loss(self, module, batch, samples, measured, temperature, field):
            temperatures.append(temperature)
            return super().loss(module, batch, samples, measured, temperature, field)

    monkeypatch.setattr(score, ansatz, Counting, raising=False)
    monkeypatch.setitem(estimators.ESTIMATORS, "counting", estimators.EstimatorEntry(f"score:{ansatz}"))
    solve(PROBLEM, model={"kind": ansatz}, estimator="counting", temperature=6, **SIX_STEPS)
    assert temperatures == pytest.approx([6, 5, 4, 3, 2, 1])


def test_a_step(monkeypatch):
    class Named(PlainStep):
        def kind(self, module):
            return "named"

    monkeypatch.setattr(stepper, "STEPS", (Named, *stepper.STEPS))
    assert solve(PROBLEM, **SIX_STEPS).step_kind == "named"


def test_a_stage_is_called_and_stored(monkeypatch):
    class CountsRestarts(AnnealCallback):
        count = 0

        def on_restart(self, module, batch):
            self.count += 1

        def state_dict(self):
            return {"count": self.count}

        def load_state_dict(self, state_dict):
            self.count = state_dict["count"]

    monkeypatch.setattr(module, "STAGES", (*module.STAGES, CountsRestarts))
    solve(PROBLEM, restarts=3, out="run", **SIX_STEPS)
    assert VCA.load_from_checkpoint("run/checkpoint.ckpt").find_stage(CountsRestarts).count == 2
