import csv
import json
import math
import subprocess
import sys
import time
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
from helpers import ROOT, read_result

from lit_anneal.config.loading import build_config
from lit_anneal.engine.loop import RunLoop
from lit_anneal.runs.settings import collect
from lit_anneal.studies.anneals import finished_anneals, read_table, write_table
from lit_anneal.studies.cli import plot_main, sweep_main
from lit_anneal.studies.grid import Cell, record_cells, recorded_cells
from lit_anneal.studies.paper import EXPERIMENTS, Scale
from lit_anneal.studies.paper_figures import FIGURES_OF_SWEEPS, FIGURES_OF_TABLES
from lit_anneal.studies.summary import fit_exponent, summarise, time_to_solution
from lit_anneal.util.errors import InputError

COMMON = ["out=sweep", "protocol=sa", "wandb.mode=disabled", "sweep.jobs=2"]


def summary():
    with Path("sweep/summary.csv").open() as file:
        return list(csv.DictReader(file))


def is_drawn(path):
    return matplotlib.image.imread(path).std() > 0.05


def test_a_sweep_summarises_skips_and_resumes(train, monkeypatch):
    arguments = [*COMMON, "grid.anneal.n_annealing=4,64", "grid.problem.seed=1..2"]
    assert sweep_main(arguments) == 0
    folders = [cell.folder(Path("sweep")) for cell in recorded_cells(Path("sweep"))]
    short, long = rows = summary()
    residuals = [read_result(folder.path)["typical_residual_per_site"] for folder in folders[:2]]
    assert float(short["typical_residual"]) == pytest.approx(math.sqrt(math.prod(residuals)), rel=1e-5)
    assert [float(short[name]) for name in ("residual_low", "residual_high")] == pytest.approx(
        sorted(residuals), rel=1e-5
    )
    slope = math.log(float(short["typical_residual"]) / float(long["typical_residual"]), 16)
    assert float(short["exponent"]) == pytest.approx(slope, rel=1e-4) and slope > 0
    assert read_result(folders[0].path)["config"]["wandb"]["group"] == "sweep"

    folders[0].path.rename("set-aside")
    with monkeypatch.context() as patch:
        patch.setattr(RunLoop, "stop_signal", 15)
        assert train("config=set-aside/config.yaml", f"out={folders[0].path}")[0] == 143
    untouched = folders[1].result.stat().st_mtime_ns
    assert sweep_main(arguments) == 0
    assert folders[1].result.stat().st_mtime_ns == untouched
    assert [row["typical_residual"] for row in summary()] == [row["typical_residual"] for row in rows]
    assert plot_main(["sweep"]) == 0 and is_drawn("sweep/figure.png")


@pytest.mark.parametrize("launcher", ["local", "submitit-local"])
def test_a_failed_cell_does_not_stop_the_others(launcher):
    Path("good.txt").write_text("2 1\n1 2 1\n")
    assert sweep_main([*COMMON, f"sweep.launcher={launcher}", "grid.problem.path=absent.txt,good.txt"]) == 1
    assert [(row["missing_cells"], row["solved_share"]) for row in summary()] == [("1", ""), ("0", "1.0")]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells a process that its parent has died")
def test_a_cell_saves_and_stops_when_its_sweep_is_killed():
    def wait_for(name, text):
        while not any(text in path.read_text() for path in Path("sweep").rglob(name)):
            assert time.monotonic() < deadline
            time.sleep(0.05)

    deadline, program = time.monotonic() + 300, "from lit_anneal.studies.cli import *; sweep_main()"
    sweep = subprocess.Popen([sys.executable, "-c", program, *COMMON, "grid.anneal.time_limit=600"])
    wait_for("metrics.csv", "energy")
    sweep.kill()
    sweep.wait()
    wait_for("*.log", "resume=")
    assert list(Path("sweep").rglob("checkpoint.npz"))


def test_a_bad_setting_is_refused_before_any_cell_runs(capsys):
    assert sweep_main([*COMMON, "grid.anneal.n_annealing=4,0"]) == 2
    assert "anneal.n_annealing=0" in capsys.readouterr().err and not Path("sweep/logs").exists()


def test_statistics():
    lengths = 2.0 ** np.arange(4, 12)
    assert fit_exponent(lengths, np.minimum(1, 1e4 * lengths**-1.7))[0] == pytest.approx(1.7)
    assert fit_exponent([1, 10, 100, 1000], [1e-2, 1e-4, 1e-10, 1e-10]) == (pytest.approx(2), None)
    assert [time_to_solution(3, share) for share in (0, 0.9, 1)] == [math.inf, pytest.approx(6), 3]


@pytest.mark.parametrize("settings", ["problem.periodic=true problem.size=4", "protocol=sqa problem.kind=sk"])
def test_a_run_is_drawn(train, settings):
    train(*settings.split(), "anneal.n_annealing=10", "out=$run$")
    assert plot_main(["$run$"]) == 0 and is_drawn("$run$/figure.png")


@pytest.mark.parametrize(
    "name", [name if name == "cells" else pytest.param(name, marks=pytest.mark.slow) for name in EXPERIMENTS]
)
def test_the_papers_experiments(train, name):
    """The paper's scale must be valid; a shrunken copy of the quick one must give a table and a figure."""
    full = EXPERIMENTS[name](Scale("paper", ROOT / "callbacks"))
    assert len({cell.name for cell in full}) == len(full)
    assert build_config(collect(full[-1].settings)).problem.instances in (1, 3, 25)
    tiny = {
        "problem.size": 4,
        "problem.instances": 1,
        "model.hidden": 3,
        "eval.samples": 8,
        "baseline.runs": 1,
    }
    tiny |= {"anneal.n_warmup": 10, "anneal.n_annealing": 32, "anneal.n_train": 1, "baseline.slices": 2}
    quick = EXPERIMENTS[name](Scale("quick", ROOT / "callbacks"))
    chosen = [
        c
        for c in quick
        if c.labels.get("anneal.n_annealing", "64") == "64" and c.labels.get("problem.seed", "1") == "1"
    ]
    cells = [Cell(cell.labels, [*cell.settings, *tiny.items()]) for cell in chosen]
    record_cells(Path(), cells, {})
    for cell in cells:
        assert train(*(f"{key}={value}" for key, value in cell.settings), f"out={cell.name}")[0] == 0
    if name in FIGURES_OF_SWEEPS:
        rows = FIGURES_OF_SWEEPS[name](Path(), Path("figure.png"))
    else:
        write_table(Path("anneals.csv"), finished_anneals(Path(), cells), cells)
        rows = FIGURES_OF_TABLES[name](read_table(Path("anneals.csv")), cells, Path("figure.png"))
        expected = [row["typical_residual"] for row in summarise(Path())]
        assert [row["typical_residual"] for row in rows] == pytest.approx(expected, rel=1e-3)
    assert len(rows) == len(cells) and is_drawn("figure.png")


@pytest.mark.parametrize("has_fingerprints", [True, False])
@pytest.mark.slow
def test_edited_files_are_noticed(capsys, has_fingerprints):
    def run(levels, weight):
        Path("own.yaml").write_text(f"protocol: sa\nanneal: {{n_annealing: {levels}}}\n")
        Path("graph.txt").write_text(f"2 1\n1 2 {weight}\n")
        sweep_main(
            ["out=s", "config=own.yaml", "problem.path=graph.txt", "grid.seed=1", "wandb.mode=disabled"]
        )
        if not has_fingerprints:  # as the first release wrote it
            record_cells(Path("s"), recorded_cells(Path("s")), {})
        (result,) = (json.loads(path.read_text()) for path in Path("s").glob("*/result.json"))
        found = result["config"]["anneal"]["n_annealing"], result["instances"][0]["best_objective"]
        assert found == (levels, weight)
        return capsys.readouterr().out

    run(5, 1)
    assert "0 to run" in run(5, 1)
    assert "have changed" in run(6, 1) and "have changed" in run(6, 2)
    assert len(list(Path("s/outdated").glob("*/result.json"))) == 2


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (b"a,one,0.5,0,0,3:1", "line 3: .* listed twice"),
        (b"a,two,nan,0,0,3:1", "line 3: .* not finite"),
        (b"a,tw\xeb,0.5,0,0,3:1", "not UTF-8"),
    ],
)
def test_a_table_that_would_bend_the_means_is_refused(tmp_path, second, message):
    header = b"cell,instance,residual_per_site,success_probability,solved,histogram"
    (path := tmp_path / "anneals.csv").write_bytes(b"\n".join([header, b"a,one,0.5,0,0,3:1", second]))
    with pytest.raises(InputError, match=message):
        read_table(path)
