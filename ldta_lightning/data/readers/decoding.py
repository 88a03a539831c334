"""The one place where bytes become text: compression, byte-order marks and code pages."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from ldta_lightning.common.errors import LDTAError, warn
from ldta_lightning.common.files import PathLike

COMPRESSED = (".gz", ".bz2", ".xz")
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh91AY&SY": bz2.open, b"\xfd7zXZ\0": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [*(f"cp{number}" for number in range(1250, 1259)), "cp874", "cp932", "gb18030", "cp949", "cp950"]
_WESTERN = set("àáâãäåæçèéêëíîïñòóôõöøùúûüßœìÀÁÂÃÄÅÆÇÈÉÊÍÎÑÓÔÕÖØÚÜŒ")


def suffix(path: PathLike) -> str:
    """A file's ending in lower case, past that of its compression."""
    path = Path(os.fspath(path).lower())
    return (path.with_suffix("") if path.suffix in COMPRESSED else path).suffix


@contextmanager
def open_bytes(path: PathLike) -> Iterator[IO[bytes]]:
    try:
        with open(path, "rb") as file:
            start = file.read(10)
        opener = next((opener for magic, opener in _OPENERS.items() if start.startswith(magic)), open)
        with (bz2.open if Path(path).suffix == ".bz2" else opener)(path, "rb") as file:
            yield file
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise LDTAError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}.") from error


def _first_fault(path: PathLike, encoding: str) -> tuple[int, bytes] | None:
    """The first line that is not in this encoding, with the stretch of the file around it."""
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    with open_bytes(path) as file:
        block = b"start"
        while block:
            block = file.read(1 << 20)
            try:
                line += decoder.decode(block, final=not block).count("\n")
            except UnicodeError as error:
                return line + block.count(b"\n", 0, getattr(error, "start", 0)), block
    return None


def detect_encoding(path: PathLike, given: str | None = None) -> str:
    """An encoding that reads the whole file: the one marked, or given, or UTF-8, or a code page that is clear."""
    with open_bytes(path) as file:
        start = file.read(4096)
    encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), given)
    if encoding is None and start.count(0) > len(start) / 20:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        fault = _first_fault(path, encoding or "utf-8")
    except LookupError as error:
        raise LDTAError(f"encoding={given!r} is not known. Give a name such as utf-8 or cp1252.") from error
    if fault is None:
        return encoding or "utf-8"
    guess = None if encoding else _guess_code_page(fault[1])
    if guess is None or _first_fault(path, guess):
        raise LDTAError(
            f"{path}, line {fault[0]}: this is not {encoding or 'UTF-8'}, and its bytes do not settle what it is. "
            "Set encoding (cp1252, cp1250, cp1251, mac_roman, ...), or save the file as UTF-8."
        )
    warn(f"text that is not UTF-8 was read as {guess}. If that is wrong, set encoding.")
    return guess


def _guess_code_page(block: bytes) -> str | None:
    from charset_normalizer import from_bytes

    as_utf8 = block.decode("utf-8", "replace")
    broken = as_utf8.count("\ufffd")
    if b"\0" in block or len(as_utf8) - len(as_utf8.encode("ascii", "ignore")) >= 2 * broken:
        return None  # Binary, or UTF-8 with a damaged spot.
    sample = b"\n".join(line for line in block.splitlines() if not line.isascii())[:100_000]
    matches = sorted(from_bytes(sample, cp_isolation=_CODE_PAGES), key=lambda match: match.chaos - match.coherence)
    western = sample.decode("cp1252", "replace")
    # In Western text, whatever stands inside a word or touches one of its letters is a usual letter or a quote mark.
    inside = [c for a, c, b in zip(western, western[1:], western[2:], strict=False) if c > "\x7f" and (a + b).isalpha()]
    letters = [c for c in western if c > "\x7f" and c.isalpha() and c not in "ºªµ"]
    plausible = (
        set(inside) <= _WESTERN | set("’‘´–—…\xa0\xad·") and set(letters) <= _WESTERN and "\ufffd" not in western
    )
    if (
        plausible
        and not re.search(rb"[\x80-\xff]{4}", sample)
        and len(letters) < 0.3 * sum(map(str.isalpha, western)) + 1
    ):
        return "cp1252"
    scores = [match.coherence - match.chaos for match in matches] + [0.0, 0.0]
    return matches[0].encoding if scores[0] - scores[1] > 0.1 and matches else None


@contextmanager
def open_text(path: PathLike, encoding: str, newline: str | None = None) -> Iterator[IO[str]]:
    """Open a file in an encoding from ``detect_encoding``, past any byte-order mark."""
    with open_bytes(path) as file:
        yield io.TextIOWrapper(
            file, "utf-8-sig" if codecs.lookup(encoding).name == "utf-8" else encoding, newline=newline
        )


def read_lines(path: PathLike, encoding: str | None = None) -> Iterator[str]:
    with open_text(path, detect_encoding(path, encoding)) as file:
        for line in file:
            yield line.rstrip("\n")
