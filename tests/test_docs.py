"""The manual's examples run, and its reference pages match the code."""

import dataclasses
import re
import shlex
import shutil
from pathlib import Path

import pytest
from helpers import ROOT

import lit_anneal
from lit_anneal.config.keys import describe_keys
from lit_anneal.config.schema import FORMATS
from lit_anneal.studies.cli import plot_main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / name).read_text()


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.S)


@pytest.fixture(autouse=True)
def example_file():
    Path("docs").mkdir()
    shutil.copy(ROOT / "docs" / "example.csv", "docs")


def test_the_readmes_commands(train):
    commands = [
        shlex.split(line, comments=True) for block in blocks("README.md", "sh") for line in block.splitlines()
    ]
    runs = [words[2:] for words in commands if words[:2] == ["python", "train.py"]]
    assert len(runs) >= 4
    for arguments in runs:
        is_resume = arguments[0].startswith("resume=")
        brief = ["anneal.time_limit=0.2", "eval.samples=64"] * (not is_resume)
        assert train(*arguments, *brief)[0] == 0, arguments
    assert [plot_main(words[1:]) for words in commands if words[:1] == ["lit-anneal-plot"]] == [0]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["README.md", "docs/python.md"])
def test_python_examples_print_what_they_claim(name, capsys):
    for code in blocks(name, "python"):
        exec(code, {"__name__": "example"})
        assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*\)  # (.*)", code)


def test_the_documented_ansatz_works_as_a_plugin(train):
    (code,) = [code for code in blocks("docs/python.md", "python") if "(Ansatz)" in code]
    Path("mean_field.py").write_text(code)
    settings = ["problem.size=2", "anneal.n_warmup=5", "anneal.n_annealing=5", "protocol=rvqa", "out=run"]
    assert train("model.kind=mean_field.py:MeanField", *settings)[0] == 0
    with pytest.raises(lit_anneal.InputError, match="pass it as ansatz"):
        lit_anneal.load_model("run")


def test_the_configuration_page_is_the_schema():
    rows = re.findall(r"^\| `([\w.]+)` \| (\S+) \| (.*) \|$", page("docs/configuration.md"), re.M)
    assert rows == describe_keys()


def test_references_are_complete():
    assert [name for name in FORMATS if f"| `{name}` |" not in page("docs/formats.md")] == []
    assert [name for name in lit_anneal.__all__ if f"`{name}" not in page("docs/python.md")] == []
    stored = [
        field.name for field in dataclasses.fields(lit_anneal.InstanceResult) if field.name != "samples"
    ]
    assert [name for name in stored if f"`{name}`" not in page("docs/runs.md")] == []


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    targets = re.findall(r"\]\((?!https:)([^)#]+)", path.read_text())
    assert [target for target in targets if not (path.parent / target).exists()] == []
