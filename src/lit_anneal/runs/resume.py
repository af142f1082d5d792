"""What may change when a run goes on."""

from pathlib import Path
from typing import Any

from ..config.loading import config_values
from ..config.plugins import GENERATOR_KEY, Objects, generator_of, is_plugin, plugins_of
from ..config.schema import Config
from ..neural.models.family import DEFAULT_KINDS
from ..util.errors import InputError
from .engines import engine_of
from .settings import checked_config

_REMEDIES = ("train.lr", "trainer.gradient_clip_val")  # for a loss that stopped being finite


def is_incidental(key: str) -> bool:
    """Says whether a key says where and how a run executes, rather than what it computes."""
    prefixes = (
        "threads",
        "rank_timeout",
        "trainer.",
        "checkpoint.",
        "wandb.",
        "log.progress",
        "model.backend",
    )
    return key.startswith(prefixes) and key not in ("trainer.gradient_clip_val", "trainer.precision")


def accepted_overrides(stored: Config, given: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Returns the given values that take effect.

    Repeating a stored value is fine; changing the run is not.
    """
    current = config_values(stored)
    accepted = {}
    unused = engine_of(checked_config(current)).unused_keys(stored.anneal)
    for name, value in given.items():
        if is_incidental(name) or (name in _REMEDIES and value is not None):
            accepted[name] = value
        elif name in ("out", "problem.path") and value is not None:
            expected = folder if name == "out" else current[name]
            if expected is None or Path(value).resolve() != Path(expected).resolve():
                raise InputError(f"{name}={value} cannot change on resume; this run has {expected}")
        elif name == GENERATOR_KEY and is_plugin(value) and Path(value).name == Path(current[name]).name:
            continue  # the same file and function, perhaps from another folder
        elif name not in ("resume", *unused) and value not in (None, current.get(name)):
            is_default_model = (name, value) == ("model.kind", "auto") and current[
                name
            ] in DEFAULT_KINDS.values()
            had_nothing_to_cap = name == "anneal.soften" and not current[name]
            if not (is_default_model or had_nothing_to_cap):
                raise InputError(
                    f"{name}={value} cannot change on resume; this run has {name}={current.get(name)}"
                )
    checked_config(current | accepted)
    return accepted


def require_trusted_plugins(stored: Config, given: dict[str, Any], objects: Objects) -> None:
    """Refuses a plug-in that only the stored run names.

    A stored run must not choose the code that runs: a plug-in is in ./callbacks, or is named again.
    """
    for plugin in plugins_of(stored):
        plugin.require_present(objects)
        if plugin.key not in given and not plugin.is_in_callbacks:
            raise InputError(
                f"this run uses the plug-in {plugin.file}, which is outside ./callbacks; "
                f"to let it run, give {plugin.key}=... again as in the first command"
            )


def named_generator(stored: Config, given: dict[str, Any], folder: Path) -> str:
    """Returns the generator that is to make a run's functions again. Only the user may name it."""
    if not generator_of(stored.problem):
        raise InputError(f"{folder} anneals a Python function; call solve() with it again, and with resume=")
    if GENERATOR_KEY not in given:
        raise InputError(
            f"{folder} anneals a Python function, and a folder may not choose the code that runs; "
            f"to let it run, give {GENERATOR_KEY}={stored.problem.kind} again"
        )
    return given[GENERATOR_KEY]
