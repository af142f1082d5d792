"""The MPS format, with free or fixed columns."""

import math
import re
from pathlib import Path

from ...util.errors import InputError, warn
from ...util.text import excerpt
from ..problem import Problem
from ..programs.building import Row
from ..programs.program import INTEGER, OrderedSet
from .directives import line_of
from .program_text import ProgramReader

_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_SENSES = {
    "MIN": "min",
    "MINIMIZE": "min",
    "MINIMISE": "min",
    "MAX": "max",
    "MAXIMIZE": "max",
    "MAXIMISE": "max",
}
_QUADRATIC = ("QUADOBJ", "QSECTION", "QMATRIX", "QCMATRIX")
_WITH_ARGUMENT = ("NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "QSECTION", "QCMATRIX")
_RELATIONS = {"L": "<", "G": ">", "E": "="}
_BARE_BOUNDS = {
    "FR": (-math.inf, math.inf),
    "MI": (-math.inf, None),
    "PL": (None, math.inf),
    "BV": (None, None),
}
_GLPK_HEADER = re.compile(
    r"\* Problem:.*\n\* Class: +(?:LP|MIP)\s*\n(?:\*.*\n)*?\* Format: +(?:Free|Fixed) MPS"
)
_MAXIMISING_COMMENT = re.compile(
    r"^[ \t]*\*(?:.*(?:sense|direction)\b.*\bmax|\W*max(?:imi[sz](?:e|ation)|imum)?\b(?! +\w+ +\w))",
    re.I | re.M,
)


def is_mps(path: Path, text: str) -> bool:
    has_sections = re.match(r"(\s*\*.*\n)*\s*(NAME|OBJSENSE)\b", text[:10_000]) and "\nROWS" in text[:10_000]
    return bool({".mps", ".qps"} & {*map(str.lower, path.suffixes)} or has_sections)


class _MPSReader(ProgramReader):
    def __init__(self, path: Path, is_fixed: bool) -> None:
        super().__init__(path)
        self.is_fixed = is_fixed
        self.section = ""
        self.is_integer = False
        self.has_sense = False
        self.rows = dict[str, Row]()
        self.kinds = dict[str, str]()
        self.objective_name = ""
        self.target = self.model.objective  # the row that products go to
        self.values: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}
        self.vectors = dict[str, str]()
        self.seen = set[tuple]()
        self.unbounded: set[int] = set()  # integers that no bound names, which are binary by convention
        self.bounded: dict[tuple[int, str], float] = {}  # by variable and side
        self.sets: list[tuple[str, int, dict[float, int]]] = []

    def once(self, *entry: object) -> None:
        if entry in self.seen:
            raise self.error("this entry is given twice")
        self.seen.add(entry)

    def row(self, name: str) -> Row:
        if name not in self.rows:
            raise self.error(f"{excerpt(name)} is not in ROWS")
        return self.rows[name]

    def column(self, name: str) -> int:
        if name not in self.model.numbers:
            raise self.error(f"{excerpt(name)} is not in COLUMNS")
        return self.model.numbers[name]

    def expect(self, fields: list[str], *counts: int) -> None:
        if len(fields) not in counts:
            raise self.error(
                f"a line of {self.section} has {' or '.join(map(str, counts))} fields, not {len(fields)}"
            )

    def vector(self, name: str) -> None:
        if self.vectors.setdefault(self.section, name) != name:
            self.unsupported.setdefault(f"a second vector of {self.section}", self.line)

    def read_rows(self, fields: list[str]) -> None:
        self.expect(fields, 2)
        kind = fields[0].upper()
        name = fields[1]
        if kind not in ("N", *_RELATIONS):
            raise self.error(f"a row's type is N, L, G or E, not {excerpt(kind)}")
        self.once("row", name)
        self.objective_name = self.objective_name or (name if kind == "N" else "")
        self.kinds[name] = kind
        self.rows[name] = self.model.objective if name == self.objective_name else Row(name)

    def read_columns(self, fields: list[str]) -> None:
        self.expect(fields, 3, 5)
        if fields[1].strip("'").upper() == "MARKER" and fields[1] not in self.rows:
            if (marker := fields[2].strip("'").upper()) not in ("INTORG", "INTEND"):
                self.unsupported.setdefault(f"the marker {excerpt(marker)}", self.line)
            self.is_integer = marker == "INTORG"
            return
        number = self.model.variable(fields[0])
        if self.is_integer:
            self.model.vartypes[number] = INTEGER
            self.unbounded.add(number)
        for name, value in zip(fields[1::2], fields[2::2]):
            self.once(name, number)
            self.row(name).linear.append((number, self.number(value)))

    def read_rhs(self, fields: list[str]) -> None:
        self.expect(fields, 2, 3, 4, 5)
        self.vector(fields.pop(0) if len(fields) % 2 else "")
        for name, value in zip(fields[::2], fields[1::2]):
            self.once(self.section, name, self.vectors[self.section], *self.unsupported)
            self.row(name)
            self.values[self.section][name] = self.number(value, may_be_infinite=True)

    def set_bound(self, name: str, side: str, value: float | None) -> None:
        number = self.model.numbers[name]
        if value is None:
            return
        earlier = self.bounded.get((number, side), value)
        if earlier != value and math.isfinite(earlier):
            self.concern("bound", f"replaces the {side} bound {earlier:g} of {excerpt(name)} with {value:g}")
        self.bounded[number, side] = value
        bounds = self.model.least if side == "lower" else self.model.most
        bounds[number] = value

    def read_bounds(self, fields: list[str]) -> None:
        self.expect(fields, 2, 3, 4)
        kind = fields[0].upper()
        rest = fields[1:]
        is_semi = kind in ("SC", "SI")
        ends_in_column = (
            len(rest) == 1 or rest[-1] in self.model.numbers or not re.match(r"[-+.\d]", rest[-1])
        )
        has_value = len(rest) == 3 or not ends_in_column
        low: float | None
        high: float | None
        if kind in _BARE_BOUNDS or (is_semi and not has_value):
            rest = rest[:-1] if has_value else rest
            low, high = _BARE_BOUNDS.get(kind, (None, math.inf))
        elif (is_semi or kind in ("UP", "UI", "LO", "LI", "FX")) and len(rest) > 1:
            value = self.number(rest.pop(), may_be_infinite=True)
            low = value if kind in ("LO", "LI", "FX") else None
            high = None if kind in ("LO", "LI") else value
        else:
            raise self.error(f"{excerpt(' '.join(fields))} is not a bound")
        name = rest[-1]
        if name not in self.model.numbers:
            self.concern("column", f"bounds {excerpt(name)}, which is not in COLUMNS; it is a new variable")
        number = self.model.variable(name)
        self.vector(rest[0] if len(rest) > 1 else "")
        self.unbounded.discard(number)
        self.set_bound(name, "lower", low)
        self.set_bound(name, "upper", high)
        if kind == "BV":
            self.binaries.append(number)
        if kind in ("UI", "LI", "SI"):
            self.model.vartypes[number] = INTEGER
        if is_semi:
            self.semi_continuous[number] = None

    def read_products(self, fields: list[str]) -> None:
        """Reads a section of products.

        The objective is x.Q.x / 2 and a row x.Q.x. QUADOBJ and QSECTION list one triangle of Q.
        """
        self.expect(fields, 3, 5)
        is_triangle = self.section in _QUADRATIC[:2]
        for name, value in zip(fields[1::2], fields[2::2]):
            pair = self.column(fields[0]), self.column(name)
            if self.section != "QCMATRIX":  # where SCIP writes a square as two halves, which add up
                self.once(id(self.target), *(sorted(pair) if is_triangle else pair))
            is_whole = self.section == "QCMATRIX" or (is_triangle and pair[0] != pair[1])
            self.target.products.append((*pair, self.number(value) / (1 if is_whole else 2)))

    def read_sos(self, fields: list[str]) -> None:
        if fields[0].upper() in ("S1", "S2") and fields[0] not in self.model.numbers:
            names = [each for each in fields[1:] if each != "SOS"]
            self.sets.append((names[0] if names else "", int(fields[0][1]), {}))
            return
        fields = fields[0].split(":") if len(fields) == 1 else fields
        self.expect(fields, 2, 3)
        if not self.sets or (len(fields) == 3 and fields[0] != self.sets[-1][0]):
            raise self.error("a member must follow the line S1 or S2 of its set")
        number = self.column(fields[-2])
        weight = self.number(fields[-1])
        self.once("member", len(self.sets), number)
        self.once("weight", len(self.sets), weight)
        self.sets[-1][2][weight] = number

    def read_indicators(self, fields: list[str]) -> None:
        self.expect(fields, 4)
        if (
            fields[0].upper() != "IF"
            or self.number(fields[3]) not in (0, 1)
            or self.kinds.get(fields[1]) == "N"
        ):
            raise self.error("an indicator is IF ROW COLUMN 0, or the same with 1")
        self.once("indicator", fields[1])
        self.row(fields[1]).switch = self.column(fields[2])
        self.row(fields[1]).switch_value = int(float(fields[3]))

    def read_objsense(self, fields: list[str]) -> None:
        if " ".join(fields).upper() not in _SENSES:
            raise self.error(f"OBJSENSE is MIN or MAX, not {excerpt(' '.join(fields))}")
        self.sense = _SENSES[fields[0].upper()]
        self.has_sense = True

    def read_objname(self, fields: list[str]) -> None:
        if self.rows:
            raise self.error("OBJNAME must come before ROWS")
        self.objective_name = " ".join(fields)

    def begin(self, name: str, argument: str) -> None:
        self.section = name
        self.target = self.model.objective
        if name == "QCMATRIX" or (name == "QSECTION" and argument):
            self.target = self.row(argument)
        elif argument and name != "NAME":
            _SECTIONS[name](self, [argument])

    def without_comment(self, content: str) -> str:
        """Cuts a line at a `$` that starts its third field or a later one, unless that field is a name."""
        if "$" not in content:
            return content
        for word in list(re.finditer(r"\S+", content))[2:]:
            if word[0].startswith("$") and word[0] not in self.rows and word[0] not in self.model.numbers:
                return content[: word.start()]
        return content

    def read(self, text: str) -> Problem:
        for self.line, whole_line in enumerate(text.rstrip().split("\n"), 1):
            content = self.without_comment(whole_line)
            if not (fields := content.split()) or content.lstrip().startswith("*"):
                continue
            self.check_encoding(content)
            word = fields[0].upper()
            is_flush = not content[0].isspace()
            if self.section == "ENDATA":
                raise self.error("the file goes on after ENDATA")
            if word in _SECTIONS and (len(fields) == 1 or (is_flush and word in _WITH_ARGUMENT)):
                self.begin(word, content.strip()[len(word) :].strip())
            elif is_flush and len(fields) == 1 and word not in _SENSES and self.section != "OBJNAME":
                self.section = ""
                self.unsupported.setdefault(f"the section {excerpt(word)}", self.line)
            elif self.section not in ("", "NAME"):
                cut = [cell for first, last in _FIXED_FIELDS if (cell := content[first:last].strip())]
                is_aligned = self.is_fixed and "".join(cut).replace(" ", "") == "".join(fields)
                _SECTIONS[self.section](self, cut if is_aligned else fields)
            elif not self.unsupported:
                raise self.error(f"expected a section such as ROWS, not {excerpt(content.strip())}")
        if self.section != "ENDATA":
            raise self.error("the file does not close with ENDATA; is it truncated?")
        self.read_comments(text)
        return self.finish()

    def read_comments(self, text: str) -> None:
        """Follows what the comments say about the objective, or warns that it cannot."""
        side = self.values["RHS"].get(self.objective_name, 0.0)
        is_from_glpk = bool(_GLPK_HEADER.match(text))
        self.model.objective.constant = side if is_from_glpk else 0.0 - side
        if is_from_glpk and side:
            message = (
                f"is GLPK's header, so the objective's constant is {side:g}; other solvers read {-side:g}"
            )
            self.concerns["constant"] = (1, message)
        if is_from_glpk and not self.has_sense:
            self.notes.append("GLPK does not write the objective's sense; to maximise, set problem.sense=max")
        elif not self.has_sense and (found := _MAXIMISING_COMMENT.search(text)):
            message = (
                "says to maximise, but with no OBJSENSE it is minimised; to follow it, set problem.sense=max"
            )
            self.concerns["sense"] = (line_of(found), message)

    def finish(self) -> Problem:
        model = self.model
        sides, ranges = self.values.values()
        if self.objective_name and self.kinds.get(self.objective_name) != "N":
            raise self.error(f"OBJNAME {excerpt(self.objective_name)} is not a row of type N")
        for name, kind in self.kinds.items():
            if kind != "N":
                model.rows.append(row := self.rows[name])
                row.bound(_RELATIONS[kind], side := sides.get(name, 0.0))
                if name in ranges:
                    is_above = kind == "G" or (kind == "E" and ranges[name] > 0)
                    row.bound("<" if is_above else ">", side + abs(ranges[name]) * (1 if is_above else -1))
        self.binaries += self.unbounded
        model.sets = [
            OrderedSet(name, width, [members[k] for k in sorted(members)])
            for name, width, members in self.sets
            if members
        ]
        return self.problem()


_SECTIONS = {
    **dict.fromkeys(("NAME", "ENDATA", "ROWS", "LAZYCONS"), _MPSReader.read_rows),
    **dict.fromkeys(("RHS", "RANGES"), _MPSReader.read_rhs),
    **dict.fromkeys(("OBJSENSE", "OBJSENS"), _MPSReader.read_objsense),
    **dict.fromkeys(_QUADRATIC, _MPSReader.read_products),
    "OBJNAME": _MPSReader.read_objname,
    "COLUMNS": _MPSReader.read_columns,
    "BOUNDS": _MPSReader.read_bounds,
    "SOS": _MPSReader.read_sos,
    "INDICATORS": _MPSReader.read_indicators,
}


def read_mps(path: Path, text: str) -> list[Problem]:
    try:
        problem = (reader := _MPSReader(path, is_fixed=False)).read(text)
    except InputError as error:  # with fixed columns, a name may have spaces in it
        try:
            problem = (reader := _MPSReader(path, is_fixed=True)).read(text)
        except InputError:
            raise error from None
    if spare := [
        name for name, kind in reader.kinds.items() if kind == "N" and name != reader.objective_name
    ]:
        objective = excerpt(reader.objective_name)
        warn(f"{path}: the objective is {objective}; the other rows of type N, {excerpt(spare)}, are free")
    return [problem]
