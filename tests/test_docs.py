"""The manual's examples run, and its reference pages match the code."""

import dataclasses
import importlib.metadata
import inspect
import re
import shlex
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest
import pytorch_lightning as pl
from helpers import ROOT, assert_prints_its_comments, read_result

import lit_anneal
from lit_anneal.neural.steps.hooks import METHOD_HOOKS
from lit_anneal.problems.formats import FORMATS
from lit_anneal.runs.settings import key_table
from lit_anneal.studies.cli import plot_main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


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
@pytest.mark.parametrize(
    "name",
    [
        "README.md",
        *(
            f"docs/{name}.md"
            for name in (
                "python",
                "constraints",
                "thermodynamics",
                "quantum",
                "hamiltonians",
                "factors",
                "graphs",
                "masks",
                "lattices",
            )
        ),
    ],
)
def test_python_examples_print_what_they_claim(name):
    for code in blocks(name, "python"):
        assert_prints_its_comments(code)


def test_the_tutorial_prints_what_it_claims():
    assert_prints_its_comments("\n".join(blocks("docs/tutorial.md", "python")))


@pytest.mark.filterwarnings("ignore:the limit allowed")
@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_the_examples_run(path, capsys):
    brief = re.sub(r"time_limit=\d+", "time_limit=0.2", path.read_text())
    exec(brief.replace("tests: int = 20", "tests: int = 1"), {"__name__": "__main__"})
    assert capsys.readouterr().out


class StopsAtTheOptimum(pl.Callback):
    def on_train_batch_end(self, trainer, module, *_):
        trainer.should_stop |= module.best.energy.item() == 26


@pytest.mark.parametrize("callbacks", [[StopsAtTheOptimum], pytest.param([], marks=pytest.mark.slow)])
def test_the_transformer_reaches_the_best_sequence_of_length_20(monkeypatch, callbacks):
    """The best state can only improve, so the rest of the anneal cannot change what is printed."""
    monkeypatch.setattr(lit_anneal, "solve", partial(lit_anneal.solve, callbacks=callbacks))
    assert_prints_its_comments(blocks("docs/extending.md", "python")[0])


def test_the_commands_for_your_own_parts(train):
    brief = ["problem.size=3", "anneal.n_warmup=0", "anneal.n_annealing=2"]
    assert train("model.kind=tensor2d", "out=runs/first", *brief)[0] == 0
    commands = re.findall(r"(?m)^    python train.py (.*)", page("docs/extending.md"))
    assert [train(*command.split(), *brief)[0] for command in commands] == [0, 0]


def test_the_commands_for_your_own_family(train):
    (code,) = blocks("docs/families.md", "python")
    Path("rings.py").write_text(code)
    first, _, resume = re.findall(r"(?m)^    python train.py (.*)", page("docs/families.md"))
    assert train(*first.split(), "anneal.n_annealing=2", "out=FOLDER")[0] == 0
    assert train(*resume.split())[0] == 0
    assert lit_anneal.generate("rings.py:ring", 30, seed=1, args={"spread": 2}).n == 30


def test_the_config_file_with_defaults(train):
    Path("mine.yaml").write_text(blocks("docs/configuration.md", "yaml")[1])
    Path("cluster.yaml").write_text("protocol: sa")
    Path("anneal").mkdir()
    Path("anneal/slow.yaml").write_text("n_annealing: 7")
    assert train("config=mine.yaml", "out=run")[0] == 0
    config = read_result("run")["config"]
    assert (config["seed"], config["protocol"], config["anneal"]["n_annealing"]) == (3, "sa", 7)


@pytest.mark.slow
def test_the_manual_builds_with_a_reference_from_the_docstrings(tmp_path):
    pytest.importorskip("mkdocstrings")
    subprocess.run(
        [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path / "site"], cwd=ROOT, check=True
    )
    reference = Path("site/reference.html").read_text()
    assert [name for name in lit_anneal.__all__ if f'id="lit_anneal.{name}"' not in reference] == []
    assert 'href="files/src/lit_anneal/neural/method.py.html"' in Path("site/index.html").read_text()


def test_every_page_is_in_the_readme_or_the_benchmarks_and_on_the_site():
    for name in (path.relative_to(ROOT / "docs").as_posix() for path in PAGES[1:]):
        assert name in page("README.md") + page("docs/benchmarks.md") and name in page("mkdocs.yml"), name


def test_the_architecture_names_what_exists():
    named = re.findall(r"`([\w/]+(?:\.py|/))`", page("docs/architecture.md"))
    paths = [
        path.as_posix() + "/" * path.is_dir() for top in ("src", "tests") for path in (ROOT / top).rglob("*")
    ]
    assert (
        len(named) > 30 and [name for name in named if not any(p.endswith(f"/{name}") for p in paths)] == []
    )


def test_the_folders_of_the_tests_are_those_of_the_source():
    folders = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").rglob("test_*.py")}
    unmatched = {folder.name for folder in folders if not (ROOT / "src/lit_anneal" / folder).is_dir()}
    assert unmatched == {"released", "scripts"}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["Biased", "Regularised", "Watcher"])
def test_the_documented_protocols_and_callback_print_what_they_claim(name):
    (code,) = [code for code in blocks("docs/extending.md", "python") if f"class {name}(" in code]
    assert_prints_its_comments(code)


def test_the_documented_signatures_are_the_methods():
    documented = re.findall(
        r"(?m)^\| `(\w+)\((.*?)\)` \|", page("docs/extending.md").split("## A protocol")[1]
    )
    assert {name: tuple(arguments.split(", ")) for name, arguments in documented} == METHOD_HOOKS
    for name, arguments in METHOD_HOOKS.items():
        assert (
            tuple(inspect.signature(getattr(lit_anneal.VCA, name)).parameters)[1:][: len(arguments)]
            == arguments
        )


def test_the_documented_ansatz_works_as_a_plugin(train):
    (code,) = [code for code in blocks("docs/extending.md", "python") if "(Ansatz)" in code]
    Path("mean_field.py").write_text(code)
    settings = ["problem.size=2", "anneal.n_warmup=5", "anneal.n_annealing=5", "protocol=rvqa", "out=run"]
    assert train("model.kind=mean_field.py:MeanField", "model.args.start=0.1", *settings)[0] == 0
    with pytest.raises(lit_anneal.InputError, match="pass it as ansatz"):
        lit_anneal.load_model("run")


def test_the_configuration_page_is_the_schema():
    rows = re.findall(r"^\| `([\w.]+)` \| (\S+) \| (.*) \|$", page("docs/configuration.md"), re.M)
    assert rows == key_table()


def test_references_are_complete():
    assert [name for name in FORMATS if f"| `{name}` |" not in page("docs/formats.md")] == []
    referenced = re.findall(r"(?m)^::: lit_anneal\.(.*)", page("docs/reference.md"))
    assert sorted(referenced) == sorted([*lit_anneal.__all__, "ocean.AnnealSampler"])
    stored = [
        field.name
        for field in dataclasses.fields(lit_anneal.InstanceResult)
        if field.name not in ("samples", "optima")
    ]
    assert [name for name in stored if f"`{name}`" not in page("docs/runs.md")] == []


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for name, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", path.read_text()):
        target = path.parent / name if name else path
        assert target.exists(), name
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles], name


def public_callables():
    for name in lit_anneal.__all__:
        found = getattr(lit_anneal, name)
        yield name, found
        if inspect.isclass(found) and not issubclass(
            found, pl.LightningModule | pl.Callback | pl.LightningDataModule
        ):
            yield from (
                (f"{name}.{k}", getattr(found, k))
                for k in vars(found)
                if callable(getattr(found, k)) and k[0] != "_"
            )


@pytest.mark.parametrize(
    ("name", "found"), list(public_callables()), ids=lambda value: value if isinstance(value, str) else ""
)
def test_help_names_every_argument(name, found):
    text = inspect.getdoc(found)
    assert text
    if not name.endswith(("Error", "Warning")):
        text += inspect.getdoc(found.__init__) if inspect.isclass(found) else ""
        words = {*re.findall(r"`\**(\w+)`", text), *re.findall(r"(?m)^ +\**(\w+):", text), "self"}
        assert [name for name in inspect.signature(found).parameters if name not in words] == []


def test_the_version_is_the_installed_one(train):
    assert train("--version")[:2] == (0, f"lit_anneal {importlib.metadata.version('lit_anneal')}\n")
    assert f"\nversion: {lit_anneal.__version__}\n" in page("CITATION.cff")
