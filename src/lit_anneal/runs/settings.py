"""Settings, checked against the tables of protocols, formats, estimators and ansätze."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from types import MappingProxyType
from typing import Any

from ..config.keys import describe_keys
from ..config.loading import Setting, Values, build_config, typed_values
from ..config.plugins import Objects
from ..config.schema import QUANTUM_KINDS, Config
from ..neural.engine import NeuralEngine
from ..neural.estimators import ESTIMATORS
from ..neural.models.families import FAMILIES, family_of
from ..neural.models.family import default_kind
from ..problems.formats import FORMATS
from ..problems.problem import Problem
from ..util.errors import InputError, require
from .engines import ENGINES, engine_of, protocols_that
from .hamiltonians import hamiltonian_values

CHOICES = {"protocol": ENGINES.keys(), "problem.format": FORMATS.keys(), "train.estimator": ESTIMATORS.keys()}


def _base_protocol(objects: Objects, protocol: str) -> str:
    """Names the built-in protocol that has the same fluctuations as a user's class."""
    from ..neural.plugins import users_protocol  # it imports torch

    module_class = users_protocol(protocol, objects).module_class
    wanted = (module_class.thermal, module_class.quantum)
    return protocols_that(
        lambda each: isinstance(each, NeuralEngine) and (each.thermal, each.quantum) == wanted
    )[0]


def collect(settings: Iterable[Setting], objects: Objects = MappingProxyType({})) -> Values:
    """Returns typed values by dotted key, with every `config` expanded in its place. Later values win."""
    return typed_values(settings, CHOICES, partial(_base_protocol, objects))


def values_for(problems: Sequence[Problem], values: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the values that follow from a user's own problems, of which the settings say nothing."""
    following: dict[str, Any] = {}
    quantum = [each for each in problems if each.operator is not None]
    require(
        len(quantum) in (0, len(problems)), "a list cannot mix quantum Hamiltonians with classical problems"
    )
    if quantum:
        following |= hamiltonian_values(values, any(each.has_flips for each in problems))
    usual = {*map(default_kind, problems)}
    if values.get("model.kind", "auto") == "auto" and len(usual) == 1 and usual != {"frontier"}:
        following["model.kind"] = usual.pop()  # so that its own keys are not called ignored
    return following


def checked_config(values: Mapping[str, Any]) -> Config:
    """Returns the Config of these typed values, if its protocol accepts it."""
    if values.get("problem.kind") in QUANTUM_KINDS and not values.get("problem.path"):
        values = {**values, **hamiltonian_values(values, has_flips=True)}
    if values.get("problem.driver"):
        values = {"protocol": "vqa", **values}
    config = build_config(values)
    engine = engine_of(config)
    family_of(config.model.kind)
    goal = config.anneal.goal
    if not goal.is_optimum and goal.control not in engine.measures_at:
        *able, last = protocols_that(lambda each: goal.control in each.measures_at)
        raise InputError(f"{goal.key} needs protocol={', '.join(able)} or {last}, not {config.protocol}")
    engine.check(config)
    return config


def key_table() -> list[tuple[str, str, str]]:
    """Returns (key, default, help) for --help and the manual."""
    return describe_keys({**CHOICES, "model.kind": FAMILIES.keys()})
