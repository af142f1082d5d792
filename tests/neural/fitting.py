"""A fit in a user's own Trainer."""

import pytorch_lightning as pl

from lit_anneal import RNN, AnnealingSchedule, Frontier, IsingDataModule


def build(kind, problems, **options):
    return Frontier(problems) if kind == "frontier" else RNN(problems, kind, 12, **options)


def fit(module, problems, timetable, *callbacks, steps_per_batch=1, resume=None, **options):
    quiet = dict.fromkeys(
        ("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"), False
    )
    schedule = AnnealingSchedule(timetable, steps_per_batch)
    trainer = pl.Trainer(
        accelerator="cpu", callbacks=[schedule, *callbacks], **quiet | {"max_epochs": -1} | options
    )
    data = problems if isinstance(problems, IsingDataModule) else IsingDataModule(problems)
    trainer.fit(module, data, ckpt_path=resume)
    return module
