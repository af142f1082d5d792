"""The CPLEX LP format, as solvers, modelling tools and people write it."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from ...util.errors import warn
from ...util.text import excerpt
from ..problem import Problem
from ..programs.building import Row
from ..programs.program import INTEGER, OrderedSet
from .program_text import NUMBER, ProgramReader

_SECTIONS = {
    "min": r"min(?:imi[sz]e|imum)?",
    "max": r"max(?:imi[sz]e|imum)?",
    "rows": r"subject\s+to|such\s+that|s\.t\.?|st\.?",
    "lazy": r"lazy\s+constraints",
    "general_constraints": r"general\s+constr(?:aint)?s?|gencons|g\.c\.",
    "bounds": r"bounds?",
    "general": r"generals?|gen|integers?",
    "binary": r"binar(?:y|ies)|bin",
    "sos": r"sos",
    "semi_continuous_variables": r"semi[- ]?(?:continuous|integers?)|semis?",
    "user_cuts": r"user\s+cuts",
    "piecewise_linear_terms": r"pwl(?:obj)?",
    "scenarios": r"scenario",
    "end": r"end",
}
_HEADER = re.compile(
    r"\s*(?:" + "|".join(f"(?P<{k}>{v})" for k, v in _SECTIONS.items()) + r")(\s*:|\s|$)", re.I
)
_MARKS = r"""!"\#$%&(),;?@`'{}|~"""
_TOKEN = re.compile(
    rf"(?P<number>{NUMBER})|(?P<name>[\w{_MARKS}](?:[\w./{_MARKS}]|\[[^\s\[\]]*\])*)"
    r"|(?P<mark><->|->|::)|(?P<relation>[<>]=?|=[<>=]?)|(?P<sign>[+-])|(?P<other>\S)"
)
_COMMENT = re.compile(r"\\.*")
_END = ("end", "the end of the section", 0)
_MIRRORED = str.maketrans("<>", "><")


def is_lp(path: Path, text: str) -> bool:
    body = _COMMENT.sub("", text[:100_000])
    return ".lp" in map(str.lower, path.suffixes) or bool(re.match(r"\s*(min|max)imi[sz]e\s*\n", body, re.I))


class _LPReader(ProgramReader):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.tokens: list[tuple[str, str, int]] = []  # the section's, last first: kind, text and line
        self.binaries: list[int] = []
        self.long_ranges: list[str] = []

    def peek(self, ahead: int = 0) -> tuple[str, str, int]:
        return self.tokens[-1 - ahead] if ahead < len(self.tokens) else _END

    def take(self, kind: str, wanted: str) -> str:
        found, text, line = self.peek()
        self.line = line or self.line
        if found != kind:
            raise self.error(f"expected {wanted}, not {text if found == 'end' else excerpt(text)}")
        return self.tokens.pop()[1]

    def skips(self, text: str) -> bool:
        return self.peek()[1] == text and bool(self.tokens.pop())

    def variable(self) -> int:
        if (name := self.take("name", "a variable")).endswith((";", ",")):
            raise self.error(f"{excerpt(name)} ends in a separator, which the CPLEX LP format does not have")
        return self.model.variable(name)

    def signs(self) -> float:
        sign = 1.0
        while self.peek()[0] == "sign":
            sign *= -1 if self.take("sign", "") == "-" else 1
        return sign

    def bound(self) -> float:
        sign = self.signs()
        kind = "name" if self.peek()[1].lower() in ("inf", "infinity") else "number"
        return sign * self.number(self.take(kind, "a number"), may_be_infinite=True)

    def label(self) -> str:
        if self.peek(1)[1] != ":" or self.peek()[0] not in ("name", "number"):
            return ""
        return (self.take(self.peek()[0], ""), self.tokens.pop())[0]

    def term(self, row: Row, factor: float) -> None:
        if self.peek()[0] == "number":
            factor *= self.number(self.take("number", ""))
            if not self.skips("*") and (self.peek()[0] != "name" or self.peek(1)[1] == ":"):
                row.constant += factor
                return
        first = self.variable()
        if self.skips("^"):
            if self.number(self.take("number", "the power 2")) != 2:
                raise self.error("the only power that a term may have is 2")
            row.products.append((first, first, factor))
        elif self.skips("*"):
            row.products.append((first, self.variable(), factor))
        else:
            row.linear.append((first, factor))

    def expression(self, row: Row, may_bracket: bool = True) -> Row:
        goes_on = self.peek()[0] not in ("end", "relation") and self.peek()[1] != "]"
        while goes_on:
            sign = self.signs()
            if may_bracket and self.skips("["):
                inner = self.expression(Row(), may_bracket=False)
                if not self.skips("]") or inner.linear or inner.constant:
                    raise self.error("between [ and ] there must be squares and products, and nothing else")
                if self.skips("/") and (sign := sign / 2) and self.number(self.take("number", "2")) != 2:
                    raise self.error("a bracket may be divided by 2 only")
                row.products += [(first, second, sign * value) for first, second, value in inner.products]
            else:
                self.term(row, sign)
            goes_on = self.peek()[0] == "sign"
        return row

    def row(self) -> Row:
        name = self.label()
        switch = -1
        value = 1.0
        if self.peek(3)[1] == "->" and self.peek(1)[1] in ("=", "=="):
            switch = self.variable()
            _ = self.tokens.pop()
            value = self.bound()
            if not self.skips("->") or value not in (0, 1):
                raise self.error("an indicator must be NAME = 0 or NAME = 1")
        is_open = self.peek(self.peek()[0] == "sign")[1].lower() in ("inf", "infinity")
        row = Row(constant=self.bound()) if is_open else self.expression(Row())
        relation = self.take("relation", "a sign, or one of <=, >= and =")
        sign = self.peek()[0] == "sign"
        is_last = self.peek(sign)[0] == "number" and self.peek(sign + 1)[2] != self.peek(sign)[2]
        if not (row.linear or row.products or is_last):
            left = row.constant
            began = self.line
            row = self.expression(Row())
            row.bound(first := relation.translate(_MIRRORED), left)
            relation = self.take("relation", "") if self.peek()[0] == "relation" else ""
            if relation and {*first, *relation} - {"="} != {"<", ">"}:
                raise self.error("the two sides of a row must both be <= or both be >=")
            if relation and self.line != began:  # or the next row has no name and starts with a sign
                self.long_ranges.append(f"{began} to {self.line}")
        if relation:
            row.bound(relation, self.bound())
        if self.peek()[2] == self.line and self.peek(1)[1] != ":":
            raise self.error(
                f"{excerpt(self.peek()[1])} follows the right-hand side, which must be one number"
            )
        row.name = name
        row.switch = switch
        row.switch_value = int(value)
        return row

    def bounds(self) -> None:
        given = Row()
        given.lower = given.upper = math.nan
        if self.peek()[0] != "name" or self.peek()[1].lower() in ("inf", "infinity"):
            left = self.bound()
            given.bound(self.take("relation", "<=, >= or =").translate(_MIRRORED), left)
        number = self.variable()
        is_bare = math.isnan(given.lower) and math.isnan(given.upper)
        if is_bare and self.peek()[1].lower() == "free":
            given = (Row(), self.tokens.pop())[0]
        elif is_bare or self.peek()[0] == "relation":
            relation = self.take("relation", "<=, >=, = or free")
            if not is_bare and (math.isnan(given.upper), math.isnan(given.lower)) != (
                "<" in relation,
                ">" in relation,
            ):
                raise self.error("the two sides of a bound must both be <= or both be >=")
            given.bound(relation, self.bound())
        if self.peek()[0] == "name" and self.peek()[2] == self.line and self.peek(1)[2] != self.line:
            raise self.error(f"{excerpt(self.peek()[1])} follows a bound, which must be one number")
        for bounds, value in ((self.model.least, given.lower), (self.model.most, given.upper)):
            bounds[number] = bounds[number] if math.isnan(value) else value

    def ordered_set(self) -> None:
        name = self.label()
        kind = self.take("name", "S1:: or S2::").upper()
        members = dict[float, int]()
        if kind not in ("S1", "S2") or not self.skips("::"):
            raise self.error("expected S1:: or S2::")
        while (self.peek(1)[1] == ":" and self.peek(3)[1] != "::") or self.peek(2)[0] == "number":
            number = self.variable()
            _ = self.take("other", ":")
            weight = self.bound()
            if weight in members or number in members.values():
                raise self.error("an SOS set has a variable or a weight twice")
            members[weight] = number
        if members:
            self.model.sets.append(OrderedSet(name, int(kind[1]), [members[k] for k in sorted(members)]))

    def section(self, kind: str) -> None:
        if kind in ("min", "max"):
            self.label()
            self.sense = kind
            self.expression(self.model.objective)
            if self.tokens:
                self.take("end", "a sign or Subject To")
        while self.tokens:
            if kind in ("rows", "lazy"):
                self.model.rows.append(self.row())
            elif kind == "bounds":
                self.bounds()
            elif kind == "general":
                self.model.vartypes[self.variable()] = INTEGER
            elif kind == "binary":
                self.binaries.append(self.variable())
            elif kind == "sos":
                self.ordered_set()
            elif kind == "end":
                self.take("end", "nothing after End")
            else:
                self.unsupported.setdefault(kind.replace("_", " ").replace("semi ", "semi-"), self.peek()[2])
                self.tokens.clear()

    def is_header(self, found: re.Match[str], rest: str, seen: list[str], is_last: bool) -> bool:
        """Says whether a section starts here. A row or a variable may have a section's name."""
        kind = next(name for name, text in found.groupdict().items() if text)
        if not seen or (kind == "end" and is_last):
            return True
        has_colon = found[0].endswith(":")
        if kind in ("min", "max") or (kind == "rows" and "rows" in seen):
            return False
        if rest.strip():
            is_listed = seen[-1] in ("general", "binary") and found[kind] in self.model.numbers
            is_plain = not (
                has_colon or is_listed or found[0][0].isspace() or re.match(r"\s*([<>=*^+]|- |free\b)", rest)
            )
            return is_plain or (kind == "rows" and (len(found[kind]) > 3 or not has_colon))
        if found[kind] in self.model.numbers and seen[-1] in ("general", "binary"):
            raise self.error(
                f"{excerpt(found[kind])} is both a variable and the name of a section; rename it"
            )
        return not (has_colon and seen[-1] in ("min", "max") and kind != "rows")

    def sections(self, text: str) -> Iterator[str]:
        """Yields each section's kind, once its tokens are ready."""
        lines = _COMMENT.sub("", text).rstrip().split("\n")
        seen = list[str]()
        tokens = list[tuple[str, str, int]]()
        for number, content in enumerate(lines, 1):
            self.line = number
            self.check_encoding(content)
            found = _HEADER.match(content)
            if found and self.is_header(found, content[found.end() :], seen, number == len(lines)):
                if seen:
                    self.tokens = tokens[::-1]
                    tokens = []
                    yield seen[-1]
                seen.append(next(name for name, text in found.groupdict().items() if text))
                content = content[found.end() :]
            if (seen or content.strip()) and seen[:1] not in (["min"], ["max"]):
                raise self.error("expected Minimize or Maximize")
            tokens += [(each.lastgroup or "", each[0], number) for each in _TOKEN.finditer(content)]
        if "end" not in seen:
            raise self.error("the file does not close with End; is it truncated?")
        if tokens or seen.index("end") != len(seen) - 1:
            raise self.error("the file goes on after End")


def read_lp(path: Path, text: str) -> list[Problem]:
    reader = _LPReader(path)
    for kind in reader.sections(text):
        reader.section(kind)
    for number in reader.binaries:  # after all the bounds, which may fix them
        reader.model.make_binary(number)
    if reader.long_ranges:
        warn(f"{path}: lines {reader.long_ranges[0]} are read as one row with two sides")
    return [reader.problem()]
