"""Binary pairwise models in the UAI format. H is minus the sum of the factors' logarithms."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...util.decoding import read_bytes
from ...util.errors import InputError, require
from ...util.text import excerpt
from ..problem import MAX_TERMS, MAX_VARIABLES, Problem, qubo_problem


def is_uai(path: Path, text: str) -> bool:
    return ".uai" in map(str.lower, path.suffixes) or bool(re.match(r"\s*(MARKOV|BAYES)\s+\d+\s", text))


class _Tokens:
    def __init__(self, path: Path, text: str) -> None:
        self.path, self.line = path, 1
        self.rest = self._split(text)

    def _split(self, text: str) -> Iterator[str]:
        for self.line, row in enumerate(text.rstrip().split("\n"), 1):
            yield from row.partition("#")[0].split()

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {message}")

    def word(self, what: str) -> str:
        if (token := next(self.rest, None)) is None:
            raise self.error(f"the file ends before {what}; is it truncated?")
        return token

    def count(self, what: str, most: int) -> int:
        token = self.word(what)
        if not (token.isascii() and token.isdecimal() and len(token) < 12 and int(token) <= most):
            raise self.error(f"{what} must be a whole number from 0 to {most:,}, not {excerpt(token)}")
        return int(token)

    def cost(self, factor: int) -> float:
        token = self.word(f"the end of the table of factor {factor}")
        try:
            value = float(token)
        except ValueError:
            value = np.nan
        if value == 0:
            raise self.error(f"factor {factor} has an entry of zero, which no finite energy can represent")
        if not 0 < value < np.inf:
            raise self.error(
                f"factor {factor} has the entry {excerpt(token)}, which is not a positive number"
            )
        return float(-np.log(value))


def _scopes(tokens: _Tokens, n: int) -> list[list[int]]:
    scopes = []
    for factor in range(tokens.count("the number of factors", MAX_TERMS)):
        size = tokens.count(f"the size of factor {factor}", n)
        if size > 2:
            raise tokens.error(f"factor {factor} joins {size} variables; only pairwise models are supported")
        scopes.append([tokens.count(f"a variable of factor {factor}", n - 1) for _ in range(size)])
        if len(set(scopes[-1])) < size:
            raise tokens.error(f"factor {factor} names a variable twice")
    return scopes


def _refuse_other_meanings(path: Path) -> None:
    suffixes = [*map(str.lower, path.suffixes)]
    require(".lg" not in suffixes, f"{path}: a .LG file holds logarithms, which lit_anneal does not read")
    plain = path.with_suffix("") if suffixes[-1:] in ([".gz"], [".xz"], [".bz2"]) else path
    for evidence in (Path(f"{path}.evid"), Path(f"{plain}.evid"), plain.with_suffix(".evid")):
        if evidence.is_file() and read_bytes(evidence).split() not in ([], [b"0"], [b"1", b"0"]):
            advice = "move it away to solve the model without it"
            raise InputError(f"{evidence} holds evidence, which lit_anneal does not read; {advice}")


def read_uai(path: Path, text: str) -> list[Problem]:
    _refuse_other_meanings(path)
    tokens = _Tokens(path, text)
    if tokens.word("its type").upper() not in ("MARKOV", "BAYES"):
        raise tokens.error("expected MARKOV or BAYES")
    if (n := tokens.count("the number of variables", MAX_VARIABLES)) == 0:
        raise tokens.error("the problem has no variables")
    for variable in range(n):
        if (size := tokens.count(f"the domain size of variable {variable}", MAX_TERMS)) != 2:
            raise tokens.error(
                f"variable {variable} has a domain of size {size}; only binary ones are supported"
            )
    terms, offset = [(0, 0, 0.0)], 0.0
    for factor, scope in enumerate(_scopes(tokens, n)):
        if (size := tokens.count(f"the table size of factor {factor}", MAX_TERMS)) != 2 ** len(scope):
            raise tokens.error(f"factor {factor} needs {2 ** len(scope)} entries, not {size}")
        costs = [tokens.cost(factor) for _ in range(size)]  # the last variable changes fastest
        offset += costs[0]
        terms += [(v, v, costs[2**k] - costs[0]) for k, v in enumerate(reversed(scope))]
        if len(scope) == 2:
            terms.append((scope[0], scope[1], costs[0] - costs[1] - costs[2] + costs[3]))
    if (extra := next(tokens.rest, None)) is not None:
        raise tokens.error(f"{excerpt(extra)} follows the last table")
    first, second, values = map(np.array, zip(*terms))
    return [replace(qubo_problem(range(n), (first, second, values), offset), objective_name="energy")]
