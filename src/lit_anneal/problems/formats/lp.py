"""The CPLEX LP format, as solvers, modelling tools and people write it."""

import difflib
import math
import re
from collections.abc import Iterator
from pathlib import Path

from ...util.text import excerpt
from ..problem import Problem
from ..programs.building import Row
from ..programs.program import INTEGER, OrderedSet
from .directives import GLPK_CONSTANT, line_of
from .program_text import NUMBER, ProgramReader

_SECTIONS = {
    "min": r"min(?:imi[sz]e|imum)?",
    "max": r"max(?:imi[sz]e|imum)?",
    "rows": r"subject\s+to|such\s+that|s\.t\.?|st\.?",
    "lazy": r"lazy\s+constraints",
    "general_constraints": r"general\s+constr(?:aint)?s?|gencons|g\.c\.",
    "bounds": r"bounds?",
    "general": r"generals?|gens?|integers?|ints?",
    "binary": r"binar(?:y|ies)|bins?",
    "sos": r"sos",
    "semi_integer": r"semi[- ]?integers?|s\.i\.",
    "semi_continuous": r"semi[- ]?continuous|semis?|s\.c\.",
    "partial_integers": r"partial\s+integers?|p\.i\.",
    "user_cuts": r"user\s+cuts",
    "piecewise_linear_terms": r"pwl(?:obj)?",
    "scenarios": r"scenario",
    "end": r"end",
}
_LISTS = ("general", "binary", "semi_integer", "semi_continuous")  # the sections that only name variables
# A name in a list that the model does not have, and that is much like one of these, is meant as a header.
_HEADER_WORDS = (
    *("generals", "integers", "binary", "binaries", "bounds", "semicontinuous", "continuous"),
    *("free", "sec", "sin", "sos1", "sos2"),
)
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
                row.add_constant(factor)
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
                self.concern("long range", f"is read as the end of a row with two sides, from line {began}")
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

    def check_new_name(self) -> None:
        """Looks at a listed name that is nowhere else in the model, as it may be meant to start a section."""
        _, name, line = self.peek()
        starts_line = line != self.line
        self.line = line
        is_like_a_header = starts_line and difflib.get_close_matches(name.lower(), _HEADER_WORDS, cutoff=0.85)
        if _HEADER.fullmatch(name) or (is_like_a_header and not re.fullmatch(r"(?!sos).*\d", name, re.I)):
            raise self.error(
                f"{excerpt(name)} is in no row, and looks like the name of a section; start a line with "
                "General, Binary, Semi-Continuous, Bounds or SOS, or rename the variable"
            )
        if starts_line and name.isalpha() and len(name) > 2 and len(self.tokens) > 1:
            self.concern("new name", f"lists {excerpt(name)}, which is in no row; it is read as a variable")

    def listed(self, kind: str) -> None:
        """Reads the next name in a section that gives variables their type."""
        if self.peek()[0] == "name" and self.peek()[1] not in self.model.numbers:
            self.check_new_name()
        number = self.variable()
        if kind == "binary":
            self.binaries.append(number)
        if kind in ("general", "semi_integer"):
            self.model.vartypes[number] = INTEGER
        if kind in ("semi_continuous", "semi_integer"):
            self.semi_continuous[number] = None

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
            elif kind in _LISTS:
                self.listed(kind)
            elif kind == "sos":
                self.ordered_set()
            elif kind == "end":
                self.take("end", "nothing after End")
            else:
                self.unsupported.setdefault(kind.replace("_", " "), self.peek()[2])
                self.tokens.clear()

    def is_header(self, found: re.Match[str], rest: str, seen: list[str], is_last: bool) -> bool:
        """Says whether a section starts here. A row or a variable may have a section's name."""
        kind = next(name for name, text in found.groupdict().items() if text)
        if not seen or (kind == "end" and is_last):
            return True
        has_colon = found[0].endswith(":")
        if kind in ("min", "max") or (kind == "rows" and "rows" in seen):
            return False
        is_variable = found[kind] in self.model.numbers
        is_listed = is_variable and seen[-1] in _LISTS
        if rest.strip():
            if kind == "rows" and (len(found[kind]) > 3 or not has_colon):
                return True
            if has_colon:  # it names a row or a set, and a list has neither
                return seen[-1] in _LISTS and not is_listed
            if is_listed or re.match(r"\s*([<>=*^+]|- |free\b)", rest):
                return False
            is_indented = found[0][0].isspace()
            return not is_indented or not (is_variable or rest.lstrip().startswith("-"))
        if is_listed:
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
            is_mid_sum = bool(tokens) and tokens[-1][0] == "sign"
            if (
                found
                and not is_mid_sum
                and self.is_header(found, content[found.end() :], seen, number == len(lines))
            ):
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
    for found in GLPK_CONSTANT.finditer(text):
        reader.line = line_of(found)
        reader.model.objective.constant += reader.number(found[1])
        reader.notes.append(
            f"the objective has the constant {found[1]}, from the comment on line {reader.line}"
        )
    return [reader.problem()]
