"""File readers: any bytes give problems or an InputError that names the file and line."""

import os
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import NamedTuple

from ...util.decoding import decode, read_bytes
from ...util.errors import FileError, InputError, require, warn
from ..graph_tasks import with_task
from ..problem import Problem
from . import bare, dense, dimacs, dimod_binary, foreign, graphs, metis, qubos
from .cnf import is_cnf, is_wcnf, read_cnf, read_wcnf
from .detection import detect_format
from .dimod_json import read_dimod
from .directives import reported, unused_directives
from .document import Document
from .lp import is_lp, read_lp
from .matrix_market import banner_of, read_matrix_market
from .mps import is_mps, read_mps
from .opb import is_opb, read_opb
from .options import ReadOptions
from .problem_line import find_problem_line
from .uai import is_uai, read_uai

__all__ = ["FORMATS", "ReadOptions", "read_file"]


class Format(NamedTuple):
    read: Callable[[Document], list[Problem]] | None  # None if it is not made of rows
    options: tuple[str, ...] = ()  # those that it uses, beyond the common ones


_ROWS = ("encoding", "decimal", "header")
_TERMS = (*_ROWS, "duplicates")

FORMATS = {
    "ising": Format(bare.read_ising, (*_TERMS, "columns", "vartype")),
    "matrix": Format(dense.read_matrix, _ROWS),
    "qubo": Format(dense.read_qubo, (*_TERMS, "columns")),
    "maxcut": Format(graphs.read_maxcut, (*_TERMS, "columns")),
    "biqmac": Format(qubos.read_biqmac, _TERMS),
    "mqlib": Format(qubos.read_mqlib, _TERMS),
    "orlib": Format(qubos.read_orlib, _TERMS),
    "qbsolv": Format(qubos.read_qbsolv, ("encoding", "decimal", "duplicates")),
    "qs": Format(qubos.read_biqmac, _TERMS),
    "coo": Format(bare.read_coo, (*_TERMS, "columns", "vartype")),
    "dimod": Format(None, ("encoding",)),
    "lp": Format(None, ("encoding",)),
    "mps": Format(None, ("encoding",)),
    "opb": Format(None, ("encoding",)),
    "cnf": Format(None, ("encoding",)),
    "wcnf": Format(None, ("encoding",)),
    "cqm": Format(None),
    "uai": Format(None, ("encoding",)),
    "mtx": Format(read_matrix_market, _TERMS),
    "dimacs": Format(dimacs.read_dimacs, ("encoding", "decimal", "duplicates")),
    "metis": Format(metis.read_metis, ("encoding", "decimal")),
    "chook": Format(bare.read_chook, (*_TERMS, "columns", "vartype")),
}
_BINARY_FORMATS = (
    (dimod_binary.MAGIC, "dimod", dimod_binary.read_bqm),
    (dimod_binary.CQM_MAGIC, "cqm", dimod_binary.read_cqm),
)
_WHOLE_TEXT_FORMATS = (
    ("cnf", is_cnf, read_cnf),
    ("wcnf", is_wcnf, read_wcnf),
    ("lp", is_lp, read_lp),
    ("mps", is_mps, read_mps),
    ("opb", is_opb, read_opb),
    ("uai", is_uai, read_uai),
)
_WHOLE_TEXT_NAMES = [name for name, *_ in _WHOLE_TEXT_FORMATS]


class _Reading(NamedTuple):
    problems: list[Problem]
    format: str
    options: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def _format_of_rows(document: Document) -> str:
    metis.refuse_if_unannounced(document)
    name = document.options.format or detect_format(document)
    problem_line = find_problem_line(document)
    if problem_line is None or name in ("dimacs", "qbsolv"):
        return name
    if name == "maxcut":
        return "dimacs"
    message = f"declares the model's sizes, but the {name} format takes it for a title"
    document.notes.append(reported(document.path, document.line_numbers[problem_line.row], message))
    return name


def _read_rows(document: Document) -> _Reading:
    name = _format_of_rows(document)
    read, used_options = FORMATS[name]
    assert read
    try:
        if banner_of(document):
            problems = read_matrix_market(document, name)
            used_options = (*_TERMS, *(["vartype"] if name == "ising" else []))
        else:
            problems = read(document)
    except FileError:
        raise
    except InputError as error:
        raise FileError(f"{document.path}: {error}") from None
    if "duplicates" in used_options and document.is_table:
        used_options = _ROWS
    return _Reading(problems, name, used_options, tuple(document.notes))


def _read(path: Path, options: ReadOptions) -> _Reading:
    data = read_bytes(path)
    if data.startswith(b"\x93NUMPY"):
        return _Reading(dense.read_npy(path, data, options.format), options.format or "")
    for magic, name, read_binary in _BINARY_FORMATS:
        if data.startswith(magic):
            require(
                options.format in (None, name),
                f"{path}: this is dimod's .{magic[5:].decode().lower()}, not the {options.format} format",
            )
            return _Reading(read_binary(path, data), name)
    require(options.format != "cqm", f"{path}: this is not a file that dimod's CQM wrote")
    foreign.refuse_foreign_bytes(path, data)
    text, notes = decode(path, data, options.encoding)
    del data
    notes = [f"{note} (or set problem.encoding)" for note in notes]
    foreign.refuse_foreign_text(path, text)
    for name, is_it, read in _WHOLE_TEXT_FORMATS:
        if options.format == name or (options.format not in _WHOLE_TEXT_NAMES and is_it(path, text)):
            require(
                options.format in (None, name), f"{path}: this is the {name} format, not {options.format}"
            )
            problems = read(path, text)
            notes += unused_directives(path, text, name)
            return _Reading(problems, name, FORMATS[name].options, tuple(notes))
    if options.format == "dimod" or (options.format is None and text[:1000].lstrip().startswith("{")):
        return _Reading(read_dimod(path, text), "dimod", FORMATS["dimod"].options, tuple(notes))
    document = Document(path, text, options)
    document.notes += notes
    reading = _read_rows(document)
    return reading._replace(notes=(*reading.notes, *unused_directives(path, text, reading.format)))


def read_file(path: str | os.PathLike[str], options: ReadOptions) -> list[Problem]:
    """Reads every problem in a file, with notes on how it was read."""
    path = Path(path)
    try:
        problems, format_name, used_options, notes = _read(path, options)
    except MemoryError:
        raise FileError(f"{path}: the model is too large for this machine's memory") from None
    for name, value in asdict(options).items():
        if value is not None and name not in ("format", "sense", "states", "task", *used_options):
            warn(f"problem.{name} is ignored: it does not apply to this file in the {format_name} format")
    named = [
        replace(
            problem,
            name=path.name if len(problems) == 1 else f"{path.name}#{index + 1}",
            notes=(f"read in the {format_name} format", *notes, *problem.notes),
        )
        for index, problem in enumerate(problems)
    ]
    asked = [with_task(problem, options.task, options.states) for problem in named]
    return [problem.with_sense(options.sense or problem.sense) for problem in asked]
