"""Weights & Biases, under the same names for every protocol. No failure here may end an anneal."""

import contextlib
import netrc
import os
import secrets
from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any
from urllib.parse import urlparse

import numpy as np

from ..config.schema import Config
from .folder import RunFolder
from .outcome import histogram_of
from .result import Result

_TIMEOUT_SECONDS = 30
_CURVES = ("energy", "free_energy", "entropy", "variance_per_spin")


def is_logged_in() -> bool:
    """Looks where `wandb login` leaves its key, without the client, which might prompt."""
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    host = urlparse(os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")).netloc
    for path in [os.environ["NETRC"]] if "NETRC" in os.environ else ["~/.netrc", "~/_netrc"]:
        with contextlib.suppress(OSError, netrc.NetrcParseError):
            return host in netrc.netrc(os.path.expanduser(path)).hosts
    return False


def choose_mode(asked: str | None, say: Callable[[str], None]) -> str:
    mode = asked or os.environ.get("WANDB_MODE")
    if mode in ("offline", "disabled"):
        return mode
    if is_logged_in():
        return "online"
    say("W&B is logging offline; run `wandb login` to track online, or set wandb.mode=disabled")
    return "offline"


def _run_id(folder: RunFolder) -> str:
    """The same across resumes. A W&B sweep agent supplies its own."""
    path = folder.path / "wandb_id"
    if not (path.exists() and path.read_text().strip()):
        path.write_text(os.environ.get("WANDB_RUN_ID") or secrets.token_hex(6))
    return path.read_text().strip()


class Tracker:
    def __init__(self, config: Config, folder: RunFolder | None, say: Callable[[str], None]) -> None:
        self.folder, self.say = folder, say
        self.run: Any = None
        mode = choose_mode(config.wandb.mode, say) if folder else "disabled"
        for attempt in {"online": ("online", "offline"), "offline": ("offline",)}.get(mode, ()):
            if self.run is None and folder:
                with self._tolerant("logging offline" if attempt == "online" else "going on without it"):
                    self.run = self._start(config, folder, attempt)

    @contextlib.contextmanager
    def _tolerant(self, consequence: str = "going on without it") -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.run = None
            self.say(f"W&B failed ({str(error).strip().partition(chr(10))[0]}); {consequence}")

    @staticmethod
    def _start(config: Config, folder: RunFolder, mode: str) -> Any:
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        import wandb

        waits = {"init_timeout", "login_timeout", "finish_timeout"} & wandb.Settings.model_fields.keys()
        patience = dict.fromkeys(waits, _TIMEOUT_SECONDS)
        naming: dict[str, Any] = asdict(config.wandb) | {
            "name": config.wandb.name or folder.path.resolve().name,
            "mode": mode,
        }
        run = wandb.init(
            id=_run_id(folder),
            resume="allow" if mode == "online" else None,
            dir=folder.path,
            config=asdict(config),
            reinit="create_new",
            settings=wandb.Settings(silent=True, console="off", disable_git=True, **patience),
            **naming,
        )
        # W&B's own step starts again at 0 when an offline run resumes.
        run.define_metric("*", step_metric="step")
        run.define_metric("by_temperature/*", step_metric="temperature")
        run.define_metric("by_field/*", step_metric="field")
        run.define_metric("by_seconds/*", step_metric="seconds")
        return run

    def log(self, row: dict[str, float]) -> None:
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
        summary["typical_residual_per_site"] = result.typical_residual_per_site
        for name in ("best_objective", "best_energy", "mean_energy", "residual_per_site", "entropy"):
            values = [getattr(instance, name) for instance in result.instances]
            summary[name] = None if None in values else float(np.mean(values))
        if len(result.instances) == 1:
            only = result.instances[0]
            summary |= {"feasible": only.feasible, "solution_count": only.solution_count}
            summary |= {f"thermal/{name}": value for name, value in (only.thermal or {}).items()}
        with self._tolerant():
            histogram = wandb.Histogram(np_histogram=histogram_of(np.concatenate(energies)))
            self.run.log({"step": result.steps, "final_energy_histogram": histogram})
            self.run.summary.update({name: value for name, value in summary.items() if value is not None})
            artifact = wandb.Artifact(f"solution-{self.run.id}", type="solution")
            for path in (self.folder.solution, self.folder.result):
                # Finished files never change, so W&B need not stage a copy in the user's home.
                artifact.add_file(str(path), policy="immutable", skip_cache=True)
            self.run.log_artifact(artifact)

    def close(self, exit_code: int) -> None:
        if self.run is not None:
            with self._tolerant("its log may be incomplete"):
                self.run.finish(exit_code=exit_code)
