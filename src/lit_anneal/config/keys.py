"""The schema as flat, dotted keys. OmegaConf converts a value to its key's type.

It is handed text, never YAML's guesses, in which `010` is 8, `no` is False and `12e45678` is infinite.
"""

import contextlib
import copy
import dataclasses
import difflib
import functools
import os
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from decimal import Decimal
from types import MappingProxyType, UnionType
from typing import Any, get_args, get_origin
from urllib.parse import unquote

from omegaconf import DictConfig, OmegaConf

from ..util.errors import InputError, require
from ..util.text import excerpt
from .plugins import GENERATOR_KEY, PLUGIN_KEYS, is_plugin
from .schema import Config
from .yaml_text import Verbatim, parse_yaml

Choices = Mapping[str, Collection[str]]  # by key, for the keys whose values a higher layer lists

_NULLS = ("null", "None", "none", "~", "")
_WANTED = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "text",
    list: "a list",
    dict: "a mapping",
}
_SHIELD = {ord(character): f"%{ord(character):02X}" for character in "%$?\\"}  # against ${...} and ???
_KEPT_SHORT_NAMES = {"args": "model.args"}  # they had this meaning before a second key took the name
_MAX_COUNT = 10**15
_MAX_REAL = 1e110

# Arguments of Lightning's Trainer that a user may set, and those that the run itself sets or rules out.
TRAINER_KEYS = (
    *("accelerator", "strategy", "devices", "num_nodes", "precision", "deterministic", "benchmark"),
    *("profiler", "detect_anomaly", "enable_model_summary", "enable_progress_bar", "log_every_n_steps"),
    *("inference_mode", "num_sanity_val_steps", "use_distributed_sampler", "sync_batchnorm"),
    "gradient_clip_val",
)
_SCHEDULE_OWNED = ("max_steps", "min_steps", "max_epochs", "min_epochs", "max_time", "limit_train_batches")


KEYS = {
    f"{top.name}.{field.name}" if field is not top else top.name: field
    for top in dataclasses.fields(Config)
    for field in (dataclasses.fields(top.type) if dataclasses.is_dataclass(top.type) else [top])
}
MAPPINGS = {name for name, field in KEYS.items() if get_origin(field.type) is dict}  # take NAME.KEY=VALUE too
SECTIONS = {name.split(".")[0] for name in KEYS if "." in name} | {"trainer"}


def keys_of(*sections: str) -> frozenset[str]:
    """Returns all the dotted keys of these sections."""
    trainer_keys = [f"trainer.{name}" for name in TRAINER_KEYS]
    return frozenset(name for name in [*KEYS, *trainer_keys] if name.partition(".")[0] in sections)


def takes_a_list(name: str) -> bool:
    kind = KEYS[name].type if name in KEYS else None
    return get_origin(get_args(kind)[0] if isinstance(kind, UnionType) else kind) is list


@functools.cache
def short_names() -> dict[str, str]:
    """Returns the keys that the last part of their name stands for in `solve`, by that part."""
    counts = Counter(name.rpartition(".")[2] for name in KEYS)
    unique = {last: name for name in KEYS if counts[last := name.rpartition(".")[2]] == 1}
    return unique | _KEPT_SHORT_NAMES


def flatten(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Returns nested sections as dotted keys."""
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        if name in SECTIONS and (isinstance(value, Mapping) or value == ""):
            flat |= {f"{name}.{inner}": item for inner, item in dict(value).items()}
        else:
            flat[name] = value
    return flat


def unknown_name(kind: str, name: str, known: Iterable[str]) -> InputError:
    known = list(known)
    close = [k for k in known if k.endswith(f".{name}")] or difflib.get_close_matches(name, known, 1)
    advice = f"did you mean {' or '.join(close)}?" if close else "--help lists them all"
    return InputError(f"unknown {kind} {excerpt(name)}; {advice}")


def map_text(value: Any, change: Callable[[str], Any]) -> Any:
    if isinstance(value, Mapping):
        return {name: map_text(item, change) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [map_text(item, change) for item in value]
    return change(value) if isinstance(value, str) else value


def _guessed(text: str) -> Any:
    if isinstance(text, Verbatim):
        return str(text)
    for number in (int, float):
        with contextlib.suppress(ValueError):
            return number(text)
    return {"true": True, "false": False, "null": None, "none": None}.get(text.lower(), text)


def _as_plain(value: Any) -> Any:
    """Turns ranges, and the arrays and numbers of NumPy, pandas and torch, into Python's own types."""
    if isinstance(value, Mapping):
        return {name: _as_plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_as_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") and not isinstance(value, type) else value


def untyped(value: Any) -> Any:
    """Reads text as whatever it plainly is, for keys with no declared type."""
    return map_text(_as_plain(value), _guessed)


@functools.cache
def _slot(kind: Any) -> DictConfig:
    return OmegaConf.structured(dataclasses.make_dataclass("Slot", [("value", kind)]))


def _spelt_out(value: Any, kind: Any, name: str) -> Any:
    """Rewrites a value in a form that OmegaConf reads rightly: it refuses `1e4` as a count, and takes `2` for
    true.
    """
    if get_origin(kind) is list:
        if isinstance(value, str):
            value = parse_yaml(value if value.startswith("[") else f"[{value}]", name)
        value = _as_plain(value)
        if not isinstance(value, list):
            raise ValueError
        return [_spelt_out(item, get_args(kind)[0], name) for item in value]
    if get_origin(kind) is dict:
        value = parse_yaml(value or "{}", name) if isinstance(value, str) else value
        return untyped({**value})
    if kind not in _WANTED:
        return untyped(value)
    if kind is str:
        return value if type(value) is int else os.fspath(value)
    if kind is bool and str(value).strip("+- ").isdigit() and str(value) not in "01":
        raise ValueError
    if kind is int and (number := Decimal(str(value))).adjusted() <= 30 and number == int(number):
        return int(number)
    return str(value)


def _typed(value: Any, kind: Any, name: str) -> Any:
    slot = copy.deepcopy(_slot(kind))
    OmegaConf.update(
        slot,
        "value",
        map_text(_spelt_out(value, kind, name), lambda text: text.translate(_SHIELD)),
        merge=False,
    )
    return map_text(OmegaConf.to_container(slot), unquote)["value"]


def _check_rules(name: str, value: Any, rules: Mapping[str, Any]) -> None:
    is_users_code = name in (*PLUGIN_KEYS, GENERATOR_KEY) and is_plugin(value)
    if "choices" in rules and value not in rules["choices"] and not is_users_code:
        raise InputError(f"{name}={excerpt(value)} is not one of: {', '.join(rules['choices'])}")
    if type(value) in (int, float):
        high = rules.get("high", _MAX_COUNT if type(value) is int else _MAX_REAL)
        low = rules.get("above", rules.get("low", -_MAX_REAL))
        if not low <= value <= high or ("above" in rules and value == low):
            bound = "above" if "above" in rules else "at least"
            advice = f"; {rules['if_negative']}" if value < 0 and "if_negative" in rules else ""
            raise InputError(
                f"{name}={value} is out of range: it must be {bound} {low:g} and at most {high:g}{advice}"
            )


def _check_trainer_key(name: str) -> None:
    argument = name.removeprefix("trainer.")
    advice = "use anneal.n_annealing or anneal.time_limit"
    require(argument not in _SCHEDULE_OWNED, f"{name}: the schedule sets a run's length; {advice}")
    require(
        argument in TRAINER_KEYS, f"{name} cannot be set; the trainer's keys are: {', '.join(TRAINER_KEYS)}"
    )


def _rules(name: str, choices: Choices) -> Mapping[str, Any]:
    return {**KEYS[name].metadata, **({"choices": choices[name]} if name in choices else {})}


def convert(name: str, value: Any, choices: Choices = MappingProxyType({})) -> Any:
    """Returns the value as its key's type, checked against the key's range."""
    if name.rpartition(".")[0] in MAPPINGS:
        if name.startswith("trainer."):
            _check_trainer_key(name)
        value = parse_yaml(value, name) if isinstance(value, str) and value.startswith("[") else value
    elif name not in KEYS:
        raise unknown_name("key", name, [*KEYS, "config"])
    require(name != "trainer", "set the trainer's keys one by one, as in trainer.devices=2")
    kind: Any = KEYS[name].type if name in KEYS else Any
    if isinstance(kind, UnionType):
        if value is None or (type(value) is str and value in _NULLS):
            return None
        kind = get_args(kind)[0]
    try:
        converted = _typed(value, kind, name)
    except InputError:
        raise
    except (ValueError, TypeError, ArithmeticError):
        wanted = _WANTED.get(get_origin(kind) or kind, "valid for this key")
        raise InputError(f"{name}={excerpt(value)} is not {wanted}") from None
    if name in KEYS:
        _check_rules(name, converted, _rules(name, choices))
    return converted


def describe_keys(choices: Choices) -> list[tuple[str, str, str]]:
    """Returns (key, default, help) for --help and the manual."""
    rows = []
    for name, field in KEYS.items():
        default = "unset" if field.default in (None, dataclasses.MISSING) else str(field.default).lower()
        rules = _rules(name, choices)
        listed = f" ({', '.join(rules['choices'])})" if "choices" in rules else ""
        rows.append((name, default, rules["help"] + listed))
    return rows
