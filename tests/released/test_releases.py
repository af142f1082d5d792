"""What was stored or programmed under a release still works."""

import csv
import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_prints_its_comments, read_result
from neural.fitting import fit

import lit_anneal
from lit_anneal.config.keys import convert, flatten
from lit_anneal.config.loading import settings_from_options
from lit_anneal.ocean import AnnealSampler
from lit_anneal.record.folder import RunFolder
from lit_anneal.runs.settings import CHOICES, key_table
from lit_anneal.studies.cli import plot_main, sweep_main

HERE = Path(__file__).parent
INTERFACES = {path.parent.name: json.loads(path.read_text()) for path in HERE.glob("*/interface.json")}


def stored(pattern, but=()):
    names = sorted(path.relative_to(HERE).as_posix() for path in HERE.glob(pattern))
    return [name for name in names if not any(word in name for word in but)]


def copied(name):
    return Path(shutil.copytree(HERE / name, Path(name).name))


@pytest.mark.parametrize("name", stored("*/*-stopped", but=["search"]))
def test_a_stopped_run_ends_as_it_would_have(train, name):
    folder, twin = copied(name), HERE / name.replace("stopped", "finished")
    earlier = sum(len(path.read_text().splitlines()) for path in folder.rglob("metrics.csv"))
    status, output, _ = train(f"resume={folder}", "trainer.devices=1")
    assert status == 0 and "starts again" not in output and "damaged" not in output
    assert read_result(folder)["steps"] == pytest.approx(
        read_result(twin)["steps"], rel=0.1 * ("thermal-sa" in name)
    )
    with (folder / "metrics.csv").open() as found, (twin / "metrics.csv").open() as expected:
        rows, twins = list(csv.DictReader(found)), list(csv.DictReader(expected))
    assert len(rows) == len(twins) > earlier > 2
    for column in ("step", "temperature", "field", "energy"):
        values = [[float(row[column]) for row in each] for each in (rows, twins)]
        # Another CPU's rounding may change a sample; other random numbers would change them all.
        assert np.isclose(*values, atol=1e-4).mean() > 0.75
    for new, old in zip(read_result(folder)["instances"], read_result(twin)["instances"], strict=True):
        assert new["best_objective"] == pytest.approx(old["best_objective"])
        assert new["feasible"] == old.get("feasible")
        for point, before in zip(new["thermal_curve"], old.get("thermal_curve", []), strict=True):
            assert point["samples"] == before["samples"]
            assert point["log_z"] == pytest.approx(before["log_z"], abs=3 * before["log_z_error"])


def test_a_stopped_search_goes_on(train):
    status, output, _ = train(f"resume={copied('v2/search-stopped')}")
    assert status == 0 and "starts again" not in output and "damaged" not in output
    new, old = (read_result(each)["instances"][0] for each in ("search-stopped", HERE / "v2/search-finished"))
    assert new["best_energy"] == pytest.approx(old["best_energy"])


@pytest.mark.parametrize("name", stored("*/*-finished"))
def test_a_finished_run_opens_whole(train, name):
    folder = copied(name)
    written, opened = read_result(folder), RunFolder(folder).read_result().to_json()
    for old, new in zip(written.pop("instances"), opened["instances"], strict=True):
        assert old.items() <= new.items()
    assert {**written, "format_version": None}.items() <= {**opened, "format_version": None}.items()
    assert train(f"resume={folder}")[0] == 0
    if any(word in name for word in ("labelled", "frontier", "parts", "search", "thermal-vca")):
        assert plot_main([str(folder)]) == 0


@pytest.mark.parametrize("name", stored("*/*-finished", but=["labelled", "constrained", "parts", "search"]))
def test_a_stored_config_means_the_same(train, name):
    assert train(f"config={HERE / name / 'config.yaml'}", "out=again")[0] == 0
    old, again = (flatten(read_result(each)["config"]) for each in (HERE / name, "again"))
    assert {key: again[key] for key, value in old.items() if value} == {k: v for k, v in old.items() if v}


@pytest.mark.parametrize(
    "name",
    [name for kind in ("frontier", "rnn", "*vqa", "neural-parts") for name in stored(f"*/{kind}-finished")],
)
def test_a_stored_model_draws_what_it_drew(name):
    trained, energies = lit_anneal.load_model(HERE / name), np.load(HERE / name / "final_energies.npy")
    for problem, spins, old in zip(trained.problems, trained.sample(2000), energies, strict=True):
        new = problem.energy(spins)
        assert abs(new.mean() - old.mean()) <= 6 * new.std() / np.sqrt(len(old)) + 1e-9


def test_a_half_done_sweep_goes_on(capsys):
    finished = {path: path.read_bytes() for path in copied("v1/sweep").glob("*/result.json")}
    arguments = "out=sweep protocol=sa problem.size=3 wandb.mode=disabled anneal.n_warmup=4 sweep.jobs=2"
    assert sweep_main([*arguments.split(), "grid.anneal.n_annealing=2,4", "grid.problem.seed=1..2"]) == 0
    assert "4 cells, 2 to run" in capsys.readouterr().out
    assert len(finished) == 2 and all(path.read_bytes() == data for path, data in finished.items())
    assert len(list(Path("sweep").glob("*/result.json"))) == 4


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", stored("*/programs/*[0-9].txt"))
def test_its_programs_print_the_same(name):
    Path("docs").mkdir()
    shutil.copy((HERE / name).with_name("example.csv"), "docs")
    assert_prints_its_comments((HERE / name).read_text())


@pytest.mark.parametrize(
    ("name", "option"),
    [
        *((name, "callbacks=plugin.py:PauseAndReheat") for name in stored("*/programs/pause_and_reheat.txt")),
        *((name, "callbacks=plugin.py:Reinitialise") for name in stored("*/programs/reinitialise.txt")),
        ("v1/programs/5.txt", "model.kind=plugin.py:MeanField"),
        ("v2/programs/python-4.txt", "model.kind=plugin.py:MeanField"),
    ],
)
def test_its_plugins_run(train, name, option):
    shutil.copy(HERE / name, "plugin.py")
    assert train("problem.size=2", "anneal.n_warmup=2", "anneal.n_annealing=3", option)[0] == 0


@pytest.mark.parametrize("release", sorted(INTERFACES))
def test_its_keys_and_short_names_remain(release):
    interface = INTERFACES[release]
    assert interface["keys"].keys() <= {row[0] for row in key_table()}
    for key, choices in interface["keys"].items():
        assert [convert(key, choice, CHOICES) for choice in choices] == choices
    assert all(convert(f"trainer.{name}", 1) == 1 for name in interface["trainer_keys"])
    short = interface["short_names"]
    assert [key for key, _ in settings_from_options(dict.fromkeys(short))] == list(short.values())
    assert set(interface.get("sampler_parameters", ())) <= AnnealSampler().parameters.keys()


@pytest.mark.parametrize(
    ("release", "name"),
    [(release, name) for release in sorted(INTERFACES) for name in INTERFACES[release]["calls"]],
)
def test_its_calls_and_members_remain(release, name):
    found, released = getattr(lit_anneal, name), INTERFACES[release]["calls"][name]
    now = inspect.signature(found).parameters
    positional = [each[0] for each in released if each[1] == "POSITIONAL_OR_KEYWORD"]
    assert list(now)[: len(positional)] == positional
    for argument, kind, default in released:
        assert now[argument].kind.name == kind and default in (None, repr(now[argument].default))
    added = now.keys() - {each[0] for each in released}
    assert all(now[each].default is not inspect.Parameter.empty for each in added)
    members = INTERFACES[release]["members"].get(name, [])
    assert [member for member in members if not hasattr(found, member)] == []


def test_a_fitted_module_has_its_released_attributes():
    problems = [lit_anneal.generate("ea", 2)]
    table = lit_anneal.Timetable(n_warmup=0, n_annealing=2)
    module = fit(lit_anneal.VCA(lit_anneal.Frontier(problems)), problems, table)
    assert [name for name in INTERFACES["v3"]["module_attributes"] if not hasattr(module, name)] == []
