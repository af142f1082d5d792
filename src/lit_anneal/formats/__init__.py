"""File readers: any bytes give problems or an InputError that names the file and line."""

import os
from dataclasses import replace
from pathlib import Path

from ..decoding import decode, read_bytes
from ..errors import InputError
from ..problems.problem import Problem
from . import bare, dense, graphs, qubos
from .detection import detect_format
from .dimod_json import read_dimod
from .document import Document
from .options import ReadOptions

__all__ = ["FORMATS", "ReadOptions", "read_file"]

TEXT_READERS = {
    "ising": bare.read_ising,
    "coo": bare.read_coo,
    "chook": bare.read_chook,
    "matrix": dense.read_matrix,
    "qubo": dense.read_qubo,
    "maxcut": graphs.read_maxcut,
    "mtx": graphs.read_mtx,
    "dimacs": graphs.read_dimacs,
    "biqmac": qubos.read_biqmac,
    "mqlib": qubos.read_mqlib,
    "orlib": qubos.read_orlib,
    "qbsolv": qubos.read_qbsolv,
}

FORMATS = dict.fromkeys([*TEXT_READERS, "dimod"])


def _read(path: Path, options: ReadOptions) -> tuple[list[Problem], str | None, list[str]]:
    data = read_bytes(path)
    if data.startswith(b"\x93NUMPY"):
        return dense.read_npy(path, data, options.format), options.format, []
    text = decode(path, data, options.encoding)
    del data
    if options.format == "dimod" or (options.format is None and text[:1000].lstrip().startswith("{")):
        return read_dimod(path, text), "dimod", []
    document = Document(path, text, options)
    del text
    format_name = options.format or detect_format(document)
    try:
        return TEXT_READERS[format_name](document), format_name, document.notes
    except InputError as error:
        raise error if str(error).startswith(str(path)) else InputError(f"{path}: {error}") from None


def read_file(path: str | os.PathLike[str], options: ReadOptions) -> list[Problem]:
    """Every problem in a file, with notes on how it was read."""
    path = Path(path)
    problems, format_name, notes = _read(path, options)
    return [
        replace(
            problem.with_sense(options.sense or problem.sense),
            name=path.name if len(problems) == 1 else f"{path.name}#{index + 1}",
            notes=(f"read in the {format_name} format", *notes, *problem.notes),
        )
        for index, problem in enumerate(problems)
    ]
