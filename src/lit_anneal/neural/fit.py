"""Runs a neural protocol under a Lightning Trainer."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import torch

from ..baselines.population import Populations
from ..config.schema import Config
from ..config.timetable import Timetable
from ..engine.outcome import Interrupted, Outcome
from ..engine.supervisor import Supervisor
from ..problems.problem import Problem
from ..thermal.observables import Observer
from ..util.errors import RunError
from .callbacks.supervision import Supervision
from .engine import FINAL_SAMPLES, NeuralEngine
from .hardware import hardware_of, is_lost_contact
from .models.families import build_model
from .models.family import Start
from .models.frontier.defaults import width_floor
from .optimizers import optimizer_of, scheduler_of
from .outcome import outcome_of
from .process_state import restoring_globals
from .protocols.annealer import VariationalAnnealer
from .protocols.data import IsingDataModule, batch_of
from .protocols.evaluation import Evaluation
from .protocols.field import TransverseField
from .protocols.ground_state import GroundStateSampler
from .protocols.importance import ImportanceSampler
from .protocols.teacher import Teacher
from .protocols.variants import BY_FLUCTUATIONS
from .trained import start_from
from .trainer import Process, build_trainer, load_callbacks


def _module(
    engine: NeuralEngine, config: Config, problems: Sequence[Problem], supervisor: Supervisor
) -> VariationalAnnealer:
    train, anneal, objects = config.train, config.anneal, supervisor.context.objects
    assert train.samples and train.lr and train.estimator
    model = build_model(config.model, problems, Start(config.seed, anneal, objects))
    if config.model.init_from and not supervisor.resume_from:
        start_from(model, Path(config.model.init_from))
    steps = None if anneal.time_limit else Timetable.from_config(anneal).steps_per_anneal
    module = BY_FLUCTUATIONS[engine.thermal, engine.quantum](
        model,
        train.samples,
        train.lr,
        config.seed,
        gradient_clip=config.trainer.get("gradient_clip_val"),
        estimator=train.estimator,
        optimizer=optimizer_of(train, objects),
        scheduler=scheduler_of(train, steps, objects),
        transverse_field=TransverseField(anneal.site_fields) if anneal.site_fields else None,
    )
    least = max(config.eval.samples or 1, supervisor.kept_states)
    module.evaluation = Evaluation(
        model, config.eval.samples or max(least, FINAL_SAMPLES), supervisor.kept_states, least
    )
    if stops := Timetable.from_config(anneal).stops:
        observers = [Observer(each, supervisor.context.observables) for each in problems]
        module.importance, module.ground_state = ImportanceSampler(observers), GroundStateSampler(observers)
    if (own := config.population).teach and any(each.numel() for each in model.parameters()):
        populations = Populations(
            problems, own.members or 1, own.count or 1, config.seed, supervisor.threads, stops
        )
        module.teacher = Teacher(populations, stops, None if anneal.time_limit else own.sweeps)
    module.evaluation.judged_by = batch_of(supervisor.problems) if anneal.soften else None
    return module


def fit(engine: NeuralEngine, config: Config, problems: Sequence[Problem], supervisor: Supervisor) -> Outcome:
    with restoring_globals():
        module = _module(engine, config, problems, supervisor)
        timetable = Timetable.from_config(config.anneal)
        timetable = replace(timetable, time_limit=supervisor.time_left(timetable.time_limit))
        schedule, plugins = load_callbacks(config.callbacks, timetable, supervisor.context.objects)
        schedule.steps_per_batch = config.train.steps_per_batch or 1
        supervision = Supervision(supervisor, schedule)
        module.logs_metrics = bool(plugins)  # the supervisor has its own log
        process = Process(supervisor.threads, config.threads is not None)
        prefers_cpu = engine.prefers_cpu(config, module.model, supervisor.threads)
        hardware, environment = hardware_of(
            config.trainer, config.model.backend, supervisor.place, prefers_cpu, config.rank_timeout
        )
        trainer = build_trainer(
            config.trainer | hardware, environment, supervisor, [process, schedule, *plugins, supervision]
        )
        try:
            trainer.fit(
                module, IsingDataModule(problems), ckpt_path=supervisor.resume_from, weights_only=True
            )
        except SystemExit as error:
            if isinstance(error.__context__, KeyboardInterrupt):  # Lightning would end a notebook's kernel
                raise error.__context__ from None
            raise
        except RunError as error:
            raise Interrupted(str(error), module.best.spins.cpu().numpy()) from None
        except torch.OutOfMemoryError:
            raise MemoryError from None
        except RuntimeError as error:
            if "can't allocate memory" in str(error):  # on the CPU, torch has no type for it
                raise MemoryError from None
            if trainer.world_size > 1 and is_lost_contact(error):
                raise RunError("lost contact with another rank, which has died or hung") from None
            raise
        module.model.to(trainer.strategy.root_device)  # Lightning has moved it to the CPU
        coldest = width_floor(config.anneal, supervisor.problems)
        return outcome_of(module, supervisor.problems, schedule.seconds, coldest, supervision.notes)
