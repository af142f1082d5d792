"""What users of Hydra and of typed editors expect of the settings."""

import inspect
import json
import os
from pathlib import Path

import pytest

import lit_anneal
from lit_anneal.config.keys import KEYS, SECTIONS, short_names
from lit_anneal.config.loading import split_arguments
from lit_anneal.config.options import SolveOptions
from lit_anneal.runs.settings import collect
from lit_anneal.studies.grid import as_axis, parse_axis
from lit_anneal.util.errors import InputError


def values_of(*arguments):
    return dict(collect(split_arguments(arguments)))


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def test_a_plus_changes_nothing():
    assert values_of("+seed=3", "++problem.size=4") == {"seed": 3, "problem.size": 4}


def test_includes_apply_in_order_and_the_file_itself_last():
    write(
        {
            "conf/main.yaml": "defaults: [base, model: small, experiment: cold, train: null]\nseed: 5",
            "conf/base.yaml": "problem: {size: 7}\nmodel: {hidden: 2}\nper_protocol: {vca: {seed: 2}}",
            "conf/model/small.yaml": "defaults: [rnn]\nhidden: 8",
            "conf/model/rnn.yaml": "kind: dilated\nhidden: 4",
            "conf/experiment/cold.yaml": "# @package _global_\nanneal: {temperature: 0.5}",
        }
    )
    expected = {
        "seed": 5,
        "problem.size": 7,
        "model.hidden": 8,
        "model.kind": "dilated",
        "anneal.temperature": 0.5,
    }
    assert values_of("config=conf/main.yaml") == expected
    assert values_of("config=conf/main.yaml", "seed=9")["seed"] == 9


def test_self_may_come_before_a_preset():
    write({"own.yaml": "defaults: [_self_, paper/ea10]\nproblem: {size: 3}\nthreads: 1"})
    assert values_of("config=own.yaml") == values_of("threads=1", "config=paper/ea10")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("defaults: [other]", "own.yaml includes itself"),
        ("defaults: [absent]", "own.yaml: defaults names 'absent'"),
        ("defaults: other", "own.yaml: defaults must list"),
        ("defaults:\n  - override model: small", "not supported in defaults"),
        ("defaults: [misspelt]", "misspelt.yaml: unknown key 'sede'"),
        ("defaults: [_self_, _self_]", "twice"),
        ("defaults: [a0]", "more than 200 files"),
    ],
)
def test_a_bad_include_names_its_file(text, message):
    write({"own.yaml": text, "other.yaml": "defaults: [own]", "misspelt.yaml": "sede: 1", "a40.yaml": ""})
    write({f"a{k}.yaml": f"defaults: [a{k + 1}, a{k + 1}]" for k in range(40)})
    with pytest.raises(InputError, match=message):
        values_of("config=own.yaml")


@pytest.mark.parametrize(
    ("argument", "values"),
    [
        ("seed=0,1,2", ["0", "1", "2"]),
        ("seed=range(1,6,2)", [1, 3, 5]),
        ("seed=1..2", [1, 2]),
        ("protocol=choice(sa,vca)", ["sa", "vca"]),
        ("problem.sides=[2,3],[4,5]", ["[2,3]", "[4,5]"]),
        ("problem.sides=[2,3]", None),
        ("problem.args={a: 1, b: 2}", None),
        ("seed=1", None),
    ],
)
def test_multirun_takes_several_values_for_an_axis(argument, values):
    ((key, text),) = split_arguments([argument])
    name, text = as_axis(key, text)
    assert name == (f"grid.{key}" if values else key)
    assert values is None or list(parse_axis(text)) == values


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("problem.composition=8,8", "ambiguous"),
        ("seed=1", "several values"),
        ("seed=1,x", "not a whole number"),
    ],
)
def test_multirun_refuses_what_is_no_sweep_and_leaves_no_folder(train, argument, message):
    status, _, errors = train("-m", argument)
    assert status == 2 and message in errors and not list(Path().glob("runs/*"))


def test_multirun_runs_its_cells_in_one_process_with_a_log_for_each(train):
    source = "import os, lit_anneal\ndef pair(size, seed):\n    print('pid', os.getpid())\n"
    write({"own.py": source + "    return lit_anneal.from_qubo({(0, 0): -seed})\n"})
    status, output, _ = train("-m", "problem.kind=own.py:pair", "+problem.seed=1,2,3", "protocol=search")
    (sweep,) = Path("runs").iterdir()
    assert status == 0 and f"out={sweep}" in output
    results = [json.loads(path.read_text()) for path in sorted(sweep.glob("*/result.json"))]
    assert [each["instances"][0]["best_objective"] for each in results] == [-1, -2, -3]
    logs = [path.read_text() for path in sorted(sweep.glob("logs/*.log"))]
    assert [f"pair-10-seed{seed}:" in log for seed, log in enumerate(logs, 1)] == [True] * 3
    (first_line,) = {log.splitlines()[0] for log in logs}
    assert first_line.startswith("pid") and first_line != f"pid {os.getpid()}"


def test_the_typed_options_are_all_that_solve_takes_by_name():
    plain_keys = {name for name in KEYS if "." not in name}
    names = {"config", *plain_keys, *SECTIONS, *short_names()} - inspect.signature(
        lit_anneal.solve
    ).parameters.keys()
    assert SolveOptions.__annotations__.keys() == names


@pytest.mark.slow
def test_mypy_catches_a_misspelt_option():
    from mypy import api

    write({"own.py": "import lit_anneal\nlit_anneal.solve({}, seed=1)\nlit_anneal.solve({}, time_limt=1)\n"})
    report = api.run(["own.py", "--follow-imports=silent", "--ignore-missing-imports"])[0]
    assert 'own.py:3: error: Unexpected keyword argument "time_limt"' in report and "own.py:2" not in report


def test_solve_says_why_it_does_not_search_a_file():
    write({"cut.txt": "2 1\n1 2 1\n"})
    brief = {"n_warmup": 0, "n_annealing": 1}
    assert any('protocol="search"' in note for note in lit_anneal.solve("cut.txt", **brief).notes)
    assert not any("search" in note for note in lit_anneal.solve("cut.txt", protocol="vca", **brief).notes)
