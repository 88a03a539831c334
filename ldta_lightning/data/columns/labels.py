"""Labels as class numbers."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ldta_lightning.common.errors import LDTAError, some
from ldta_lightning.data.arrow import is_missing

Label = str | int | tuple[str | int, ...] | None


def clean(value: Any) -> Label:
    """Return None for a missing label, and a tuple for several."""
    if isinstance(value, list | tuple | np.ndarray):
        return tuple(item for item in map(clean, value) if isinstance(item, str | int))
    value = value.item() if isinstance(value, np.generic) else value
    if is_missing(value):
        return None
    if isinstance(value, int | float) and value % 1 == 0:
        return value if isinstance(value, bool) else int(value)
    return str(value).strip() or None


class Classes(NamedTuple):
    names: list[Any]
    multilabel: bool

    @classmethod
    def of(cls, labels: Iterable[Label]) -> "Classes":
        distinct = set(labels) - {None}
        names = {name for label in distinct for name in (label if isinstance(label, tuple) else (label,))}
        several = any(isinstance(label, tuple) for label in distinct)
        return cls(sorted(names, key=lambda name: (isinstance(name, str), name)), several)

    def encode(self, labels: Sequence[Label]) -> np.ndarray:
        """Return ``(M,)`` numbers or ``(M, C)`` zeros and ones, with -1 for a missing label. 1 and "1" are one
        class.
        """
        numbers = {str(name): number for number, name in enumerate(self.names)}
        codes = np.full((len(labels), len(self.names)) if self.multilabel else len(labels), -1)
        for row, label in enumerate(labels):
            if label is None:
                continue
            names = [str(name) for name in (label if isinstance(label, tuple) else (label,))]
            if unseen := [name for name in names if name not in numbers]:
                raise LDTAError(
                    f"the label {unseen[0]!r} was not seen in training, whose classes are: {some(self.names)}. "
                    "Add training documents with it, or leave it empty."
                )
            if self.multilabel:
                codes[row] = 0
                codes[row, [numbers[name] for name in names]] = 1
            elif len(names) > 1:
                raise LDTAError(f"a document has the labels {some(names)}, but training had one label for each.")
            elif names:
                codes[row] = numbers[names[0]]
        return codes
