"""A result is tabulated and drawn as its folder would be."""

import dataclasses
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lit_anneal

PROBLEMS = [lit_anneal.generate("ea", 3, seed) for seed in (1, 2)]


def pixels(figure):
    return figure._repr_png_()


@pytest.mark.parametrize("protocol", ["vca", "sa"])
def test_the_history_is_metrics_csv(protocol):
    options = {"protocol": protocol, "n_warmup": 2, "n_annealing": 6}
    stored = lit_anneal.solve(PROBLEMS, out="run", **options)
    loose = lit_anneal.solve(PROBLEMS, **options)
    expected = pd.read_csv("run/metrics.csv")
    assert len(expected) > 4
    for result in (stored, loose, lit_anneal.resume("run"), pickle.loads(pickle.dumps(loose))):
        pd.testing.assert_frame_equal(result.to_dataframe("history"), expected, check_dtype=False)
    assert pixels(lit_anneal.plot(loose)) == pixels(lit_anneal.plot(stored)) == pixels(lit_anneal.plot("run"))
    shutil.rmtree("run")
    assert lit_anneal.plot(stored).axes and list(Path().iterdir()) == []


def test_a_search_ends_its_history_with_its_answer():
    result = lit_anneal.solve(lit_anneal.generate("sk", 60), protocol="search", time_limit=0.1)
    best = result.to_dataframe("history")["best_energy"]
    assert best.iloc[-1] == pytest.approx(result.best_energy) and (np.diff(best) <= 1e-9).all()
    assert lit_anneal.plot(result, "figure.png").axes[0].get_xlabel() == "seconds"


def test_measurements_are_drawn_from_a_result():
    result = lit_anneal.solve(PROBLEMS[0], protocol="exact", final_temperature=1, measure_at=[2])
    curve = lit_anneal.plot(result, y="energy,state", per_spin=False).axes[0].lines[0]
    expected = {point["temperature"]: point["energy"] for point in result.instances[0].thermal_curve}
    assert dict(curve.get_xydata()) == pytest.approx(expected)


def test_the_history_is_not_among_the_fields():
    result = lit_anneal.solve(PROBLEMS[0], protocol="search")
    assert list(dataclasses.asdict(result)) == ["protocol", "config", "steps", "anneal_seconds", "instances"]
    copy = lit_anneal.Result.from_json(json.loads(json.dumps(result.to_json())))
    with pytest.raises(lit_anneal.InputError, match="no history"):
        copy.to_dataframe("history")
