"""From a path to bounded bytes, and from bytes to text."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .errors import FileError, InputError

MAX_BYTES = 2**31
MAX_EXPANSION = 250  # of a compressed file, beyond its first 64 MiB; real instances stay far below it
_CHUNK = 2**22
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_COMPRESSIONS: list[tuple[bytes, str, Callable[..., Any]]] = [
    (b"\x1f\x8b", "gzip", gzip.open),
    (b"\xfd7zXZ", "xz", lzma.open),
    (rb"BZh\d1AY&SY", "bzip2", bz2.open),
]
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")


def _expanded(path: Path, packed: bytes, kind: str, opener: Callable[..., Any]) -> bytes:
    source = io.BytesIO(packed)
    size = 0
    try:
        with opener(source) as stream:
            while chunk := stream.read(_CHUNK):  # measure first, keeping nothing
                size += len(chunk)
                if size > min(MAX_BYTES, 2**26 + MAX_EXPANSION * source.tell()):
                    raise FileError(
                        f"{path}: the {kind} expands beyond the limit of {MAX_EXPANSION} times or "
                        f"{MAX_BYTES:,} bytes; if it is genuine, unpack it first"
                    )
            stream.seek(0)
            return stream.read()
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise FileError(f"{path}: the {kind} is damaged or truncated ({error})") from None


def read_bytes(path: Path) -> bytes:
    """Returns the file's content, unpacked if it is compressed."""
    try:
        chunks: list[bytes] = []
        oversized = path.stat().st_size > MAX_BYTES
        with path.open("rb") as stream:
            while not oversized and (chunk := stream.read(_CHUNK)):  # a pipe has no size to ask for
                chunks.append(chunk)
                oversized = len(chunks) * _CHUNK > MAX_BYTES
    except (OSError, ValueError) as error:
        raise FileError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if oversized:
        raise FileError(f"{path}: the file is beyond the limit of {MAX_BYTES:,} bytes")
    data = b"".join(chunks)
    for magic, kind, opener in _COMPRESSIONS:
        if re.match(magic, data):
            return _expanded(path, data, kind, opener)
    return data


def _guess_encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:200]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.4 * len(head):
            return encoding
    return "utf-8"


def _is_legacy(data: bytes) -> bool:
    """Says whether the bytes beyond ASCII are all wrong as UTF-8. A file that mixes the two is not."""
    return not data.isascii() and data.decode("utf-8", "ignore").isascii()


def decode(path: Path, data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """Returns text with \\n line ends, and a note if its code page was assumed.

    Undecodable bytes become U+FFFD, which is harmless only in comments.
    """
    notes = []
    if encoding is None and (encoding := _guess_encoding(data)) == "utf-8" and _is_legacy(data):
        encoding = "cp1252"
        notes = ["the text is not UTF-8, so Windows-1252 was assumed"]
    try:
        text = data.decode(encoding or "utf-8", errors="replace")
    except (LookupError, ValueError):
        raise InputError(f"problem.encoding={encoding} is not a known text encoding") from None
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise FileError(f"{path}, line {line}: this is a binary file, not text, .npy or .bqm")
    return text, notes
