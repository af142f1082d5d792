"""Calls and commands that could go wrong in silence."""

import json
import logging
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dimod
import numpy as np
import pytest
import torch

import lit_anneal
from lit_anneal import InputError, InputWarning, solve
from lit_anneal.neural.models.frontier.ordering import bounded_order
from lit_anneal.util.errors import Stopped
from lit_anneal.util.progress import SetUpProgress
from lit_anneal.util.signals import StopRequest

TRIANGLE = ({}, {("a", "b"): 1, ("b", "c"): 1, ("a", "c"): 2})
BRIEF = {"n_annealing": 5, "n_warmup": 0}
SMALL = ("problem.size=3", "anneal.n_annealing=5")


@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
def test_a_bqm_keeps_its_labels_and_offset(vartype):
    model = dimod.generators.gnp_random_bqm(["x", ("y", 1), 5, "z"], 1, vartype, random_state=2)
    model.offset = 7
    best = dimod.ExactSolver().sample(model).first
    for given in (model, model.to_qubo() if vartype == "BINARY" else model.to_ising()):
        result = solve(given, protocol="sa")
        assert result.assignment == best.sample and result.best_objective == pytest.approx(best.energy)


def test_pairs_among_the_fields_are_refused():
    with pytest.raises(InputError, match="names no variable of J, and looks like a diagonal term"):
        solve(({(0, 0): 1, (1, 1): 1}, {(0, 1): -1}))


@pytest.mark.parametrize(("protocol", "count"), [("sa", 100), ("sqa", 700), ("vca", 5000)])
def test_as_many_samples_as_asked(protocol, count):
    assert solve(TRIANGLE, protocol=protocol, keep_samples=count, **BRIEF).instances[0].samples.shape == (
        count,
        3,
    )


@pytest.mark.parametrize(
    ("options", "key"),
    [
        ({"random_field": 100, "protocol": "sa"}, "problem.random_field"),
        ({"hidden": 8}, "model.hidden"),
        ({"runs": 8}, "baseline.runs"),
        ({"protocol": "sa", "lr": 0.1}, "train.lr"),
        ({"protocol": "sa", "anneal.field": 1}, "anneal.field"),
        ({"protocol": "sa", "vartype": "binary"}, "problem.vartype"),
        ({"protocol": "sa", "final_ratio": 0.5}, "anneal.final_ratio"),
    ],
)
def test_an_ignored_key_is_named(options, key):
    with pytest.warns(InputWarning, match=f"{key} is ignored") as caught:
        solve(TRIANGLE, **BRIEF, **options)
    assert [each.filename for each in caught if each.category is InputWarning] == [__file__]


def test_presets_and_stored_configs_warn_of_nothing(train):
    assert "warning" not in train("config=paper/ea10", "protocol=sa", *SMALL, "out=first")[2]
    assert "warning" not in train("config=first/config.yaml")[2]
    Path("own.yaml").write_text("protocol: sa\nmodel: {hidden: 7}\n")
    assert "warning: model.hidden is ignored" in train("config=own.yaml", *SMALL)[2]


def test_ctrl_c_gives_the_handler_back():
    Path("stop.py").write_text(
        "import pytorch_lightning as pl\n"
        "class Stop(pl.Callback):\n    def on_train_batch_end(self, *_):\n        raise KeyboardInterrupt\n"
    )
    before = signal.getsignal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        solve(TRIANGLE, callbacks=["stop.py:Stop"])
    assert signal.getsignal(signal.SIGINT) is before


def test_inference_mode_and_threads_leave_no_trace():
    with torch.inference_mode():
        assert solve(TRIANGLE, protocol="vqa", **BRIEF).best_energy == -2
    logger = logging.getLogger("pytorch_lightning")
    before = logger.level, torch.get_num_threads(), dict(os.environ)
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda levels: solve(TRIANGLE, n_annealing=levels), [5, 40, 80, 5]))
    assert {each.best_energy for each in results} == {-2}
    assert (logger.level, torch.get_num_threads(), dict(os.environ)) == before


@pytest.mark.parametrize("key", ["problem.path", "resume"])
def test_an_unset_shell_variable_is_refused(train, key):
    status, _, errors = train(f"{key}=")
    assert status == 2 and f"{key}= is empty" in errors


def test_a_stored_config_serves_another_protocol(train):
    train("protocol=sqa", *SMALL, "out=quantum")
    train("protocol=sa", *SMALL, "out=plain")
    train("config=quantum/config.yaml", "protocol=sa", "out=reused")
    plain, reused = (
        json.loads(Path(name, "result.json").read_text())["config"] for name in ("plain", "reused")
    )
    assert reused["anneal"]["temperature"] == plain["anneal"]["temperature"] > 0


def test_one_reference_cannot_serve_several_problems(train):
    Path("two.txt").write_text("2\n2 1\n1 2 3\n2 1\n1 2 5\n")
    status, _, errors = train("problem.path=two.txt", "protocol=sa", "problem.best_known=6")
    assert status == 2 and "there are 2 problems" in errors


def test_a_refused_run_leaves_its_folder_free(train):
    assert train("trainer.accelerator=cuda", *SMALL, "out=run")[0] == 2
    assert train("protocol=sa", *SMALL, "out=run")[0] == 0


def test_yaml_in_a_legacy_code_page(train):
    Path("own.yaml").write_bytes("protocol: sa\nout: caf\u00e9\n".encode("cp1252"))
    assert "Windows-1252" in train("config=own.yaml", *SMALL)[2] and Path("caf\u00e9/result.json").exists()


def test_the_answer_is_in_sight(train):
    Path("graph.csv").write_text("source,target,weight\nann,bo b,3\n")
    _, output, errors = train("problem.path=graph.csv", "protocol=sa", "out=run")
    assert "ann=1  'bo b'=-1" in output or "ann=-1  'bo b'=1" in output
    assert str(Path("run/solution.csv")) in output and "cut weight: best=3 mean=3" in errors


def test_a_time_limit_that_is_too_short_says_so():
    with pytest.warns(InputWarning, match="too few to anneal.*protocol=search"):
        solve(TRIANGLE, protocol="sa", time_limit=1e-7)


def lattice(side):
    site = np.arange(side * side).reshape(side, side)
    pairs = [*zip(site[:-1].ravel(), site[1:].ravel()), *zip(site[:, :-1].ravel(), site[:, 1:].ravel())]
    return lit_anneal.from_ising({}, dict.fromkeys(pairs, 1.0))


def fill_in(matrix, order):
    """The edges that eliminating the sites from last to first would add, and those there are."""
    links = [set(matrix.indices[matrix.indptr[k] : matrix.indptr[k + 1]]) for k in range(len(order))]
    total = 0
    for site in order[::-1]:
        total += len(links[site])
        for other in links[site]:
            links[other] = (links[other] | links[site]) - {site, other}
    return total


def test_the_bounded_order_eliminates_as_well_as_superlu():
    from lit_anneal.neural.models.frontier.ordering import sampling_order

    matrix = lattice(40).matrix
    order = bounded_order(matrix)
    assert sorted(order) == list(range(1600))
    assert fill_in(matrix, order) < 1.15 * fill_in(matrix, sampling_order(abs(matrix)))


def test_set_up_can_be_stopped():
    watcher = SetUpProgress(StopRequest(signal.SIGTERM))
    watcher.stops = True
    with watcher, pytest.raises(Stopped):
        lit_anneal.Frontier([lattice(5)])
