"""Reads YAML as plain text, leaving every conversion to the schema."""

from typing import Any

import yaml

from ..util.errors import InputError


def parse_yaml(text: str, source: str) -> Any:
    """Parses lists and mappings of strings. Aliases are refused, as they can expand without bound."""
    try:
        if any(isinstance(event, yaml.AliasEvent) for event in yaml.parse(text, yaml.BaseLoader)):
            raise InputError(f"{source}: YAML aliases (*name) are not supported")
        return yaml.load(text, _TextLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{source}, line {line}: not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, RecursionError):
        raise InputError(f"{source}: not valid YAML") from None


class _TextLoader(yaml.BaseLoader):
    def construct_scalar(self, node: Any) -> Any:
        """Keeps a quoted 'null' as text."""
        if node.style:
            return Verbatim(node.value)
        return None if node.value in ("null", "~") else node.value

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for name, _ in node.value:
            if str(name.value) in seen:
                raise yaml.MarkedYAMLError(problem=f"{name.value} is set twice", problem_mark=name.start_mark)
            seen.add(str(name.value))
        return super().construct_mapping(node, deep)


class Verbatim(str):
    """Marks text that is never taken for null, a number or a boolean unless its key's type asks for one."""
