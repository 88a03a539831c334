"""A column with several labels in each row: a list of strings, or text such as "price; service"."""

import re
from collections.abc import Collection

import numpy as np
import pyarrow as pa

from ldta_lightning.data import arrow
from ldta_lightning.data.columns import categories, missing

_SEPARATORS = ";", "|", ","
WRITTEN_LIST = re.compile(r"\[(.*)\]", re.DOTALL)  # As pandas writes a list into a CSV file


def is_list_of_labels(kind: pa.DataType) -> bool:
    return arrow.is_list(kind) and (arrow.is_string(kind.value_type) or pa.types.is_dictionary(kind.value_type))


def split(text: str, separator: str) -> list[str]:
    listed = WRITTEN_LIST.fullmatch(text)
    if listed:
        return [first or second for first, second in re.findall(r"'([^']*)'|\"([^\"]*)\"", listed[1])]
    return text.split(separator)


def separator_of(levels: Collection[str]) -> str | None:
    """Return the separator, if some levels are sets of fewer labels, most of which also occur alone."""
    for separator in _SEPARATORS:
        sets = [{categories.spelled(part) for part in split(level, separator)} - {""} for level in levels]
        labels = set().union(*sets)
        alone = set().union(*(members for members in sets if len(members) == 1))
        if any(len(members) > 1 for members in sets) and len(labels) < len(levels) and 2 * len(alone) >= len(labels):
            return separator
    return None


def label_sets(column: arrow.Column, separator: str) -> tuple[list[set[str]], np.ndarray]:
    """Return sets of labels, and each row's place among them, which is -1 for a missing value."""
    values = arrow.whole(column)
    if arrow.is_list(values.type):
        lists = values.to_pylist()
        places = np.where(np.asarray(values.is_null()), -1, np.arange(len(values)))
    else:
        texts, places = categories.labels(values)
        lists = [split(text, separator) for text in texts]
        places = np.where(np.array([*map(missing.is_marker, texts), True])[places], -1, places)
    return [{categories.spelled(str(label)) for label in labels or () if label} - {""} for labels in lists], places
