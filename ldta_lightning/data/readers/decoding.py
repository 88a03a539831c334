"""The one place where bytes become text: compression, byte-order marks and code pages."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from ldta_lightning.common.errors import LDTAError, warn
from ldta_lightning.common.files import PathLike
from ldta_lightning.common.limits import MAX_CHARACTERS
from ldta_lightning.data.readers.code_pages import guess_code_page

COMPRESSED = (".gz", ".bz2", ".xz", ".zst", ".zstd")
_OPENERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY&SY": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda path, _: pa.input_stream(os.fspath(path), "zstd", buffer_size=1 << 16),
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def suffix(path: PathLike) -> str:
    """Return a file's ending in lower case, past that of its compression."""
    path = Path(os.fspath(path).lower())
    return (path.with_suffix("") if path.suffix in COMPRESSED else path).suffix


@contextmanager
def open_bytes(path: PathLike) -> Iterator[IO[bytes]]:
    path = os.path.expanduser(path)
    try:
        with open(path, "rb") as file:
            start = file.read(10)
        opener = next((opener for magic, opener in _OPENERS.items() if start.startswith(magic)), open)
        if Path(path).suffix == ".bz2":
            opener = bz2.open
        with opener(path, "rb") as file:
            yield file
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise LDTAError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}.") from error


def _first_fault(path: PathLike, encoding: str, ends: str) -> tuple[int, bytes] | None:
    """Return the first line that is not in this encoding, with the stretch of the file around it."""
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    unended = 0
    with open_bytes(path) as file:
        block = b"start"
        while block:
            block = file.read(1 << 20)
            try:
                text = decoder.decode(block, final=not block)
            except UnicodeError as error:
                return line + block.count(b"\n", 0, getattr(error, "start", 0)), block
            present_ends = [end for end in ends if end in text]
            if unended + min(map(text.find, present_ends), default=len(text)) > MAX_CHARACTERS:
                raise too_long(f"{path}, line {line}")
            if present_ends:
                unended = len(text) - 1 - max(map(text.rfind, present_ends))
            else:
                unended = unended + len(text)
            line += text.count("\n")
    return None


def is_unicode(path: PathLike) -> bool:
    """Return whether a file has a byte-order mark, or is valid UTF-8."""
    with open_bytes(path) as file:
        return file.read(4).startswith(tuple(_MARKS)) or _first_fault(path, "utf-8", "\n\r") is None


def too_long(where: str) -> LDTAError:
    return LDTAError(f"{where}: a document is past the limit of {MAX_CHARACTERS:,} characters. Split it.")


def detect_encoding(path: PathLike, given: str | None = None, ends: str = "\n\r") -> str:
    """Return an encoding that reads the whole file: the one marked, or given, or UTF-8, or a code page that is clear.

    On the way, a stretch past the limit with none of ``ends`` in it is refused, before any reader holds it.
    """
    with open_bytes(path) as file:
        start = file.read(4096)
    encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), given)
    if encoding is None and start.count(0) > len(start) / 20:
        if start[1::2].count(0) > start[::2].count(0):
            encoding = "utf-16-le"
        else:
            encoding = "utf-16-be"
    try:
        fault = _first_fault(path, encoding or "utf-8", ends)
    except LookupError as error:
        raise LDTAError(f"encoding={given!r} is not known. Give a name such as utf-8 or cp1252.") from error
    if fault is None:
        return encoding or "utf-8"
    guess = None if encoding else guess_code_page(fault[1])
    if guess is None or _first_fault(path, guess, ends):
        raise LDTAError(
            f"{path}, line {fault[0]}: this is not {encoding or 'UTF-8'}, and its bytes do not settle what it is. "
            "Set encoding (cp1252, cp1250, cp1251, mac_roman, ...), or save the file as UTF-8."
        )
    warn(f"text that is not UTF-8 was read as {guess}. If that is wrong, set encoding.")
    return guess


@contextmanager
def open_text(path: PathLike, encoding: str, newline: str | None = None) -> Iterator[IO[str]]:
    """Open a file in an encoding from ``detect_encoding``, past any byte-order mark."""
    if codecs.lookup(encoding).name == "utf-8":
        encoding = "utf-8-sig"
    with open_bytes(path) as file:
        yield io.TextIOWrapper(file, encoding, newline=newline)


def read_lines(path: PathLike, encoding: str | None = None) -> Iterator[str]:
    with open_text(path, detect_encoding(path, encoding)) as file:
        for line in file:
            yield line.rstrip("\n")


def read_whole(path: PathLike, encoding: str | None = None) -> str:
    with open_text(path, detect_encoding(path, encoding, ends="")) as file:
        return file.read().removesuffix("\n")
