"""What `to_file()` writes for dimod's BQM, which is read without dimod, and for its CQM."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np

from ...util.decoding import MAX_BYTES, MAX_EXPANSION
from ...util.errors import FileError, InputError
from ..constructors import minimised
from ..labels import label_from_json
from ..problem import Problem
from ..programs.cqm import from_cqm

MAGIC = b"DIMODBQM"
CQM_MAGIC = b"DIMODCQM"
_HEADER_AT = len(MAGIC) + 6  # after two bytes of version and four of length


def _problem(data: bytes) -> Problem:
    if data[len(MAGIC)] not in (1, 2):
        raise ValueError(f"its version is {data[len(MAGIC)]}, not 1 or 2")
    at = _HEADER_AT + int.from_bytes(data[_HEADER_AT - 4 : _HEADER_AT], "little")
    header = json.loads(data[_HEADER_AT:at])
    n, pairs = header["shape"]
    labels = header["variables"]
    real, index, count = (np.dtype(header[name]) for name in ("dtype", "itype", "ntype"))
    if real.kind != "f" or {index.kind, count.kind} - {"i", "u"} or n < 1 or pairs < 0:
        raise ValueError("its header is not that of a model with variables")
    parts = []
    for kind, size in (
        (real, 1),
        ([("start", count), ("bias", real)], n),
        ([("other", index), ("bias", real)], 2 * pairs),
    ):
        parts.append(np.frombuffer(data, np.dtype(kind), size, at))  # type: ignore[call-overload]
        at += parts[-1].nbytes
    offset, linear, quadratic = parts
    if labels is True:
        labels = json.loads(data[at + 8 : at + 8 + int.from_bytes(data[at + 4 : at + 8], "little")])
    labels = range(n) if labels is False else [label_from_json(label) for label in labels]
    degrees = np.diff(linear["start"].astype(np.int64), append=2 * pairs)
    if len(set(labels)) != n or len(labels) != n or degrees.min() < 0 or degrees.sum() != 2 * pairs:
        raise ValueError("its variables are inconsistent")
    owner = np.repeat(np.arange(n), degrees.astype(np.int64))
    other = quadratic["other"].astype(np.int64)
    once = (other >= 0) & (other < owner)
    if once.sum() != pairs or header["vartype"] not in ("SPIN", "BINARY"):
        raise ValueError("its terms are inconsistent")
    ends = (np.append(np.arange(n), side[once]) for side in (owner, other))
    terms = (next(ends), next(ends), np.append(linear["bias"], quadratic["bias"][once]).astype(np.float64))
    return minimised(labels, terms, header["vartype"].lower(), float(offset[0]))


def read_bqm(path: Path, data: bytes) -> list[Problem]:
    try:
        return [_problem(data)]
    except (ValueError, TypeError, KeyError, IndexError, OverflowError, RecursionError, SyntaxError) as error:
        raise FileError(f"{path}: the .bqm file is damaged or truncated ({error})") from None


def read_cqm(path: Path, data: bytes) -> list[Problem]:
    """Reads a .cqm file.

    The model is in a zip archive. dimod reads it once the checksums show that it is as dimod wrote it.
    """
    try:
        import dimod
    except ImportError:
        raise FileError(f"{path}: reading a .cqm file needs dimod; install the `ocean` extra") from None
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(each.file_size for each in archive.infolist()) > min(
                MAX_BYTES, 2**26 + MAX_EXPANSION * len(data)
            ):
                raise ValueError("it expands beyond the limit")
            if damaged := archive.testzip():
                raise ValueError(f"{damaged} fails its checksum")
        model = dimod.ConstrainedQuadraticModel.from_file(data)
    except Exception as error:  # a damaged archive can fail in any of the readers' own ways
        raise FileError(f"{path}: the .cqm file is damaged or truncated ({error})") from None
    try:
        return [from_cqm(model)]
    except InputError as error:
        raise FileError(f"{path}: {error}") from None
