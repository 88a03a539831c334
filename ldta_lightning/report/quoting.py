"""What the page may show of the documents, under the setting ``quotes``.

Masking takes out e-mail addresses, phone numbers and other long numbers. It does not find names.
"""

import re
from typing import Any

from ldta_lightning.study.documents import Documents
from ldta_lightning.study.results import MASKED

# The examples in the sentences about stock replies and boilerplate.
_EXAMPLES = re.compile(r", such as(?:,? “.{0,200}?” \([\d,]+\))+", re.DOTALL)


# An address may have been cut short in a quotation.
_ADDRESS = re.compile(r"(?<![\w.%+'-])[\w.%+'-]+[@＠](?:[\w.-]*…|[\w-]+(?:\.[\w-]+)*\.[^\W\d_]{2,})")
# Groups of digits, with what people write between those of a phone number, a card or an account.
_NUMBER = re.compile(r"(?:\+ ?|\((?=\d{1,5}\)))?\d+(?:(?:[-‐‑–./]|[ \xa0]- ?|[ \xa0]|\)[- ]?| ?\((?=\d{1,5}\)))\d+)*")
_FEWEST_DIGITS = 7
_MAY_BE_LONG = re.compile(r"\d(?:\D{0,3}\d){6}")
_YEAR = r"(?:1[5-9]|20)\d\d"
_DATE = rf"(?:{_YEAR}[-./]\d\d?[-./]\d\d?|\d\d?[-./]\d\d?[-./](?:{_YEAR}|\d\d))"
_HARMLESS = re.compile(
    "|".join(
        [
            rf"{_DATE}(?:\D+{_DATE})*(?: \d\d?(?:\.\d\d)?)?",  # Dates, and the hour of a time that follows.
            rf"(?:\d\d?\D+)?{_YEAR}(?:\D+(?:{_YEAR}|\d\d?))*",  # Years.
            r"\d{1,3}\.\d{5,}|\d{1,6}\.\d\d?",  # A decimal fraction.
            r"\d{1,3}(?:[. \xa0]\d{3})?[. \xa0]000",  # A round amount.
        ]
    )
)
_LONGEST_HARMLESS = 40


class Masker:
    """Each address and number gets a number of its own, so that different values of a column stay different."""

    def __init__(self) -> None:
        self._seen: dict[str, dict[str, int]] = {"e-mail": {}, "number": {}}

    def text(self, text: str) -> str:
        if "@" in text or "＠" in text:
            text = _ADDRESS.sub(lambda match: self._mask("e-mail", match[0].casefold()), text)
        if _MAY_BE_LONG.search(text):
            text = _NUMBER.sub(self._number, text)
        return text

    def all_in(self, value: Any) -> Any:
        """Return nested lists and dicts with all their strings masked, except the keys."""
        if isinstance(value, str):
            return self.text(value)
        if isinstance(value, dict):
            return {key: self.all_in(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [item if isinstance(item, int | float) else self.all_in(item) for item in value]
        return value

    def _number(self, match: re.Match[str]) -> str:
        written = match[0]
        digits = "".join(filter(str.isdecimal, written))
        is_harmless = len(written) <= _LONGEST_HARMLESS and _HARMLESS.fullmatch(written)
        if len(digits) < _FEWEST_DIGITS or is_harmless:
            return written
        return self._mask("number", digits)

    def _mask(self, kind: str, value: str) -> str:
        seen = self._seen[kind]
        return f"[{kind} {seen.setdefault(value, len(seen) + 1):,}]"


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
