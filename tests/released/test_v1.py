"""What was stored or programmed under commit 1549087 still works."""

import csv
import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_prints_its_comments, read_result

import lit_anneal
from lit_anneal.config.keys import convert, flatten
from lit_anneal.config.loading import settings_from_options
from lit_anneal.runs.settings import CHOICES, key_table
from lit_anneal.services.folder import RunFolder
from lit_anneal.studies.cli import plot_main, sweep_main

V1 = Path(__file__).parent / "v1"
INTERFACE = json.loads((V1 / "interface.json").read_text())
RUNS = ["frontier", "rnn", "sa", "sqa"]


def copied(name):
    return Path(shutil.copytree(V1 / name, name))


@pytest.mark.parametrize("name", RUNS)
def test_a_stopped_run_ends_as_it_would_have(train, name):
    folder, twin = copied(f"{name}-stopped"), V1 / f"{name}-finished"
    earlier = (folder / "metrics.csv").read_text().splitlines()
    status, output, _ = train(f"resume={folder}")
    assert status == 0 and "starts again" not in output and "damaged" not in output
    assert read_result(folder)["steps"] == read_result(twin)["steps"]
    with (folder / "metrics.csv").open() as found, (twin / "metrics.csv").open() as expected:
        rows, twins = list(csv.DictReader(found)), list(csv.DictReader(expected))
    assert len(rows) == len(twins) > len(earlier) > 2
    for column in ("step", "temperature", "field", "energy"):
        values = [[float(row[column]) for row in each] for each in (rows, twins)]
        # Another CPU's rounding may change a sample; other random numbers would change them all.
        assert np.isclose(*values, atol=1e-4).mean() > 0.75


@pytest.mark.parametrize("name", [*RUNS, "labelled"])
def test_a_finished_run_opens_whole(train, name):
    folder = copied(f"{name}-finished")
    stored, opened = read_result(folder), RunFolder(folder).read_result().to_json()
    for old, new in zip(stored.pop("instances"), opened["instances"], strict=True):
        assert old.items() <= new.items()
    assert {**stored, "format_version": None}.items() <= {**opened, "format_version": None}.items()
    assert train(f"resume={folder}")[0] == 0 and plot_main([str(folder)]) == 0


@pytest.mark.parametrize("name", RUNS)
def test_a_stored_config_means_the_same(train, name):
    assert train(f"config={V1 / f'{name}-finished' / 'config.yaml'}", "out=again")[0] == 0
    stored, again = (flatten(read_result(each)["config"]) for each in (V1 / f"{name}-finished", "again"))
    assert {key: again[key] for key, value in stored.items() if value} == {
        k: v for k, v in stored.items() if v
    }


@pytest.mark.parametrize("name", ["frontier", "rnn"])
def test_a_stored_model_draws_what_it_drew(name):
    trained = lit_anneal.load_model(V1 / f"{name}-finished")
    stored = np.load(V1 / f"{name}-finished" / "final_energies.npy")
    for problem, spins, old in zip(trained.problems, trained.sample(2000), stored, strict=True):
        new = problem.energy(spins)
        assert abs(new.mean() - old.mean()) <= 6 * new.std() / np.sqrt(len(old)) + 1e-9


def test_a_half_done_sweep_goes_on(capsys):
    finished = {path: path.read_bytes() for path in copied("sweep").glob("*/result.json")}
    arguments = "out=sweep protocol=sa problem.size=3 wandb.mode=disabled anneal.n_warmup=4 sweep.jobs=2"
    assert sweep_main([*arguments.split(), "grid.anneal.n_annealing=2,4", "grid.problem.seed=1..2"]) == 0
    assert "4 cells, 2 to run" in capsys.readouterr().out
    assert len(finished) == 2 and all(path.read_bytes() == data for path, data in finished.items())
    assert len(list(Path("sweep").glob("*/result.json"))) == 4


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("path", sorted((V1 / "programs").glob("?.txt")), ids=lambda path: path.name)
def test_its_programs_print_the_same(path):
    Path("docs").mkdir()
    shutil.copy(V1 / "programs" / "example.csv", "docs")
    assert_prints_its_comments(path.read_text())


@pytest.mark.parametrize(
    ("name", "option"),
    [
        ("pause_and_reheat", "callbacks=plugin.py:PauseAndReheat"),
        ("reinitialise", "callbacks=plugin.py:Reinitialise"),
        ("5", "model.kind=plugin.py:MeanField"),
    ],
)
def test_its_plugins_run(train, name, option):
    shutil.copy(V1 / "programs" / f"{name}.txt", "plugin.py")
    assert train("problem.size=2", "anneal.n_warmup=2", "anneal.n_annealing=3", option)[0] == 0


def test_its_keys_and_short_names_remain():
    assert INTERFACE["keys"].keys() <= {row[0] for row in key_table()}
    for key, choices in INTERFACE["keys"].items():
        assert [convert(key, choice, CHOICES) for choice in choices] == choices
    assert all(convert(f"trainer.{name}", 1) == 1 for name in INTERFACE["trainer_keys"])
    short = INTERFACE["short_names"]
    assert [key for key, _ in settings_from_options(dict.fromkeys(short))] == list(short.values())


@pytest.mark.parametrize("name", INTERFACE["calls"])
def test_its_calls_and_members_remain(name):
    found, released = getattr(lit_anneal, name), INTERFACE["calls"][name]
    now = inspect.signature(found).parameters
    positional = [each[0] for each in released if each[1] == "POSITIONAL_OR_KEYWORD"]
    assert list(now)[: len(positional)] == positional
    for argument, kind, default in released:
        assert now[argument].kind.name == kind and default in (None, repr(now[argument].default))
    added = now.keys() - {each[0] for each in released}
    assert all(now[each].default is not inspect.Parameter.empty for each in added)
    assert [member for member in INTERFACE["members"].get(name, []) if not hasattr(found, member)] == []
