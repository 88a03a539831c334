"""What the page may show of the documents, under the setting ``quotes``."""

import re
from typing import Any

from ldta_lightning.report.masking import Masker
from ldta_lightning.study.documents import Documents
from ldta_lightning.study.results import MASKED

# The examples in the sentences about stock replies and boilerplate.
_EXAMPLES = re.compile(r", such as(?:,? “.{0,200}?” \([\d,]+\))+", re.DOTALL)


class Quoting:
    """A text is masked before it is cut or coloured, since a part of a number is no longer seen to be one."""

    def __init__(self, quotes: str) -> None:
        self.shows_documents = quotes != "none"
        self.is_masked = quotes == MASKED
        self._masker = None if quotes == "all" else Masker()

    def text(self, documents: Documents, place: int) -> str:
        if not self.shows_documents:
            return ""
        return str(self.apply(documents.text(place)))

    def name(self, documents: Documents, place: int) -> str:
        """An id that would be masked gives way to the row's number, by which the workbook can still be searched."""
        name = documents.name(place)
        if self.shows_documents and self.apply(name) == name:
            return name
        return f"row {documents.row_numbers[place]}"

    def apply(self, value: Any) -> Any:
        """Mask all the strings in some nested values."""
        if self._masker is None:
            return value
        return self._masker.all_in(value)

    def without_examples(self, text: str) -> str:
        """Take the quotations out of the sentences about what was left out, if no document is to be shown."""
        if self.shows_documents:
            return text
        return _EXAMPLES.sub("", text)
