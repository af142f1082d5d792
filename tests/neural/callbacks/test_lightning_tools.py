"""Lightning's own loggers and callbacks, in a user's Trainer and as plug-ins."""

import csv
import re
from pathlib import Path

import pytest
import pytorch_lightning as pl
import torch
from helpers import grid
from pytorch_lightning.callbacks import EarlyStopping, ModelCheckpoint
from pytorch_lightning.loggers import CSVLogger

import lit_anneal
from lit_anneal import CQO, RVQA, VCA, VQA, AnnealingSchedule, Frontier, IsingDataModule, RunError, Timetable

pytestmark = pytest.mark.filterwarnings("ignore")


def fit(protocol, callbacks=(), **options):
    problems = [grid(3, 3)]
    module, schedule = (
        protocol(Frontier(problems), 32),
        AnnealingSchedule(Timetable(n_warmup=0, n_annealing=12)),
    )
    options |= {"accelerator": "cpu", "enable_progress_bar": False, "log_every_n_steps": 10}
    trainer = pl.Trainer(callbacks=[schedule, *callbacks], logger=CSVLogger("logs"), **options)
    trainer.fit(module, IsingDataModule(problems))
    return trainer, module


def logged_rows():
    return list(csv.DictReader(next(Path("logs").rglob("metrics.csv")).read_text().splitlines()))


@pytest.mark.parametrize("protocol", [VCA, VQA, RVQA, CQO])
def test_a_logger_gets_the_metrics_of_logging_steps(protocol):
    trainer, module = fit(protocol, max_epochs=1)
    assert module.steps_done == 60 and [float(row["steps"]) for row in logged_rows()[:6]] == [
        10,
        20,
        30,
        40,
        50,
        60,
    ]
    assert float(trainer.callback_metrics["energy"]) == pytest.approx(float(module.last.energy.mean()))
    assert "samples: 32" in next(Path("logs").rglob("hparams.yaml")).read_text()


def test_monitoring_callbacks_act_on_the_way():
    keeper = ModelCheckpoint("kept", monitor="energy")
    _, module = fit(VCA, [keeper, EarlyStopping("energy", min_delta=1e9, patience=2)], max_epochs=-1)
    assert module.steps_done == 30 and Path(keeper.best_model_path).exists()
    assert keeper.best_model_score == pytest.approx(min(float(row["energy"]) for row in logged_rows()))


def test_they_work_as_plugins_and_a_stop_gives_a_result():
    Path("tools.py").write_text(
        "from pytorch_lightning.callbacks import EarlyStopping, ModelCheckpoint\n"
        "from pytorch_lightning.loggers import CSVLogger\n"
    )
    tools = {
        "EarlyStopping": {"monitor": "energy", "min_delta": 1e9, "patience": 1},
        "ModelCheckpoint": {"monitor": "energy"},
        "CSVLogger": {"save_dir": "logs"},
    }
    plugins = [{"file": "tools.py", "class": name, "args": arguments} for name, arguments in tools.items()]
    result = lit_anneal.solve(grid(3, 3), callbacks=plugins, n_annealing=2000, out="run")
    assert (
        re.search(r"a callback stopped the anneal \d% of the way", result.summary())
        and len(logged_rows()) == 2
    )
    assert result.instances[0].solved and len(list(Path().rglob("epoch=*.ckpt"))) == 1


def test_the_trainers_progress_key_takes_effect(train):
    assert (
        "left" not in train("problem.size=3", "anneal.n_annealing=2", "trainer.enable_progress_bar=false")[2]
    )


@pytest.mark.parametrize("exhaust", [lambda: torch.empty(2**60, dtype=torch.int8), torch.OutOfMemoryError])
def test_running_out_of_memory_says_what_to_lower(monkeypatch, exhaust):
    def step(*_):
        raise exhaust()

    monkeypatch.setattr(VCA, "training_step", step)
    with pytest.raises(RunError, match=r"out of memory; lower .*train.samples"):
        lit_anneal.solve(grid(2, 2))


def test_mps_is_refused_with_a_way_out(train):
    assert "use trainer.accelerator=cpu" in train("trainer.accelerator=mps")[2]
