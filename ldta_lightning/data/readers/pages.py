"""The text of a file that is one document: plain text, Markdown, HTML, PDF or Word."""

import re
from collections.abc import Callable
from html.parser import HTMLParser
from pathlib import Path

from ldta_lightning.common.errors import LDTAError, require, warn
from ldta_lightning.data.readers.base import Options, Table
from ldta_lightning.data.readers.decoding import open_bytes, read_whole, suffix

_FRONT_MATTER = re.compile(r"\A---[ \t]*\n[\w-]+:.*?\n(---|\.\.\.)[ \t]*(\n|\Z)", re.DOTALL)
_LINK_TARGET = re.compile(r"(?<=\])\([^()\s]*\)")
_UNSEEN = {"script", "style", "template", "noscript", "svg"}
_INLINE = {"a", "abbr", "b", "code", "em", "font", "i", "mark", "small", "span", "strong", "sub", "sup", "u", "wbr"}
_WORD = "{http://schemas.openxmlformats.org/wordprocessingml/2006/main}"


def _markdown(path: Path, encoding: str | None) -> str:
    return _LINK_TARGET.sub("", _FRONT_MATTER.sub("", read_whole(path, encoding)))


class _SeenText(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.parts: list[str] = []
        self._unseen: str | None = None

    def handle_starttag(self, tag: str, attrs: object) -> None:
        self._unseen = self._unseen or (tag if tag in _UNSEEN else None)
        self.parts.append("" if tag in _INLINE else "\n")

    def handle_endtag(self, tag: str) -> None:
        if tag == self._unseen:
            self._unseen = None
        self.parts.append("" if tag in _INLINE else "\n")

    def handle_data(self, data: str) -> None:
        self.parts.append("" if self._unseen else data)


def _html(path: Path, encoding: str | None) -> str:
    with open_bytes(path) as file:
        declared = re.search(rb"""<meta[^>]{0,200}charset=["']?([\w-]+)""", file.read(4096), re.IGNORECASE)
    try:
        content = read_whole(path, encoding or "utf-8")
    except LDTAError:
        charset = declared[1].decode().lower() if declared else None
        # Browsers read a page that declares Latin-1 as cp1252.
        content = read_whole(path, encoding or ("cp1252" if charset == "iso-8859-1" else charset))
    parser = _SeenText()
    parser.feed(content)
    parser.close()
    return re.sub(r"\n\s*", "\n", "".join(parser.parts)).strip()


def _pdf(path: Path, encoding: str | None) -> str:
    pypdf = require("pypdf", "documents")
    try:
        text = "\n".join(page.extract_text() for page in pypdf.PdfReader(path).pages)
    except Exception as error:
        raise LDTAError(f"{path} is not a readable PDF file ({error}). Mend or remove it.") from error
    if not text.strip():
        warn(f"{path} has no text, so it is an empty document. If it is a scan, run OCR on it first.")
    # A word that is broken at a line's end.
    return re.sub(r"(?<=[^\W\d_])-\n(?=[a-zß-ÿ])", "", text)


def _word(path: Path, encoding: str | None) -> str:
    docx = require("docx", "documents")
    try:
        paragraphs = docx.Document(str(path)).element.body.iter(f"{_WORD}p")
        return "\n".join(paragraph.text for paragraph in paragraphs)
    except Exception as error:
        raise LDTAError(f"{path} is not a readable Word file ({error}). Save it as .docx, or remove it.") from error


READERS: dict[str, Callable[[Path, str | None], str]] = {
    ".md": _markdown,
    ".markdown": _markdown,
    ".html": _html,
    ".htm": _html,
    ".xhtml": _html,
    ".pdf": _pdf,
    ".docx": _word,
}
"""The reader is chosen by a file's ending. Any other file is plain text."""


def text_of(path: Path, options: Options) -> str:
    reader = read_whole if options.format == "text" else READERS.get(suffix(path), read_whole)
    return reader(path, options.encoding)


def read_page(path: Path, options: Options) -> Table:
    return Table.of_rows(
        str(path), ["id", "text"], lambda: [(path.name, text_of(path, options))], size=1, are_files=True
    )
