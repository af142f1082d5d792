"""Runs a neural protocol under a Lightning Trainer."""

from collections.abc import Sequence
from dataclasses import replace

import torch

from ..callbacks import AnnealingSchedule
from ..callbacks.supervision import Supervision
from ..config.schema import Config
from ..errors import RunError
from ..models.families import build_model
from ..problems.problem import Problem
from ..protocols.annealer import VariationalAnnealer
from ..protocols.data import IsingDataModule, stack_couplings
from ..protocols.evaluation import Evaluation
from ..services.outcome import Interrupted, Outcome
from ..services.supervisor import Supervisor
from .ensembles import with_ensembles
from .process_state import borrowed_globals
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
        finalists=(evaluation.finalists.kept or [module.best.spins[:, None]])[-1].cpu().numpy(),
        entropy=evaluation.residual_entropy().cpu().numpy(),
    )


def fit(
    protocol: type[VariationalAnnealer], config: Config, problems: Sequence[Problem], supervisor: Supervisor
) -> Outcome:
    train = config.train
    assert train.samples and train.lr and train.estimator
    with borrowed_globals():
        schedule, plugins = load_plugins(config)
        model = build_model(config, problems)
        clip = config.trainer.get("gradient_clip_val")
        module = protocol(model, train.samples, train.lr, config.seed, 1, clip, train.estimator)
        module.evaluation = Evaluation(model, config.eval.samples, supervisor.kept_states)
        if config.anneal.soften:
            module.evaluation.judged_by = stack_couplings(supervisor.problems)
        module.logs_metrics = bool(plugins)  # the supervisor has its own log
        supervision = Supervision(supervisor, schedule)
        trainer = build_trainer(config, supervisor, model, [schedule, *plugins, supervision])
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
            replace(_outcome(module, schedule), notes=supervision.notes), module, config, supervisor
        )
