"""Warns of keys that the user set and that can have no effect."""

from collections.abc import Collection
from dataclasses import fields

from ..config.keys import KEYS
from ..config.plugins import is_plugin
from ..config.schema import GRAPH_KINDS, LATTICE_KINDS, QUANTUM_KINDS, Config
from ..problems.formats import ReadOptions
from ..util.errors import warn
from .engines import engine_of

_FOR_ANY_PROBLEM = {
    "problem.sense",
    "problem.best_known",
    "problem.path",
    "problem.states",
    "problem.task",
    "problem.composition",
    "problem.driver",
}
_FILE_KEYS = {f"problem.{field.name}" for field in fields(ReadOptions)} - _FOR_ANY_PROBLEM
_GENERATOR_KEYS = {name for name in KEYS if name.startswith("problem.")} - _FILE_KEYS - _FOR_ANY_PROBLEM
_FOR_USERS_GENERATOR = {f"problem.{name}" for name in ("kind", "args", "size", "seed", "instances")}
_KINDS_BY_KEY = {
    "problem.dim": ("ea", *QUANTUM_KINDS),
    "problem.lattice": ("ea", *QUANTUM_KINDS),
    "problem.sides": ("ea", *QUANTUM_KINDS),
    "problem.periodic": LATTICE_KINDS,
    "problem.j2": ("chain", "ea", "heisenberg"),
    "problem.decay": ("chain", "ea", "heisenberg"),
    "problem.anisotropy": ("heisenberg",),
    "problem.blockade": ("rydberg",),
    "problem.detuning": ("rydberg",),
    "problem.couplings": ("chain", "ea", "sk", "pspin", "heisenberg"),
    "problem.order": ("pspin", "ksat"),
    "problem.density": ("pspin", "ksat", "ba"),
    "problem.max_size": GRAPH_KINDS,
    "problem.probability": ("er",),
    "problem.cliques": ("rb",),
    "problem.clique_size": ("rb",),
    "problem.alpha": ("wishart",),
    "problem.hide_planted": ("wishart",),
}


def _reason(name: str, config: Config, is_given: bool) -> str | None:
    engine = engine_of(config)
    problem = config.problem
    if name in _GENERATOR_KEYS and (is_given or problem.path):
        return "it applies to generated problems only"
    if name in _FILE_KEYS and not problem.path:
        return "it applies to reading a file" + ("; pass it to load()" if is_given else "")
    if is_plugin(problem.kind) and name in _GENERATOR_KEYS - _FOR_USERS_GENERATOR:
        return "your function gets only the size, the seed and problem.args"
    if name == "problem.args" and not is_plugin(problem.kind):
        return "it needs problem.kind=FILE.py:function"
    if problem.kind not in _KINDS_BY_KEY.get(name, (problem.kind,)):
        return f"it does not apply to problem.kind={problem.kind}"
    if name == "problem.dim" and problem.sides:
        return "problem.sides sets the dimensions"
    if not engine.reads(name, config) or engine.unused_keys(config.anneal).get(name) == 0:
        model = "frontier" if config.model.kind == "auto" else config.model.kind
        is_the_models = engine.trains_model and name.startswith("model.")
        return "it does not apply to " + (
            f"model.kind={model}" if is_the_models else f"protocol={config.protocol}"
        )
    if name == "train.scheduler_args" and config.train.scheduler is None:
        return "it needs train.scheduler"
    if name in engine.unused_keys(config.anneal):
        return "anneal.time_limit sets the length"
    if name == "anneal.final_ratio" and config.anneal.schedule != "geometric":
        return "it needs anneal.schedule=geometric"
    return None


def warn_of_ignored(chosen: Collection[str], config: Config, is_given: bool) -> None:
    """Warns of each chosen key that has no effect.

    `is_given` says that the problem came from Python, and not from the settings.
    """
    for name in sorted(chosen):
        if reason := _reason(name, config, is_given):
            warn(f"{name} is ignored: {reason}")
