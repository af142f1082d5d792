"""Runs a neural protocol under a Lightning Trainer."""

from collections.abc import Sequence
from dataclasses import replace

import torch

from ..config.schema import Config
from ..config.timetable import Timetable
from ..engine.outcome import Interrupted, Outcome
from ..engine.supervisor import Supervisor
from ..problems.problem import Problem
from ..util.errors import RunError
from .callbacks import AnnealingSchedule
from .callbacks.supervision import Supervision
from .engine import NeuralEngine
from .ensembles import with_ensembles
from .hardware import hardware_of
from .models.families import build_model
from .process_state import restoring_globals
from .protocols.annealer import VariationalAnnealer
from .protocols.data import IsingDataModule, stack_couplings
from .protocols.evaluation import Evaluation
from .protocols.variants import BY_FLUCTUATIONS
from .trainer import build_trainer, load_plugins


def _outcome(module: VariationalAnnealer, schedule: AnnealingSchedule) -> Outcome:
    evaluation, model = module.evaluation, module.model
    return Outcome(
        steps=module.steps_done,
        seconds=schedule.seconds,
        best_spins=module.best.spins.cpu().numpy(),
        mean_energy=evaluation.energy.mean.cpu().numpy(),
        energies=evaluation.energies.cpu().numpy(),
        states=torch.cat(
            [torch.empty(model.instances, 0, model.n, dtype=torch.int8), *evaluation.states], 1
        ).numpy(),
        elite=(evaluation.elite.kept or [module.best.spins[:, None]])[-1].cpu().numpy(),
        entropy=evaluation.residual_entropy().cpu().numpy(),
    )


def fit(engine: NeuralEngine, config: Config, problems: Sequence[Problem], supervisor: Supervisor) -> Outcome:
    train = config.train
    assert train.samples and train.lr and train.estimator
    with restoring_globals():
        schedule, plugins = load_plugins(config.callbacks, Timetable.from_config(config.anneal))
        schedule.steps_per_batch, protocol = (
            train.steps_per_batch or 1,
            BY_FLUCTUATIONS[engine.thermal, engine.quantum],
        )
        model = build_model(config.model, config.anneal, problems, config.seed)
        clip = config.trainer.get("gradient_clip_val")
        module = protocol(model, train.samples, train.lr, config.seed, 1, clip, train.estimator)
        module.evaluation = Evaluation(model, config.eval.samples, supervisor.kept_states)
        if config.anneal.soften:
            module.evaluation.judged_by = stack_couplings(supervisor.problems)
        module.logs_metrics = bool(plugins)  # the supervisor has its own log
        supervision = Supervision(supervisor, schedule)
        prefers_cpu = engine.prefers_cpu(config, model, supervisor.threads)
        hardware, environment = hardware_of(
            config.trainer, config.model.backend, supervisor.place, prefers_cpu
        )
        trainer = build_trainer(
            config.trainer | hardware, environment, supervisor, [schedule, *plugins, supervision]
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
            if trainer.world_size > 1 and (
                "gloo" in str(error) or isinstance(error, torch.distributed.DistError)
            ):
                raise RunError("lost contact with another rank, which has probably died") from None
            raise
        return with_ensembles(
            replace(_outcome(module, schedule), notes=supervision.notes), module, config.anneal, supervisor
        )
