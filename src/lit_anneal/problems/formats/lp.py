"""The LP format, through dimod's reader."""

import re
from dataclasses import replace
from pathlib import Path

from ...util.errors import InputError
from ..cqm import from_cqm
from ..problem import Problem

_SENSE = re.compile(r"\s*(min|max)(?:imi[sz]e|imum)?(?=\s)", re.I)
_COMMENT = re.compile(r"\\.*")


def is_lp(path: Path, text: str) -> bool:
    body = _COMMENT.sub("", text[:100_000])
    return ".lp" in map(str.lower, path.suffixes) or bool(re.match(r"\s*(min|max)imi[sz]e\s*\n", body, re.I))


def read_lp(path: Path, text: str) -> list[Problem]:
    try:
        import dimod
    except ImportError:
        raise InputError(f"{path}: reading an LP file needs dimod; install the `ocean` extra") from None
    body = _COMMENT.sub("", text)
    if not (sense := _SENSE.match(body)):  # dimod's reader would pass over whatever comes first
        line = body.count("\n", 0, len(body) - len(body.lstrip())) + 1
        raise InputError(f"{path}, line {line}: expected Minimize or Maximize")
    if not re.search(r"(?i)\send\s*\Z", body):
        raise InputError(
            f"{path}, line {text.count(chr(10)) + 1}: the file does not close with End; is it truncated?"
        )
    if "\ufffd" in body:
        raise InputError(f"{path}: the text is not UTF-8; name the code page, as in problem.encoding=cp1252")
    try:
        problem = from_cqm(dimod.lp.loads(body + "\n"))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, RuntimeError, TypeError, IndexError) as error:
        raise InputError(f"{path}: dimod cannot read this LP file ({error})") from None
    return [replace(problem, sense=sense[1].lower())]  # dimod has already negated a maximised objective
