"""Models from other libraries keep the meaning that they declare."""

from pathlib import Path

import dimod
import numpy as np
import pandas as pd
import pytest

import lit_anneal
from lit_anneal import InputError
from lit_anneal.ocean import AnnealSampler

TERMS = {("p", "q"): 2, ("p",): 1}  # at least -3 over spins, and 0 over bits


@pytest.mark.parametrize(("name", "lowest"), [("QUSO", -3), ("PCSO", -3), ("PUSOMatrix", -3), ("PUBO", 0)])
def test_quboverts_classes_say_what_their_variables_are(name, lowest):
    model = type("Mine", (type(name, (dict,), {}),), {})(TERMS)
    assert lit_anneal.solve(model, protocol="exact").best_objective == lowest
    assert AnnealSampler().sample_hubo(model).first.energy == lowest


def test_a_declared_vartype_is_never_overruled():
    spins = dimod.BinaryPolynomial(TERMS, "SPIN")
    assert AnnealSampler().sample_hubo(spins).first.energy == -3
    for misread in (
        lambda: AnnealSampler().sample_hubo(spins, "BINARY"),
        lambda: lit_anneal.from_polynomial(spins, "binary"),
        lambda: lit_anneal.from_qubo(spins),
    ):
        with pytest.raises(InputError, match="has spin variables, not binary"):
            misread()


def test_cases_keep_their_names():
    meal = dimod.CaseLabelDQM()
    meal.add_variable(["soup", "salad", "pie"], "dish", shared_labels=True)
    meal.add_variable([330, 500], "millilitres", shared_labels=True)
    meal.set_linear_case("dish", "salad", -1)
    meal.set_quadratic_case("dish", "pie", "millilitres", 500, -0.5)
    meal.set_linear_case("millilitres", 500, 0.25)
    best = {"dish": "salad", "millilitres": 330}
    assert lit_anneal.solve(meal, protocol="exact", out="run").assignment == best
    assert lit_anneal.resume("run").assignment == best
    assert "dish,salad" in Path("run/solution.csv").read_text()
    narrower = lit_anneal.solve(meal, protocol="search", fixed={"dish": "pie"})
    assert narrower.assignment == {"dish": "pie", "millilitres": 500}
    assert lit_anneal.solve(meal, protocol="search", initial_states=[{"dish": "soup"}]).assignment == best


def test_a_float32_model_keeps_its_small_terms():
    bqm = dimod.BQM(
        {"u": -0.5, "v": 0.5, "w": -0.25},
        {("u", "z"): 3e8, ("v", "z"): 3e8, ("w", "z"): 3e8},
        0,
        "BINARY",
        dtype=np.float32,
    )
    assert AnnealSampler().sample(bqm, seed=0).first.energy == -0.75


def test_the_sampler_takes_empty_and_discrete_models_and_gives_every_read():
    sampler = AnnealSampler(num_reads=3)
    assert len(sampler.sample_cqm(dimod.CQM())) == len(sampler.sample_dqm(dimod.DQM())) == 3
    dqm = dimod.DQM()
    dqm.add_variable(4)
    assert 0 < sampler.min_time_limit(dqm) < 1
    cqm = dimod.CQM()
    litres, kilos = (dimod.Real(name, upper_bound=3) for name in ("litres", "kilos"))
    cqm.set_objective(-litres - 2 * kilos)
    cqm.add_constraint(litres + kilos <= 4)
    assert sampler.sample_cqm(cqm).record.energy == pytest.approx([-7] * 3)


@pytest.mark.parametrize("stops", [np.array([2.0, 3.0]), range(2, 4), pd.Series([2, 3]), (np.float32(2), 3)])
def test_any_sequence_of_numbers_is_a_list(stops):
    pair = lit_anneal.from_couplings({(0, 1): 1.0})
    answer = lit_anneal.solve(pair, protocol="exact", final_temperature=1, measure_at=stops).instances[0]
    assert [point.energy for point in answer.curve] == pytest.approx(-np.tanh([1 / 3, 1 / 2, 1]))


@pytest.mark.parametrize("options", [{"final_field": -1}, {"final_field": 1, "site_fields": [1, -1]}])
def test_a_negative_transverse_field_is_refused_with_the_remedy(options):
    with pytest.raises(InputError, match="sign changes no energy, so give its absolute value"):
        lit_anneal.solve(lit_anneal.from_couplings({(0, 1): 1.0}), protocol="exact", **options)
