"""From presets, files and `key=value` arguments to a checked Config."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from ..util.errors import InputError, require, warn
from ..util.text import excerpt
from .files import Layers, presets, read_config
from .keys import KEYS, MAPPINGS, Choices, convert, flatten, map_text, short_names
from .plugins import is_plugin
from .schema import Config
from .validation import check_config
from .yaml_text import Verbatim

Setting = tuple[str, Any]

_NEVER_EMPTY = ("problem.path", "resume")  # left unset, either would quietly start another job
_STORED_KEYS = {"protocol", "resume", "out", "baseline.slices", "eval.samples"}  # only a run writes them all
_FLUCTUATIONS = ("anneal.temperature", "anneal.field")


def split_arguments(arguments: Iterable[str]) -> list[Setting]:
    settings = []
    for argument in arguments:
        name, equals, value = argument.removeprefix("--").lstrip("+").partition("=")  # Hydra adds keys with +
        if not equals:
            raise InputError(f"expected key=value, not {excerpt(argument)}; --help lists the keys")
        settings.append((name, value))
    return settings


class Values(dict[str, Any]):
    """Holds typed values by dotted key.

    `chosen` are the keys that the user set, not a preset or a stored run.
    """

    chosen: frozenset[str] = frozenset()


def _direct_layer(name: str, value: Any, choices: Choices) -> Layers:
    if isinstance(value, str) and not value.strip() and name in KEYS:
        require(name not in _NEVER_EMPTY, f"{name}= is empty; is a shell variable unset?")
        if convert(name, value, choices) is None:
            warn(f"{name}= is empty, so it is left unset")
    return {None: {name: convert(name, value, choices)}}


def typed_values(settings: Iterable[Setting], choices: Choices, base_of: Callable[[str], str]) -> Values:
    """Expands every `config` in its place, and lets later values win.

    `base_of` names the built-in protocol that a user's class extends.
    """
    sources: list[tuple[str | Path, Layers]] = []  # each is a key, or a config file
    for name, value in settings:
        if name == "config":
            sources += read_config(str(value), choices)
        else:
            sources.append((name, _direct_layer(name, value, choices)))
    protocol = Config.protocol
    for _, layer in sources:
        protocol = layer[None].get("protocol", protocol)
    base = base_of(protocol) if is_plugin(protocol) else None
    values = Values()
    chosen = set()
    for source, layer in sources:
        expanded = layer[None] | layer.get(base or protocol, {})
        if isinstance(source, str):
            chosen.add(source)
        elif expanded.keys() >= _STORED_KEYS:
            if expanded["protocol"] != protocol:  # a run stores 0 for the fluctuation that it does not use
                expanded = {key: v for key, v in expanded.items() if v or key not in _FLUCTUATIONS}
        elif source.resolve() not in presets().values():
            chosen |= {
                key for key, value in expanded.items() if key not in KEYS or value != KEYS[key].default
            }
        for key, value in expanded.items():
            mapping, _, entry = key.rpartition(".")
            if mapping in MAPPINGS - {"trainer"}:
                chosen = chosen - {key} | {mapping}
                key = mapping
                value = values.get(mapping, {}) | {entry: value}
            values[key] = value
    if base or "base_protocol" in values:
        values["base_protocol"] = base
    values.chosen = frozenset(name for name in chosen if values[name] not in (None, [], {}))
    return values


def build_config(values: Mapping[str, Any], base: Config | None = None) -> Config:
    """Returns the `base`, or else the schema's defaults, with these typed values."""
    config = base or Config()
    for name, value in values.items():
        section, _, key = name.rpartition(".")
        if section:
            old = getattr(config, section)
            value = old | {key: value} if isinstance(old, dict) else dataclasses.replace(old, **{key: value})
        config = dataclasses.replace(config, **{section or key: value})
    check_config(config)
    return config


def config_values(config: Config) -> dict[str, Any]:
    return flatten(dataclasses.asdict(config))


def config_from_stored(stored: Mapping[str, Any], is_typed: bool = True) -> Config:
    """Returns the Config that `dataclasses.asdict` once wrote; keys added since then take their defaults."""
    values = flatten(map_text(stored, Verbatim) if is_typed else stored)
    return build_config({name: convert(name, value) for name, value in values.items()})


def settings_from_options(options: Mapping[str, Any]) -> list[Setting]:
    """Reads Python keywords, which are dotted keys, sections as dicts, or the last part of a key where that
    is unique.
    """
    ordered = sorted(flatten(options).items(), key=lambda item: item[0] != "config")
    return [(name if name in KEYS else short_names().get(name, name), value) for name, value in ordered]
