"""Classes that a config names by file: callbacks and ansätze."""

import hashlib
import importlib.util
import sys
from pathlib import Path
from typing import Any, NamedTuple

from ..util.errors import InputError
from ..util.text import excerpt
from .schema import Config


class Plugin(NamedTuple):
    file: Path
    class_name: str
    arguments: dict[str, Any]

    def load(self, *bases: type) -> Any:
        """Run the file and return its class."""
        name = "lit_anneal_plugin_" + hashlib.sha256(bytes(self.file.resolve())).hexdigest()[:12]
        spec = importlib.util.spec_from_file_location(name, self.file)
        assert spec and spec.loader  # true of every .py file
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        found = getattr(module, self.class_name, None)
        if not (isinstance(found, type) and issubclass(found, bases)):
            raise InputError(f"{self.file} has no subclass of {bases[0].__name__} named {self.class_name}")
        return found


def is_plugin(name: str) -> bool:
    return ".py:" in name


def parse_plugin(key: str, entry: Any) -> Plugin:
    if isinstance(entry, str):
        entry = dict(zip(("file", "class"), entry.rsplit(":", 1)))
    is_complete = isinstance(entry, dict) and {"file", "class"} <= entry.keys() <= {"file", "class", "args"}
    if not is_complete or not isinstance(entry.get("args", {}), dict):
        raise InputError(
            f"{key}: expected FILE.py:Class or {{file: , class: , args: {{}}}}, not {excerpt(entry)}"
        )
    return Plugin(Path(str(entry["file"])), str(entry["class"]), entry.get("args", {}))


def plugins_of(config: Config) -> list[tuple[str, Plugin]]:
    """Every plug-in, with the key that names it."""
    named = [("callbacks", entry) for entry in config.callbacks]
    if is_plugin(config.model.kind):
        named.append(("model.kind", config.model.kind))
    return [(key, parse_plugin(key, entry)) for key, entry in named]
