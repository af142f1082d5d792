"""The OPB format of the pseudo-Boolean competitions, with products of any length."""

import re
from pathlib import Path

from ...util.text import excerpt
from ..problem import MAX_VARIABLES, Problem
from ..programs.building import Row
from ..programs.products import Product, higher_order_problem
from .directives import SCIP_SCALING, line_of
from .program_text import ProgramReader

_TOKEN = re.compile(r"(?:min|max|soft)\s*:|[<>]?=|;|[+-]?\s*[0-9.][^\s;<>=~x*]*|[+-]?[^\s;<>=+-]+|\S", re.I)
_LITERAL = re.compile(r"~?[^\W\d]\w*")
_COUNTS = re.compile(r"\s*\*\s*#variable=\s*([0-9]{1,12})\s*#constraint=\s*([0-9]{1,12})")


def is_opb(path: Path, text: str) -> bool:
    return ".opb" in map(str.lower, path.suffixes) or bool(_COUNTS.match(text))


class _OPBReader(ProgramReader):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.long_products: list[Product] = []

    def build(self) -> Problem:
        return (
            higher_order_problem(self.model, self.long_products, self.sense)
            if self.long_products
            else super().build()
        )

    def add_term(self, row: Row, weight: float, literals: list[str]) -> None:
        if len(literals) > 2:
            numbers = [self.model.variable(literal.lstrip("~")) for literal in literals]
            self.long_products.append(
                Product(row, numbers, [literal[0] != "~" for literal in literals], weight)
            )
            return
        terms: list[tuple[float, tuple[int, ...]]] = [(weight, ())]
        for literal in literals:
            number = self.model.variable(literal.lstrip("~"))
            sign = -1 if literal[0] == "~" else 1
            terms = [(sign * value, (*product, number)) for value, product in terms] + terms * (sign < 0)
        for value, product in terms:
            if len(set(product)) == 2:
                row.products.append((product[0], product[1], value))
            elif product:
                row.linear.append((product[0], value))
            else:
                row.add_constant(value)

    def scale_objective(self, text: str) -> None:
        """Undoes SCIP's scaling to whole weights: the user's objective is scale * (sum + offset)."""
        stated = {"scale": 1.0, "offset": 0.0}
        for found in SCIP_SCALING.finditer(text):
            self.line = line_of(found)
            stated[found[1]] = self.number(found[2])
            if stated["scale"] == 0:
                raise self.error("the objective's scale is 0")
        scale = stated["scale"]
        if scale == 1 and stated["offset"] == 0:
            return
        objective = self.model.objective
        objective.constant = scale * (objective.constant + stated["offset"])
        objective.linear = [(number, scale * weight) for number, weight in objective.linear]
        objective.products = [(first, second, scale * weight) for first, second, weight in objective.products]
        self.long_products = [
            each._replace(weight=scale * each.weight) if each.row is objective else each
            for each in self.long_products
        ]
        if scale < 0:
            self.sense = "max" if self.sense == "min" else "min"
        self.notes.append(
            f"as SCIP's comments say, the objective is {scale:g} * (its sum + {stated['offset']:g})"
        )

    def statement(self, tokens: list[tuple[str, int]], is_first: bool) -> None:
        words = ["".join(word.split()) for word, _ in tokens]
        self.line = tokens[0][1]
        if words[0].lower() == "soft:" or words[0].startswith("["):
            self.unsupported.setdefault("soft constraints in the WBO format", self.line)
            return
        if is_first and words[0].lower() in ("min:", "max:"):
            row = self.model.objective
            self.sense = words[0][:3].lower()
            span = slice(1, None)
        elif words[-2:-1] in ([">="], ["<="], ["="]):
            self.model.rows.append(row := Row(f"line {self.line}"))
            self.line = tokens[-1][1]
            span = slice(-2)
            row.bound(words[-2], self.number(words[-1]))
        else:
            raise self.error("a constraint ends in >=, <= or =, a number and a semicolon")
        terms: list[tuple[float, list[str]]] = []
        for word, (_, self.line) in zip(words[span], tokens[span]):
            if not _LITERAL.fullmatch(word):
                terms.append((self.number(word), []))
            elif terms:
                terms[-1][1].append(word)
            else:
                raise self.error(f"{excerpt(word)} has no weight before it")
        for weight, literals in terms:
            self.add_term(row, weight, literals)


def read_opb(path: Path, text: str) -> list[Problem]:
    reader = _OPBReader(path)
    tokens = list[tuple[str, int]]()
    is_first = True
    for line, content in enumerate(text.rstrip().split("\n"), 1):
        for word in () if content.lstrip().startswith("*") else _TOKEN.findall(content):
            if word != ";":
                tokens.append((word, line))
            elif tokens:
                reader.statement(tokens, is_first)
                tokens = []
                is_first = False
    model = reader.model
    reader.line = line
    if tokens:
        raise reader.error("the last statement has no semicolon; is the file truncated?")
    if (counts := _COUNTS.match(text)) and not reader.unsupported:
        if int(counts[2]) != len(model.rows) or int(counts[1]) > min(MAX_VARIABLES, 1000 + len(text)):
            found = f"{len(model.numbers):,} variables and {len(model.rows):,} constraints"
            raise reader.error(f"the file has {found}, which its first line contradicts; is it truncated?")
        declared = dict.fromkeys(f"x{k + 1}" for k in range(int(counts[1])))
        for label in declared if model.numbers.keys() <= declared.keys() else ():
            model.variable(label)
    reader.binaries = list(model.numbers.values())
    reader.scale_objective(text)
    return [reader.problem()]
