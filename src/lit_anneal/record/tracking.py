"""Weights & Biases, under the same names for every protocol. No failure here may end an anneal."""

import contextlib
import os
import secrets
from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from ..config.schema import Config
from ..util.errors import InputError
from .folder import RunFolder
from .result import Result, histogram_of
from .wandb_client import choose_mode, client_settings

_TIMEOUT_SECONDS = 30
_BRIEF_SECONDS = 30  # a run that is over sooner is not worth tracking, and gets no hint about logging in
_CURVES = ("energy", "free_energy", "entropy", "variance_per_spin")


def _run_id(folder: RunFolder) -> str:
    """Returns W&B's id, which is the same across resumes. A W&B sweep agent supplies its own."""
    path = folder.path / "wandb_id"
    if not (path.exists() and path.read_text().strip()):
        path.write_text(os.environ.get("WANDB_RUN_ID") or secrets.token_hex(6))
    return path.read_text().strip()


class Tracker:
    def __init__(self, config: Config, folder: RunFolder | None, say: Callable[[str], None]) -> None:
        self.folder = folder
        self.say = say
        self.run: Any = None  # None again after a failure
        self._started: Any = None
        self._hints: list[str] = []
        # The variable outranks the client's files, so this spares its import.
        if folder is None or (config.wandb.mode or os.environ.get("WANDB_MODE")) == "disabled":
            return
        mode = "disabled"
        with self._tolerant():
            settings = client_settings(config.wandb)
            is_asked_for = config.wandb.mode or os.environ.get("WANDB_MODE")
            mode = choose_mode(config.wandb.mode, settings, say if is_asked_for else self._hints.append)
        for attempt in {"disabled": (), "offline": ("offline",)}.get(mode, (mode, "offline")):
            if self.run is None:
                with self._tolerant("going on without it" if attempt == "offline" else "logging offline"):
                    self.run = self._started = self._start(config, folder, attempt, settings)

    @contextlib.contextmanager
    def _tolerant(self, consequence: str = "going on without it") -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            self.run = None
            self.say(f"W&B failed ({str(error).strip().partition(chr(10))[0]}); {consequence}")

    @staticmethod
    def _start(config: Config, folder: RunFolder, mode: str, client_defaults: Any) -> Any:
        """Starts the W&B run. Only an explicit key wins over the `client_defaults`."""
        import wandb

        waits = {"init_timeout", "login_timeout", "finish_timeout"} & wandb.Settings.model_fields.keys()
        ours = {"silent": True, "console": "off", "disable_git": True} | dict.fromkeys(
            waits, _TIMEOUT_SECONDS
        )
        chosen = getattr(client_defaults, "model_fields_set", ())  # by a variable or a settings file
        naming: dict[str, Any] = {name: value for name, value in asdict(config.wandb).items() if value} | {
            "mode": mode
        }
        naming.setdefault("project", client_defaults.project or "lit_anneal")
        naming.setdefault("name", client_defaults.run_name or folder.path.resolve().name)
        run = wandb.init(
            id=_run_id(folder),
            resume="allow" if mode == "online" else None,
            dir=os.environ.get("WANDB_DIR") or folder.path.resolve(),
            config=asdict(config),
            reinit="create_new",
            settings=wandb.Settings(**{name: value for name, value in ours.items() if name not in chosen}),
            **naming,
        )
        # W&B's own step starts again at 0 when an offline run resumes.
        run.define_metric("*", step_metric="step")
        run.define_metric("by_temperature/*", step_metric="temperature")
        run.define_metric("by_field/*", step_metric="field")
        run.define_metric("by_seconds/*", step_metric="seconds")
        return run

    def log(self, row: dict[str, float]) -> None:
        if self._hints and row["seconds"] > _BRIEF_SECONDS:
            self.say(self._hints.pop())
        if self.run is not None:
            axis = "by_field" if row["field"] else "by_temperature"
            with self._tolerant():
                self.run.log(
                    row
                    | {f"by_seconds/{name}": row[name] for name in ["best_energy"] if name in row}
                    | {f"{axis}/{name}": row[name] for name in _CURVES if name in row}
                )

    def summarise(self, result: Result, energies: list[np.ndarray]) -> None:
        if self.run is None or self.folder is None:
            return
        import wandb

        summary: dict[str, Any] = {"steps": result.steps, "anneal_seconds": result.anneal_seconds}
        summary["step_kind"] = result.step_kind
        summary["typical_residual_per_site"] = result.typical_residual_per_site
        for name in ("best_objective", "best_energy", "mean_energy", "residual_per_site", "entropy"):
            values = [getattr(instance, name) for instance in result.instances]
            summary[name] = None if None in values else float(np.mean(values))
        if len(result.instances) == 1:
            only = result.instances[0]
            summary |= {
                name: getattr(only, name)
                for name in ("feasible", "solution_count", "status", "bound", "gap", "found_by")
            }
            for kind in ("thermal", "quantum"):
                summary |= {f"{kind}/{name}": value for name, value in (getattr(only, kind) or {}).items()}
        with self._tolerant():
            histogram = wandb.Histogram(np_histogram=histogram_of(np.concatenate(energies)))
            self.run.log({"step": result.steps, "final_energy_histogram": histogram})
            self.run.summary.update({name: value for name, value in summary.items() if value is not None})
            artifact = wandb.Artifact(f"solution-{self.run.id}", type="solution")
            for path in (self.folder.solution, self.folder.result):
                # Finished files never change, so W&B need not stage a copy in the user's home.
                artifact.add_file(str(path.resolve()), policy="immutable", skip_cache=True)
            self.run.log_artifact(artifact)

    def close(self, exit_code: int) -> None:
        if self._started is not None:  # after a failure too, or what was logged before it would be lost
            with self._tolerant("its log may be incomplete"):
                self._started.finish(exit_code=exit_code)
