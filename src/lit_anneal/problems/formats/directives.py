"""Comments to which other programs give a meaning. Those that we do not use are reported."""

import re
from pathlib import Path
from typing import NamedTuple

from ...util.errors import warn
from ...util.text import excerpt


class _Directive(NamedTuple):
    pattern: re.Pattern[str]  # matches the comment, without its mark
    meaning: str
    consequence: str


def _directive(pattern: str, meaning: str, consequence: str) -> _Directive:
    return _Directive(re.compile(pattern, re.I), meaning, consequence)


_NOT_ZERO = r"[+-]?[0.]*[1-9]"
_PROJECTION = _directive(
    r"(?:ind|r|vp|p\s+(?:show|optshow|ind))\s+\d|t\s+pw?mc\b",
    "asks for a count over some of the variables",
    "every count is over all of them",
)
_LITERAL_WEIGHTS = _directive(
    r"(?:p\s+weight|weights?|w)\s+-?x?\d\S*\s+[-\d.]|t\s+wmc\b|MUST\s+MULTIPLY",
    "asks for a weighted count",
    "the weights are not used, and every assignment counts once",
)
_CONSTANT = _directive(
    rf"(?:obj\w*\.?\s+|energy\s+)?(?:offset|constant)(?:\s+term)?\s*(?:[:=]\s*|\s)(?:{_NOT_ZERO})",
    "gives the objective a constant",
    "the answer leaves it out",
)
_SCALE = _directive(
    r"obj\w*\.?\s+scale\s*[:=]\s*+(?!\+?1(?:\.0*)?\s*$)",
    "gives the objective a factor",
    "the answer leaves it out",
)
_COUNTING = (_PROJECTION, _LITERAL_WEIGHTS)
_OBJECTIVE = (_CONSTANT, _SCALE)

GLPK_CONSTANT = re.compile(r"^[ \t]*\\\*\s*constant term\s*=\s*(\S+)\s*\*\\", re.M)
SCIP_SCALING = re.compile(r"^[ \t]*\*[ \t]*Obj\. (scale|offset)[ \t]*:[ \t]*(\S+)", re.M)


class _Comments(NamedTuple):
    mark: str
    directives: tuple[_Directive, ...]
    used: re.Pattern[str] | None = None  # the comments that the format's reader obeys


_BY_FORMAT = {
    "cnf": _Comments("[cC#]", _COUNTING + _OBJECTIVE),
    "wcnf": _Comments("[cC#]", _COUNTING + _OBJECTIVE),
    "opb": _Comments(r"\*", _COUNTING + _OBJECTIVE, SCIP_SCALING),
    "lp": _Comments(r"\\\*?", _OBJECTIVE, GLPK_CONSTANT),
    "mps": _Comments(r"\*", _OBJECTIVE),
    "qbsolv": _Comments("[cC#]", _OBJECTIVE),
}
_USUAL = _Comments("(?:[#%]+|//)", _OBJECTIVE)


def line_of(found: re.Match[str]) -> int:
    return found.string.count("\n", 0, found.start()) + 1


def reported(path: Path, line: int, message: str) -> str:
    """Warns of something in a file that may change the answer, and returns it as a note too."""
    note = f"line {line} {message}"
    warn(f"{path}: {note}")
    return note


def unused_directives(path: Path, text: str, format_name: str) -> list[str]:
    """Warns of the first comment of each kind that has a meaning which we do not use, and returns notes."""
    comments = _BY_FORMAT.get(format_name, _USUAL)
    waiting = list(comments.directives)
    notes = []
    for found in re.finditer(rf"^[ \t]*{comments.mark}[ \t]*(.*)", text, re.M):
        if comments.used and comments.used.match(found[0]):
            continue
        for directive in [each for each in waiting if each.pattern.match(found[1])]:
            waiting.remove(directive)
            message = f"{directive.meaning} ({excerpt(found[0].strip())}), but {directive.consequence}"
            notes.append(reported(path, line_of(found), message))
    return notes
