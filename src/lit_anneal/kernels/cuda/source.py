"""The kernels' source as one text, and their parameters as it declares them."""

import functools
import hashlib
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ...util.errors import RunError
from ...util.files import write_atomically

FOLDER = Path(__file__).parent
_INCLUDE = re.compile(r'^#include "(.*)"\n|^#pragma once\n', re.M)
_STRUCT = re.compile(r"struct (\w+) \{(.*?)\};", re.S)
_KERNEL = re.compile(r'extern "C" __global__ void (\w+)\((.*?)\)', re.S)
_DECLARATION = re.compile(r"(const )?(\w+)(\*?) (\w+)")


class Parameter(NamedTuple):
    name: str
    type: str
    is_pointer: bool = False
    is_const: bool = False
    members: tuple["Parameter", ...] = ()  # if it is a struct


@functools.cache
def program() -> str:
    """Returns all the `.cu` files, each after the headers that it is the first to include."""
    included: set[str] = set()

    def expanded(name: str | None) -> str:
        if name is None or name in included:
            return ""
        included.add(name)
        return _INCLUDE.sub(lambda found: expanded(found[1]), (FOLDER / name).read_text("utf-8"))

    return "\n".join(expanded(path.name) for path in sorted(FOLDER.glob("*.cu")))


def signatures(text: str) -> dict[str, tuple[Parameter, ...]]:
    """Returns the parameters of each kernel, by its name."""
    code = re.sub("//.*", "", text)
    structs = dict(_STRUCT.findall(code))

    def declared(declarations: str) -> tuple[Parameter, ...]:
        return tuple(
            Parameter(name, kind, bool(star), bool(const), declared(structs.get(kind, "")))
            for const, kind, star, name in _DECLARATION.findall(declarations)
        )

    return {name: declared(parameters) for name, parameters in _KERNEL.findall(code)}


def cache_path(suffix: str, *inputs: object) -> Path:
    """Returns the place in the user's cache of a file that depends on these inputs alone."""
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "lit_anneal")
    return folder / (hashlib.sha256(repr(inputs).encode()).hexdigest()[:32] + suffix)


def cached(path: Path, make: Callable[[], bytes]) -> bytes:
    """Returns the bytes that are stored there, or makes them. An unwritable cache costs only time."""
    try:
        stored = path.read_bytes()
        if hashlib.sha256(stored[:-32]).digest() == stored[-32:]:
            return stored[:-32]
    except OSError:
        pass
    made = make()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        own = path.with_suffix(f".{os.getpid()}")  # several ranks may do this at once
        write_atomically(own, lambda file: file.write(made + hashlib.sha256(made).digest()))
        own.replace(path)
    except (OSError, RunError):
        pass
    return made
