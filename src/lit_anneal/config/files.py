"""Config files and presets, with the files that their `defaults:` include."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..util.decoding import decode, read_bytes
from ..util.errors import InputError, require, warn
from ..util.text import excerpt
from .keys import SECTIONS, Choices, convert, flatten, unknown_name
from .yaml_text import parse_yaml

Layers = dict[str | None, dict[str, Any]]  # a file's settings under None, and its `per_protocol` sections

_SELF = "_self_"
_MOST_FILES = 200  # files that include each other twice would otherwise expand without bound


def presets() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    folder = package / "presets" if (package / "presets").is_dir() else package.parents[1] / "configs"
    return {
        path.relative_to(folder).with_suffix("").as_posix(): path for path in sorted(folder.rglob("*.yaml"))
    }


def _text_of(path: Path) -> str:
    text, notes = decode(path, read_bytes(path), None)
    for note in notes:
        warn(f"{path}: {note}")
    if garbled := re.search(r"(?m)^[^#\n]*\ufffd", text):
        line = text.count("\n", 0, garbled.end()) + 1
        raise InputError(f"{path}, line {line}: this is not valid UTF-8, though the rest is")
    return text


def _layers(content: dict[str, Any], path: Path, choices: Choices) -> Layers:
    special = content.pop("per_protocol", {})
    if not isinstance(special, dict) or not all(isinstance(layer, dict) for layer in special.values()):
        raise InputError(f"{path}: expected a mapping of keys to values")
    try:
        for protocol in special.keys() - set(choices["protocol"]):
            raise unknown_name("protocol", str(protocol), choices["protocol"])
        return {
            protocol: {str(k): convert(str(k), v, choices) for k, v in flatten(layer).items()}
            for protocol, layer in {None: content, **special}.items()
        }
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _included_names(defaults: Any, path: Path) -> list[str]:
    """Returns the names in `defaults:`. The file's own keys come last, unless it lists `_self_`."""
    advice = "list other files, as in `defaults: [base, model: small, _self_]`"
    require(isinstance(defaults, list), f"{path}: defaults must {advice}")
    names = []
    for entry in defaults:
        if isinstance(entry, dict) and len(entry) == 1:
            ((group, option),) = entry.items()
            if option is None:
                continue
            if isinstance(option, str) and re.fullmatch(r"[^\s@]+", str(group)):
                entry = f"{group}/{option}"
        require(isinstance(entry, str), f"{path}: {excerpt(entry)} is not supported in defaults; {advice}")
        names.append(entry)
    require(names.count(_SELF) <= 1, f"{path}: defaults lists {_SELF} twice")
    return names if _SELF in names else [*names, _SELF]


def _included_file(name: str, includer: Path) -> Path:
    """Finds a file beside the one that includes it, or else among the presets."""
    beside = [includer.parent / f"{name}{suffix}" for suffix in ("", ".yaml", ".yml")]
    path = next((each for each in beside if each.is_file()), presets().get(name.removesuffix(".yaml")))
    if path is None:
        raise InputError(
            f"{includer}: defaults names {excerpt(name)}, which is neither a file beside it nor a preset"
        )
    return path


def _expanded(
    path: Path, group: str, choices: Choices, includers: Sequence[Path]
) -> list[tuple[Path, Layers]]:
    require(path.resolve() not in includers, f"{path} includes itself, through its defaults")
    require(len(includers) < _MOST_FILES, f"{path}: its defaults include more than {_MOST_FILES} files")
    text = _text_of(path)
    content = parse_yaml(text, str(path)) or {}
    require(isinstance(content, dict), f"{path}: expected a mapping of keys to values")
    names = _included_names(content.pop("defaults", None) or [], path)
    # As in Hydra, model/small.yaml holds the keys of the section `model`, unless it says otherwise.
    if group in SECTIONS and not re.search(r"(?m)^#\s*@package\s+_global_", text):
        content = {group: content}
    found = []
    for name in names:
        if name == _SELF:
            found.append((path, _layers(content, path, choices)))
        else:
            inner_group = Path(name).parent.name or group
            found += _expanded(_included_file(name, path), inner_group, choices, [*includers, path.resolve()])
        require(len(found) <= _MOST_FILES, f"{path}: its defaults include more than {_MOST_FILES} files")
    return found


def read_config(name: str, choices: Choices) -> list[tuple[Path, Layers]]:
    """Returns the settings of a file or preset and of those that it includes, the weakest first."""
    known = presets()
    path = Path(name) if Path(name).is_file() else known.get(name.removesuffix(".yaml"))
    if path is None:
        raise InputError(f"config={excerpt(name)} is neither a file nor a preset: {', '.join(known)}")
    return _expanded(path, "", choices, [])
