"""A fast step is compared with the plain one before it trains."""

import pytest
from helpers import grid, read_result, scaled

from lit_anneal import RNN, Frontier, from_function, solve
from lit_anneal.neural.steps.fused import FusedStep

PROBLEM = grid(3, 3)
BRIEF = {"n_warmup": 0, "n_annealing": 4, "threads": 1}


@pytest.mark.parametrize(
    ("options", "kind"),
    [
        ({}, "fused"),
        ({"protocol": "rvqa"}, "fused"),
        ({"model": {"kind": "tensor2d"}}, "fused"),
        ({"model": {"kind": "tensor2d"}, "protocol": "vqa"}, "kernels"),
        ({"optimizer": "sgd"}, "kernels"),
        ({"backend": "torch"}, "plain"),
        ({"protocol": "sa"}, None),
        ({"protocol": "exact"}, None),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_the_result_says_which_step_ran(options, kind):
    result = solve(PROBLEM, out="run", **options, **BRIEF)
    assert result.step_kind == read_result("run")["instances"][0]["step_kind"] == kind
    assert "gives way" not in result.summary()


@pytest.mark.filterwarnings("ignore")
def test_a_function_takes_the_plain_step():
    assert solve(from_function(lambda spins: spins.sum(1), 4), **BRIEF).step_kind == "plain"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_the_unit_of_energy_does_not_fail_the_proof(factor):
    assert solve(scaled(PROBLEM, factor), **BRIEF).step_kind == "fused"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("ansatz", "kind"), [(Frontier, "frontier"), (RNN, "tensor2d")])
def test_a_faulty_kernel_gives_way_and_leaves_no_trace(monkeypatch, ansatz, kind):
    def too_hot(model, plan, moments, real=ansatz.descend):
        return real(model, plan._replace(temperature=plan.temperature + 1), moments)

    options = {"model": {"kind": kind}, **BRIEF}
    monkeypatch.setattr(ansatz, "descend", too_hot)
    with pytest.warns(UserWarning, match="the fused step gives way to the slower plain step, as its"):
        fallen_back = solve(PROBLEM, **options)
    monkeypatch.setattr(FusedStep, "applies", lambda *given: False)
    plain = solve(PROBLEM, **options)
    assert fallen_back.step_kind == "kernels"
    assert fallen_back.instances[0].mean_energy == plain.instances[0].mean_energy


@pytest.mark.filterwarnings("ignore")
def test_a_faulty_kernel_for_the_likelihood_gives_way(monkeypatch):
    def flipped(model, plan, moments, states, real=Frontier.learn):
        real(model, plan, moments, -states)

    monkeypatch.setattr(Frontier, "learn", flipped)
    population = {"teach": True, "members": 16}
    with pytest.warns(UserWarning, match="its gradient of the likelihood differs"):
        solve(PROBLEM, final_temperature=1.0, population=population, **BRIEF | {"n_annealing": 20})
