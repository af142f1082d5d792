"""Graphical models in the UAI format, with their evidence. H is minus the sum of the factors' logarithms."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal, InvalidOperation
from pathlib import Path

import numpy as np

from ...util.decoding import decode, read_bytes
from ...util.errors import FileError, InputError, require
from ...util.text import excerpt
from ..assignments import with_fixed
from ..factors.constructors import factor_problem
from ..factors.terms import MAX_ENTRIES, as_factors, joined, tables
from ..pairwise.energy import MAX_MAGNITUDE
from ..problem import MAX_TERMS, MAX_VARIABLES, Problem
from ..states import MOST_STATES, StateSpace
from .directives import reported
from .program_text import NUMBER

_ENTRY = re.compile(rf"[+-]?{NUMBER}")
_PACKED = (".gz", ".xz", ".bz2")
_EVIDENCE = (".evid", ".EVID", *(f".evid{packed}" for packed in _PACKED))
_MOST_AXES = 32  # NumPy's
_SUM_TOLERANCE = 1e-5  # what probabilities with six digits may lack
_ROUGH_TOLERANCE = 0.02  # and those with two


def is_uai(path: Path, text: str) -> bool:
    return ".uai" in map(str.lower, path.suffixes) or bool(re.match(r"\s*(MARKOV|BAYES)\s+\d+\s", text))


class _Tokens:
    def __init__(self, path: Path, text: str) -> None:
        self.path = path
        self.line = 1
        self.rest = self._split(text)

    def _split(self, text: str) -> Iterator[str]:
        for self.line, row in enumerate(text.rstrip().split("\n"), 1):
            yield from row.partition("#")[0].split()

    def error(self, message: str) -> InputError:
        return FileError(f"{self.path}, line {self.line}: {message}")

    def word(self, what: str) -> str:
        if (token := next(self.rest, None)) is None:
            raise self.error(f"the file ends before {what}; is it truncated?")
        return token

    def count(self, what: str, most: int, least: int = 0) -> int:
        token = self.word(what)
        if not (token.isascii() and token.isdecimal() and len(token) < 12 and least <= int(token) <= most):
            raise self.error(f"{what} must be a whole number from {least} to {most:,}, not {excerpt(token)}")
        return int(token)

    def energy(self, factor: int, token: str, is_logarithm: bool) -> float:
        if is_logarithm and token.lower() in ("-inf", "-infinity"):
            return math.inf
        value = float(token) if _ENTRY.fullmatch(token) else math.nan
        if is_logarithm and abs(value) <= MAX_MAGNITUDE:
            return -value
        if not is_logarithm and 1e-300 < value < math.inf:
            return -math.log(value)
        if not is_logarithm and value >= 0 and len(token) < 1000:  # a tiny entry must not turn into a zero
            try:
                return -float(Decimal(token).ln())
            except InvalidOperation:
                pass
        wanted = (
            "a finite logarithm, or -inf" if is_logarithm else "0 or more; logarithms belong in a .LG file"
        )
        raise self.error(f"factor {factor} has the entry {excerpt(token)}, which is not {wanted}")

    def table(self, factor: int, shape: list[int], is_logarithm: bool) -> np.ndarray:
        if (size := self.count(f"the table size of factor {factor}", MAX_ENTRIES)) != math.prod(shape):
            raise self.error(f"factor {factor} needs {math.prod(shape):,} entries, not {size:,}")
        energies = [self.energy(factor, token, is_logarithm) for token in itertools.islice(self.rest, size)]
        if len(energies) < size:
            self.word(f"the end of the table of factor {factor}")
        return np.reshape(energies, shape) + 0.0  # the last variable changes fastest

    def end(self, what: str) -> None:
        if (extra := next(self.rest, None)) is not None:
            raise self.error(f"{excerpt(extra)} follows {what}")


def _scopes(tokens: _Tokens, n: int) -> list[list[int]]:
    scopes = []
    for factor in range(tokens.count("the number of factors", MAX_TERMS)):
        size = tokens.count(f"the size of factor {factor}", min(n, _MOST_AXES))
        scopes.append([tokens.count(f"a variable of factor {factor}", n - 1) for _ in range(size)])
        if len(set(scopes[-1])) < size:
            raise tokens.error(f"factor {factor} names a variable twice")
    return scopes


def _sums_to_one(probabilities: np.ndarray, axis: int, tolerance: float) -> bool:
    return bool((np.abs(probabilities.sum(axis) - 1) <= tolerance).all())


def _check_conditionals(path: Path, arrays: list[np.ndarray], lines: list[int]) -> list[str]:
    """Checks that each table of a Bayesian network sums to 1 over its last variable, and returns notes."""
    notes: list[str] = []
    for factor, (energies, line) in enumerate(zip(arrays, lines)):
        with np.errstate(over="ignore"):
            table = np.exp(-energies)
        if table.ndim == 0 or _sums_to_one(table, -1, _SUM_TOLERANCE):
            continue
        fault = f"the rows of factor {factor} do not sum to 1"
        child_first = table.reshape(table.shape[-1], -1)
        if _sums_to_one(child_first, 0, _ROUGH_TOLERANCE) and not _sums_to_one(table, -1, _ROUGH_TOLERANCE):
            raise FileError(
                f"{path}, line {line}: {fault}, but its columns do; in the UAI format the child is last in "
                "the scope and changes fastest, so transpose the table, or write MARKOV to use it as it is"
            )
        if not notes:
            notes.append(reported(path, line, f"ends a table in which {fault}; it is used as it is"))
    return notes


def _evidence_file(path: Path) -> Path | None:
    plain = path.with_suffix("") if path.suffix.lower() in _PACKED else path
    names = (f"{stem}{suffix}" for stem in (path, plain, plain.with_suffix("")) for suffix in _EVIDENCE)
    return next((each for each in map(Path, names) if each.is_file()), None)


def _evidence(path: Path, sizes: list[int]) -> dict[int, int]:
    """Reads an evidence file.

    A count and then pairs is an odd number of words. The older dialect has a count of samples first.
    """
    data = read_bytes(path)
    text = decode(path, data, None)[0] if data.strip() else ""
    words = list(_Tokens(path, text).rest)
    tokens = _Tokens(path, text)
    seen = dict[int, int]()
    if not words:
        return seen
    head, *rows = (cells for row in text.split("\n") if (cells := row.partition("#")[0].split()))
    has_samples = head == [str(len(rows))] and all(
        cells[0] == str(len(cells) // 2) and len(cells) % 2 for cells in rows
    )
    if (len(words) % 2 == 0 or (has_samples and rows)) and tokens.word("the number of samples") != "1":
        raise tokens.error(
            "expected one sample of evidence: a count, and so many variables with their values"
        )
    for _ in range(tokens.count("the number of observed variables", MAX_VARIABLES)):
        variable = tokens.count("an observed variable", len(sizes) - 1)
        value = tokens.count(f"the value of variable {variable}", sizes[variable] - 1)
        if seen.setdefault(variable, value) != value:
            raise tokens.error(f"variable {variable} is observed with two values")
    tokens.end("the evidence")
    return seen


def read_uai(path: Path, text: str) -> list[Problem]:
    tokens = _Tokens(path, text)
    is_logarithm = ".lg" in map(str.lower, path.suffixes)
    kind = tokens.word("its type").upper()
    if kind not in ("MARKOV", "BAYES"):
        raise tokens.error("expected MARKOV or BAYES")
    if (n := tokens.count("the number of variables", MAX_VARIABLES)) == 0:
        raise tokens.error("the problem has no variables")
    sizes = [tokens.count(f"the domain size of variable {variable}", MOST_STATES, 1) for variable in range(n)]
    require(max(sizes) > 1, f"{path}: no variable has more than one state")
    scopes = _scopes(tokens, n)
    arrays = []
    lines = []
    for factor, scope in enumerate(scopes):
        arrays.append(tokens.table(factor, [sizes[variable] for variable in scope], is_logarithm))
        lines.append(tokens.line)
    tokens.end("the last table")
    problem = factor_problem(range(n), joined(StateSpace(n, sizes), [tables(scopes, arrays)]))
    notes = ["its tables hold natural logarithms"] if is_logarithm else []
    if kind == "BAYES":
        notes += _check_conditionals(path, arrays, lines)
    if (evidence := _evidence_file(path)) and (seen := _evidence(evidence, sizes)):
        notes.append(f"{evidence.name} fixes {len(seen):,} of the variables")
        if (
            len(seen.keys() | {each.label for each in problem.fixed}) == n
        ):  # couplings could not hold the last one
            problem = replace(problem, hamiltonian=as_factors(problem.hamiltonian))
        problem = with_fixed(problem, seen)
    return [replace(problem, notes=tuple(notes))]
