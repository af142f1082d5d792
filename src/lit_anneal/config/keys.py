"""The schema as flat, dotted keys, and the conversion of a value to a key's type.

Values are converted by their key's type and never by YAML's guesses, in which `010` is 8, `no` is
False and `12e45678` is infinite.
"""

import contextlib
import dataclasses
import difflib
import numbers
import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from decimal import Decimal, InvalidOperation
from types import MappingProxyType, UnionType
from typing import Any, get_args, get_origin

from ..errors import InputError
from ..text import excerpt
from .schema import Config
from .yaml_text import Verbatim, parse_yaml

Choices = Mapping[str, Collection[str]]  # by key, for the keys whose values a higher layer lists

_BOOLEANS = {
    "true": True,
    "yes": True,
    "on": True,
    "1": True,
    "false": False,
    "no": False,
    "off": False,
    "0": False,
}
_NULLS = ("null", "None", "none", "~", "")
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


def _leaves(section: Any, prefix: str = "") -> Iterator[tuple[str, dataclasses.Field]]:
    for field in dataclasses.fields(section):
        if dataclasses.is_dataclass(field.type):
            yield from _leaves(field.type, f"{field.name}.")
        else:
            yield prefix + field.name, field


KEYS = dict(_leaves(Config))
SECTIONS = {name.split(".")[0] for name in KEYS if "." in name} | {"trainer"}


def flatten(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Nested sections as dotted keys."""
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


def _whole(value: Any) -> int:
    number = Decimal(value if isinstance(value, str) else str(value))
    if not number.is_finite() or number.adjusted() > 30 or number != number.to_integral_value():
        raise ValueError
    return int(number)


def untyped(value: Any) -> Any:
    """For keys with no declared type: whatever the text plainly is."""
    if isinstance(value, Mapping):
        return {str(name): untyped(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [untyped(item) for item in value]
    if not isinstance(value, str):
        if value is None or type(value) in (bool, int, float):
            return value
        raise ValueError
    if not isinstance(value, Verbatim):
        for number in (int, float):
            with contextlib.suppress(ValueError):
                return number(value)
        return {"true": True, "false": False, "null": None, "none": None}.get(value.lower(), value)
    return str(value)


def _converted(value: Any, kind: Any, name: str) -> Any:
    if isinstance(kind, UnionType):
        is_null = value is None or (type(value) is str and value in _NULLS)
        return None if is_null else _converted(value, get_args(kind)[0], name)
    if get_origin(kind) is list:
        if isinstance(value, str):
            value = parse_yaml(value if value.startswith("[") else f"[{value}]", name)
        if not isinstance(value, list | tuple):
            raise ValueError
        return [_converted(item, get_args(kind)[0], name) for item in value]
    if kind is str and name == "problem.columns" and type(value) is int:
        return str(value)
    if kind is Any:
        return untyped(value)
    if kind is str and isinstance(value, str | os.PathLike):
        return str(os.fspath(value))
    if kind is bool:
        return _BOOLEANS[str(value).lower()]
    if kind in (int, float) and isinstance(value, str | numbers.Real) and not isinstance(value, bool):
        return _whole(value) if kind is int else float(value)
    raise ValueError


def _check_rules(name: str, value: Any, rules: Mapping[str, Any]) -> None:
    if "choices" in rules and value not in rules["choices"]:
        raise InputError(f"{name}={excerpt(value)} is not one of: {', '.join(rules['choices'])}")
    if type(value) in (int, float):
        high = rules.get("high", _MAX_COUNT if type(value) is int else _MAX_REAL)
        low = rules.get("above", rules.get("low", -_MAX_REAL))
        if not low <= value <= high or ("above" in rules and value == low):
            bound = "above" if "above" in rules else "at least"
            raise InputError(
                f"{name}={value} is out of range: it must be {bound} {low:g} and at most {high:g}"
            )


def _trainer_value(name: str, value: Any) -> Any:
    argument = name.removeprefix("trainer.")
    if argument in _SCHEDULE_OWNED:
        raise InputError(
            f"{name}: the schedule sets a run's length; use anneal.n_annealing or anneal.time_limit"
        )
    if argument not in TRAINER_KEYS:
        raise InputError(f"{name} cannot be set; the trainer's keys are: {', '.join(TRAINER_KEYS)}")
    is_list = isinstance(value, str) and value.startswith("[")
    return untyped(parse_yaml(value, name) if is_list else value)


def _rules(name: str, choices: Choices) -> Mapping[str, Any]:
    return {**KEYS[name].metadata, **({"choices": choices[name]} if name in choices else {})}


def convert(name: str, value: Any, choices: Choices = MappingProxyType({})) -> Any:
    """The value as its key's type, checked against the key's range."""
    if name not in KEYS and not name.startswith("trainer."):
        raise unknown_name("key", name, [*KEYS, "config"])
    kind: Any = KEYS[name].type if name in KEYS else Any
    try:
        converted = _converted(value, kind, name) if name in KEYS else _trainer_value(name, value)
    except InputError:
        raise
    except (ValueError, KeyError, InvalidOperation, OverflowError):
        base = get_args(kind)[0] if isinstance(kind, UnionType) else kind
        base = get_origin(base) or base
        wanted = {
            int: "a whole number",
            float: "a number",
            bool: "true or false",
            str: "text",
            list: "a list",
        }
        raise InputError(f"{name}={excerpt(value)} is not {wanted.get(base, 'valid for this key')}") from None
    if converted is not None and name in KEYS:
        _check_rules(name, converted, _rules(name, choices))
    return converted


def describe_keys(choices: Choices) -> list[tuple[str, str, str]]:
    """(key, default, help) for --help and the manual."""
    rows = []
    for name, field in KEYS.items():
        default = "unset" if field.default in (None, dataclasses.MISSING) else str(field.default).lower()
        rules = _rules(name, choices)
        listed = f" ({', '.join(rules['choices'])})" if "choices" in rules else ""
        rows.append((name, default, rules["help"] + listed))
    return rows
