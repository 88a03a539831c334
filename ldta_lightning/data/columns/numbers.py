"""A column's values as numbers, however they are written."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data import arrow
from ldta_lightning.data.columns import categories, missing

_PLAIN_CHARACTERS = str.maketrans("−－．，０１２３４５６７８９", "--.,0123456789")
_UNITS = r"^[$€£¥₹] ?| ?[$€£¥₹%]$"
_WRITTEN = r"^[-+]?((\d{{1,3}}([{group} '’]\d{{3}})+|\d+)(\{decimal}\d*)?|\{decimal}\d+)([eE][-+]?\d+)?$"


@dataclass(frozen=True)
class Numbers:
    """The type of a column of numbers. ``decimal`` is the decimal mark of those that are written as text."""

    decimal: str = "."

    @classmethod
    def of(cls, texts: list[str], name: str) -> "Numbers | None":
        """Return the type under which all the texts are numbers, if there is one."""
        point, comma = (_parse(texts, mark) for mark in ".,")
        if np.isnan(point).any():
            if np.isnan(comma).any():
                return None
            return cls(",")
        if not np.isnan(comma).any() and (grouped := [text for text in texts if "," in text]):
            raise LDTAError(
                f"column {name!r} has numbers such as {grouped[0]!r}, whose comma may group thousands or begin "
                "decimals. Write them as 1234 or 1.234."
            )
        return cls()

    def parse(self, texts: list[str]) -> np.ndarray:
        """Return NaN for each text that is no number. One that can only have the other decimal mark is read so."""
        parsed = _parse(texts, self.decimal)
        return np.where(np.isnan(parsed), _parse(texts, "," if self.decimal == "." else "."), parsed)

    def read(self, column: arrow.Column, name: str) -> np.ndarray:
        """Return ``(M,)`` float64, with NaN for what is missing or infinite."""
        values = arrow.whole(column)
        if arrow.is_number(values.type):
            numbers = values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        else:
            texts, places = categories.labels(values)
            parsed = self.parse(texts)
            refuse_unread(texts, parsed, name, "a number")
            numbers = np.r_[parsed, np.nan][places]
        return np.where(np.isfinite(numbers), numbers, np.nan)


def _parse(texts: list[str], decimal: str) -> np.ndarray:
    """Return NaN for each text that is not a number with this decimal mark."""
    group = "." if decimal == "," else ","
    cells = pa.array([text if text.isascii() else text.translate(_PLAIN_CHARACTERS) for text in texts], pa.string())
    cells = pc.replace_substring_regex(cells, _UNITS, "")
    pattern = _WRITTEN.format(group=group, decimal="," if decimal == "," else ".") + "|^[-+]?(?i:inf|infinity)$"
    cells = pc.if_else(pc.match_substring_regex(cells, pattern), cells, None)
    cells = pc.replace_substring(pc.replace_substring_regex(cells, f"^\\+|[{group} '’]", ""), ",", ".")
    return np.asarray(cells.cast(pa.float64()).to_numpy(zero_copy_only=False))


def refuse_unread(texts: list[str], parsed: np.ndarray, name: str, kind: str) -> None:
    """Raise an error for the first text that was not parsed and does not stand for a missing value."""
    for place in np.flatnonzero(np.isnan(parsed)):
        if not missing.is_missing_quantity(texts[place]):
            raise LDTAError(
                f"column {name!r} has {texts[place][:60]!r}, which is not {kind}. Mend it, or leave it empty."
            )
