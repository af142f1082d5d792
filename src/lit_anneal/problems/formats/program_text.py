"""What the readers of constrained models share."""

import math
import re
from pathlib import Path

from ...util.errors import FileError, InputError
from ...util.text import excerpt
from ..problem import Problem
from ..programs.building import INFINITE, Builder

NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_SIGNED = re.compile(rf"[+-]?(?:{NUMBER}|(?i:inf|infinity))")


class ProgramReader:
    """Holds what the readers of constrained models share. `line` is the one that an error names."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.line = 1
        self.model = Builder()
        self.sense = "min"
        self.unsupported: dict[str, int] = {}  # each with its first line

    def error(self, message: str) -> InputError:
        return FileError(f"{self.path}, line {self.line}: {message}")

    def number(self, text: str, may_be_infinite: bool = False) -> float:
        value = float(text) if _SIGNED.fullmatch(text) else math.nan
        if not (math.isfinite(value) or (may_be_infinite and not math.isnan(value))):
            raise self.error(f"expected a {'' if may_be_infinite else 'finite '}number, not {excerpt(text)}")
        is_long = 2**53 <= abs(value) < (INFINITE if may_be_infinite else math.inf)
        if is_long and text.lstrip("+-").isdigit() and int(text.lstrip("+-0")) != abs(value):
            raise self.error(f"{excerpt(text)} has more digits than float64 holds")
        return value

    def check_encoding(self, content: str) -> None:
        if "\ufffd" in content:
            raise self.error("the text is not UTF-8; name the code page, as in problem.encoding=cp1252")

    def build(self) -> Problem:
        return self.model.problem(self.sense)

    def problem(self) -> Problem:
        if self.unsupported:
            parts = "; ".join(f"{name} (line {line})" for name, line in self.unsupported.items())
            raise FileError(f"{self.path}: lit_anneal does not read {parts}")
        try:
            return self.build()
        except InputError as error:
            raise FileError(f"{self.path}: {error}") from None
