"""From presets, files and `key=value` arguments to a checked Config."""

import dataclasses
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from ..util.decoding import decode, read_bytes
from ..util.errors import InputError, require, warn
from ..util.text import excerpt
from .keys import KEYS, MAPPINGS, Choices, convert, flatten, map_text, unknown_name
from .plugins import is_plugin
from .schema import Config
from .validation import check_config
from .yaml_text import Verbatim, parse_yaml

Setting = tuple[str, Any]
Layers = dict[str | None, dict[str, Any]]

_NEVER_EMPTY = ("problem.path", "resume")  # left unset, either would quietly start another job
_STORED_KEYS = {"protocol", "resume", "out", "baseline.slices", "eval.samples"}  # only a run writes them all
_FLUCTUATIONS = ("anneal.temperature", "anneal.field")


def presets() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    folder = package / "presets" if (package / "presets").is_dir() else package.parents[1] / "configs"
    return {
        path.relative_to(folder).with_suffix("").as_posix(): path for path in sorted(folder.rglob("*.yaml"))
    }


def split_arguments(arguments: Iterable[str]) -> list[Setting]:
    settings = []
    for argument in arguments:
        name, equals, value = argument.removeprefix("--").partition("=")
        if not equals:
            raise InputError(f"expected key=value, not {excerpt(argument)}; --help lists the keys")
        settings.append((name, value))
    return settings


def _read_config_file(name: str, choices: Choices) -> Layers:
    """Returns the file's settings under None, and those of its `per_protocol` section under each protocol."""
    known = presets()
    path = Path(name) if Path(name).is_file() else known.get(name.removesuffix(".yaml"))
    if path is None:
        raise InputError(f"config={excerpt(name)} is neither a file nor a preset: {', '.join(known)}")
    text, notes = decode(path, read_bytes(path), None)
    for note in notes:
        warn(f"{path}: {note}")
    if garbled := re.search(r"(?m)^[^#\n]*\ufffd", text):
        line = text.count("\n", 0, garbled.end()) + 1
        raise InputError(f"{path}, line {line}: this is not valid UTF-8, though the rest is")
    content = parse_yaml(text, str(path)) or {}
    special = content.pop("per_protocol", {}) if isinstance(content, dict) else None
    if not isinstance(special, dict) or not all(isinstance(layer, dict) for layer in special.values()):
        raise InputError(f"{path}: expected a mapping of keys to values")
    try:
        for protocol in special.keys() - set(choices["protocol"]):
            raise unknown_name("protocol", str(protocol), choices["protocol"])
        layers = {None: content, **special}
        return {
            p: {str(k): convert(str(k), v, choices) for k, v in flatten(layer).items()}
            for p, layer in layers.items()
        }
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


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
    settings = list(settings)
    layers = [
        _read_config_file(str(value), choices) if name == "config" else _direct_layer(name, value, choices)
        for name, value in settings
    ]
    protocol = Config.protocol
    for layer in layers:
        protocol = layer[None].get("protocol", protocol)
    base = base_of(protocol) if is_plugin(protocol) else None
    values = Values()
    chosen = set()
    for (name, source), layer in zip(settings, layers):
        expanded = layer[None] | layer.get(base or protocol, {})
        if name != "config":
            chosen.add(name)
        elif expanded.keys() >= _STORED_KEYS:
            if expanded["protocol"] != protocol:  # a run stores 0 for the fluctuation that it does not use
                expanded = {key: v for key, v in expanded.items() if v or key not in _FLUCTUATIONS}
        elif Path(source).is_file() and Path(source).resolve() not in presets().values():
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
    settings = []
    for name, value in sorted(flatten(options).items(), key=lambda item: item[0] != "config"):
        matches = [key for key in KEYS if key.endswith(f".{name}")]
        is_short = name not in KEYS and len(matches) == 1
        settings.append((matches[0] if is_short else name, value))
    return settings
