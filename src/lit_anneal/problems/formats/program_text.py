"""What the readers of constrained models share."""

import math
import re
from dataclasses import replace
from pathlib import Path

from ...util.errors import FileError, InputError
from ...util.text import excerpt
from ..problem import Problem
from ..programs.building import INFINITE, Builder
from .directives import reported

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
        self.notes: list[str] = []
        self.concerns: dict[str, tuple[int, str]] = {}  # the first line and message of each kind
        self.binaries: list[int] = []
        self.semi_continuous: dict[int, None] = {}

    def error(self, message: str) -> InputError:
        return FileError(f"{self.path}, line {self.line}: {message}")

    def concern(self, kind: str, message: str) -> None:
        """Keeps a warning about this line, which is given if the whole file turns out to be readable."""
        self.concerns.setdefault(kind, (self.line, message))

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
        for number in self.binaries:  # after all the bounds, which may fix them
            self.model.make_binary(number)
        if self.semi_continuous:
            self.model.make_semi_continuous(list(self.semi_continuous))
            self.notes.append("each semi-continuous variable has a binary one that says whether it is used")
        try:
            problem = self.build()
        except InputError as error:
            raise FileError(f"{self.path}: {error}") from None
        warnings = [reported(self.path, line, message) for line, message in self.concerns.values()]
        return replace(problem, notes=(*problem.notes, *self.notes, *warnings))
