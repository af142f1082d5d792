"""A user's own parts: protocols, ansätze, callbacks, optimisers, their schedulers, and problem generators.

A config names each as FILE.py:Class, or as python:Name if it was handed to `solve` as an object.
"""

import hashlib
import importlib.util
import sys
from collections.abc import Callable, Iterable, Mapping
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

from ..util.errors import InputError, require
from ..util.text import excerpt
from .schema import Config, ProblemConfig

Objects = Mapping[str, Any]  # by the name that follows "python:"

PLUGIN_KEYS = ("callbacks", "model.kind", "train.optimizer", "train.scheduler", "protocol")
GENERATOR_KEY = "problem.kind"  # unlike the others, a stored run seldom needs its code
_GIVEN = Path("python")


class Plugin(NamedTuple):
    key: str
    file: Path
    name: str
    arguments: dict[str, Any]

    @property
    def is_object(self) -> bool:
        return self.file == _GIVEN

    @property
    def is_in_callbacks(self) -> bool:
        """Whether its file lies in ./callbacks, where it may run without being named again."""
        return self.file.resolve().parent == Path("callbacks").resolve()

    def require_present(self, objects: Objects) -> None:
        if self.is_object:
            advice = "call solve() with it again, and with resume="
            require(self.name in objects, f"{self.key}: {self.name} was given from Python; {advice}")
        else:
            require(
                self.file.suffix == ".py" and self.file.is_file(),
                f"{self.key}: {self.file} is not a .py file",
            )

    def find(self) -> Any:
        """Runs the file, and returns what it defines under the name, or None."""
        name = "lit_anneal_plugin_" + hashlib.sha256(bytes(self.file.resolve())).hexdigest()[:12]
        spec = importlib.util.spec_from_file_location(name, self.file)
        assert spec and spec.origin  # true of every .py file
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        # Python's cached bytecode would miss an edit that keeps the file's size, within the same second.
        code = compile(self.file.read_bytes(), spec.origin, "exec", dont_inherit=True)
        exec(code, vars(module))
        return getattr(module, self.name, None)

    def load(self, objects: Objects, *bases: type) -> Any:
        """Returns the object, or else the class that running the file defines."""
        self.require_present(objects)
        if self.is_object:
            return objects[self.name]
        found = self.find()
        if not (isinstance(found, type) and issubclass(found, bases)):
            raise InputError(f"{self.file} has no subclass of {bases[0].__name__} named {self.name}")
        return found


def construct(key: str, make: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """Calls a user's class. A complaint about its arguments becomes one message."""
    try:
        return make(*arguments, **keywords)
    except (TypeError, ValueError, AssertionError) as error:
        raise InputError(f"{key}: {name_of(make)}: {error}") from error


def is_plugin(name: Any) -> bool:
    return isinstance(name, str) and (".py:" in name or name.startswith(f"{_GIVEN}:"))


def parse_plugin(key: str, entry: Any) -> Plugin:
    if isinstance(entry, str):
        entry = dict(zip(("file", "class"), entry.rsplit(":", 1)))
    is_complete = isinstance(entry, dict) and {"file", "class"} <= entry.keys() <= {"file", "class", "args"}
    if not is_complete or not isinstance(entry.get("args", {}), dict):
        raise InputError(
            f"{key}: expected FILE.py:Class or {{file: , class: , args: {{}}}}, not {excerpt(entry)}"
        )
    return Plugin(key, Path(str(entry["file"])), str(entry["class"]), entry.get("args", {}))


def plugins_of(config: Config) -> list[Plugin]:
    plugins = [parse_plugin("callbacks", entry) for entry in config.callbacks]
    for key in PLUGIN_KEYS[1:]:
        value = attrgetter(key)(config)
        if is_plugin(value):
            plugins.append(parse_plugin(key, value))
    return plugins


def generator_of(problem: ProblemConfig) -> Plugin | None:
    """Returns the user's function that makes the problems, if the settings name one."""
    is_users = problem.path is None and is_plugin(problem.kind)
    return parse_plugin(GENERATOR_KEY, problem.kind) if is_users else None


def files_of(config: Config) -> list[Path]:
    """Lists the files of all the user's code that the settings name."""
    return [each.file for each in (*plugins_of(config), generator_of(config.problem)) if each]


def name_of(given: Any) -> str:
    given = getattr(given, "func", given)  # a partial's
    return getattr(given, "__name__", type(given).__name__)


def with_objects_named(settings: Iterable[tuple[str, Any]]) -> tuple[list[tuple[str, Any]], Objects]:
    """Returns the settings as plain data, and the objects that were among them."""
    objects: dict[str, Any] = {}

    def named(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [named(each) for each in value]
        if value is None or isinstance(value, str | Mapping):
            return value
        name = name_of(value) + (f"-{len(objects)}" if name_of(value) in objects else "")
        objects[name] = value
        return f"{_GIVEN}:{name}"

    plain = []
    for key, value in settings:
        is_lone_callback = key == "callbacks" and not isinstance(value, str | list | tuple)
        plain.append((key, named([value] if is_lone_callback else value) if key in PLUGIN_KEYS else value))
    return plain, objects
