"""DIMACS CNF, and the three dialects of weighted CNF that the MaxSAT Evaluations have used."""

import math
import re
from array import array
from pathlib import Path

import numpy as np

from ...util.errors import FileError, InputError, warn
from ...util.progress import reached
from ...util.text import excerpt
from ..factors.constructors import factor_problem
from ..factors.terms import MAX_ENTRIES, Part, even_mismatches, joined, matches
from ..pairwise.energy import MAX_MAGNITUDE
from ..problem import MAX_TERMS, MAX_VARIABLES, Problem
from ..states import StateSpace
from .program_text import NUMBER

_HEADER = re.compile(r"(?:\s*+[c#].*+)*+\s*+p[ \t]+(w?cnf)\s", re.I)
_HARD_CLAUSE = re.compile(r"^h(?:[ \t]+-?[1-9]\d*)+[ \t]+0[ \t]*$", re.M)
_LITERALS = re.compile(r"(?:[+-]?[0-9]{1,18}+(?: |$))*+")
_WEIGHT = re.compile(rf"[+-]?{NUMBER}")
_LINES_PER_REPORT = 100_000
_OTHER_LINES = {  # by their first word
    **dict.fromkeys(("a", "e", "d", "r"), "quantifiers"),
    "k": "cardinality constraints",
    "b": "cardinality constraints",
    "w": "the literals' weights of a weighted count",
    "vp": "the variables of a projected count",
}


def _dialect(path: Path, text: str) -> str | None:
    if header := _HEADER.match(text):
        return header[1].lower()
    if named := re.search(r"\.(w?cnf)(\.(gz|xz|bz2))?$", path.name.lower()):
        return named[1]
    rows = (words for row in text[:100_000].split("\n")[:-1] if (words := row.split()) and words[0][0] != "c")
    return (
        "wcnf" if _HARD_CLAUSE.search(text, 0, 100_000) and all(words[-1] == "0" for words in rows) else None
    )


def is_cnf(path: Path, text: str) -> bool:
    return _dialect(path, text) == "cnf"


def is_wcnf(path: Path, text: str) -> bool:
    return _dialect(path, text) == "wcnf"


class _CNFReader:
    def __init__(self, path: Path, is_weighted: bool) -> None:
        self.path = path
        self.is_weighted = is_weighted
        self.line = 1
        self.declared: tuple[int, int] | None = None  # variables and clauses
        self.top: float = math.inf
        self.literals = array("q")
        self.ends = array("q")
        self.weights = array("d")
        self.lines = array("q")
        self.xor_clauses = array("q")  # their numbers

    def error(self, message: str) -> InputError:
        return FileError(f"{self.path}, line {self.line}: {message}")

    def number(self, word: str) -> float:
        """Parses a number. Whole numbers stay exact, as a weight is compared with the top one."""
        if not (_WEIGHT.fullmatch(word) and len(word) < 100 and abs(float(word)) <= MAX_MAGNITUDE):
            raise self.error(f"expected a weight of magnitude {MAX_MAGNITUDE:g} or less, not {excerpt(word)}")
        return int(word) if word.lstrip("+-").isdigit() else float(word)

    def header(self, words: list[str]) -> None:
        kind = "wcnf" if self.is_weighted else "cnf"
        if self.declared or self.lines:
            raise self.error("a 'p' line must come once, and before the clauses")
        is_sound = len(words) in (4, 4 + self.is_weighted) and words[1].lower() == kind
        if not (is_sound and all(re.fullmatch("[0-9]{1,30}", word) for word in words[2:4])):
            top = " [top]" if self.is_weighted else ""
            raise self.error(f"expected 'p {kind} variables clauses{top}'")
        self.declared = int(words[2]), int(words[3])
        for count, name, limit in zip(self.declared, ("variables", "clauses"), (MAX_VARIABLES, MAX_TERMS)):
            if count > limit:
                raise self.error(f"{count:,} {name} is beyond the limit of {limit:,}")
        self.top = self.number(words[4]) if len(words) == 5 else math.inf
        if self.top < 0:
            raise self.error("the top weight must not be negative")

    def weight(self, word: str) -> float:
        if word == "h" or (weight := self.number(word)) >= self.top:
            return math.inf
        if float(weight) != weight:
            raise self.error(f"the weight {word} has more digits than float64 holds")
        return weight

    def clauses(self, words: list[str]) -> None:
        most = self.declared[0] if self.declared else MAX_VARIABLES
        at = 0
        while at < len(words):
            if len(self.lines) == len(self.ends):
                self.lines.append(self.line)
                self.weights.append(self.weight(words[at]) if self.is_weighted else 1)
                at += self.is_weighted
            try:
                end = words.index("0", at)
            except ValueError:
                end = len(words)
            literals_of_clause = words[at:end]
            if not _LITERALS.fullmatch(" ".join(literals_of_clause)) or 0 in (
                literals := [*map(int, literals_of_clause)]
            ):
                bad = next(
                    word for word in literals_of_clause if not _LITERALS.fullmatch(word) or not int(word)
                )
                raise self.error(f"expected a literal, such as 3 or -3, not {excerpt(bad)}")
            if (largest := max(map(abs, literals), default=0)) > most:
                bound = "that are declared" if self.declared else "that are the limit"
                raise self.error(f"the variable {largest} is beyond the {most:,} {bound}")
            self.literals.extend(literals)
            if end < len(words):
                self.ends.append(len(self.literals))
            at = end + 1
        if len(self.lines) > MAX_TERMS or len(self.literals) > MAX_ENTRIES:
            raise self.error(f"the limits are {MAX_TERMS:,} clauses and {MAX_ENTRIES:,} literals")

    def xor_clause(self, words: list[str]) -> None:
        """Reads a line such as `x1 -2 0`, which holds if an odd number of its literals do."""
        if self.is_weighted:
            raise self.error("lit_anneal reads XOR clauses in the cnf format, but not with weights")
        if len(self.lines) > len(self.ends):
            raise self.error("the clause before this XOR clause does not end with 0")
        self.xor_clauses.append(len(self.lines))
        self.clauses(" ".join(words)[1:].split() or ["x"])

    def read(self, text: str) -> None:
        rows = text.rstrip().split("\n")
        has_ended = False
        for self.line, row in enumerate(rows, 1):
            if self.line % _LINES_PER_REPORT == 0:
                reached("reading", self.line / len(rows))
            if not (words := row.split()) or words[0][0] in "cC#":
                continue
            if words == ["%"] or (has_ended and words == ["0"]):  # how SATLIB's files end
                has_ended = True
            elif has_ended:
                raise self.error(f"{excerpt(row)} follows the closing %")
            elif words[0].lower() == "p":
                self.header(words)
            elif not (self.declared or self.is_weighted):
                raise self.error("expected 'p cnf variables clauses' before the clauses")
            elif words[0] in _OTHER_LINES:
                raise self.error(f"lit_anneal does not read {_OTHER_LINES[words[0]]}: {excerpt(row)}")
            elif re.fullmatch(r"x-?\d*", words[0], re.I):
                self.xor_clause(words)
            elif (
                not self.declared and words[-1] != "0"
            ):  # nothing else would show that two clauses ran together
                raise self.error("the clause does not end with 0; is the file truncated?")
            else:
                self.clauses(words)
        reached("reading", 1)

    def problem(self) -> Problem:
        if len(self.lines) > len(self.ends):
            raise self.error("the last clause does not end with 0; is the file truncated?")
        literals = np.array(self.literals, np.int64)
        weights = np.array(self.weights)
        n, count = self.declared or (int(np.abs(literals).max(initial=0)), len(weights))
        if count not in (len(weights), len(weights) - len(self.xor_clauses)):  # writers differ
            hint = "; is it truncated?" if count > len(weights) else ""
            raise self.error(f"the file declares {count:,} clauses, and has {len(weights):,}{hint}")
        if n == 0:
            raise self.error("the problem has no variables")
        if np.abs(weights[weights < math.inf]).sum() > 2**53:
            warn(f"{self.path}: the soft weights add up to more than 2^53, and a cost beyond that is rounded")
        name = "unsatisfied weight" if self.is_weighted else "unsatisfied clauses"
        energy = joined(StateSpace(n), self.parts(literals, weights), noun="the clause on line")
        return factor_problem(range(1, n + 1), energy, name)

    def parts(self, literals: np.ndarray, weights: np.ndarray) -> list[Part]:
        lengths = np.diff([0, *self.ends])
        lines = np.array(self.lines)
        is_xor = np.isin(np.arange(len(lengths)), self.xor_clauses)
        parts = []
        for make, chosen in ((matches, ~is_xor), (even_mismatches, is_xor)):
            if make is matches or chosen.any():
                own = literals[np.repeat(chosen, lengths)]
                parts.append(make(lengths[chosen], np.abs(own) - 1, own < 0, weights[chosen], lines[chosen]))
        return parts


def _read(path: Path, text: str, is_weighted: bool) -> list[Problem]:
    reader = _CNFReader(path, is_weighted)
    reader.read(text)
    return [reader.problem()]


def read_cnf(path: Path, text: str) -> list[Problem]:
    return _read(path, text, False)


def read_wcnf(path: Path, text: str) -> list[Problem]:
    return _read(path, text, True)
