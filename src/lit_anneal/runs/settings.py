"""Settings, checked against the tables of protocols, formats and ansätze."""

from collections.abc import Iterable, Mapping
from typing import Any

from ..config.keys import convert, describe_keys
from ..config.loading import Setting, Values, build_config, typed_values
from ..config.schema import Config
from ..neural.models.families import FAMILIES, family_of
from ..problems.formats import FORMATS
from ..util.errors import require
from .engines import ENGINES

CHOICES = {"protocol": ENGINES.keys(), "problem.format": FORMATS.keys()}


def collect(settings: Iterable[Setting]) -> Values:
    """Typed values by dotted key, with every `config` expanded in its place. Later values win."""
    return typed_values(settings, CHOICES)


def checked_config(values: Mapping[str, Any]) -> Config:
    """The Config of these typed values, if its protocol accepts it."""
    config = build_config(values)
    engine = ENGINES[convert("protocol", config.protocol, CHOICES)]  # a later release may have stored it
    family_of(config.model.kind)
    if key := config.anneal.final_key:
        *able, last = (name for name, each in ENGINES.items() if key in each.measures)
        require(
            key in engine.measures, f"{key} needs protocol={', '.join(able)} or {last}, not {config.protocol}"
        )
    engine.check(config)
    return config


def key_table() -> list[tuple[str, str, str]]:
    """(key, default, help) for --help and the manual."""
    return describe_keys({**CHOICES, "model.kind": FAMILIES.keys()})
