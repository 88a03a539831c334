"""A column of vectors as an array."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data import arrow


def vectors(column: arrow.Column, rows: np.ndarray, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """Return an ``(M, ...)`` array, with rows of ``shape`` if that is given.

    Whole numbers, such as token ids, stay whole.
    """
    if not len(rows):
        return np.zeros((0, 0), np.float32)
    values = arrow.whole(column)
    sizes = list[int]()

    def refuse(wrong: np.ndarray) -> None:
        if wrong.any():
            row = rows[wrong.argmax() * len(rows) // len(wrong)]
            raise LDTAError(f"row {row}: embedding_column must hold finite numbers, as many in every row.")

    while arrow.is_list(values.type):
        lengths = pc.list_value_length(values).fill_null(0).to_numpy()
        sizes.append(shape[len(sizes)] if shape and len(sizes) < len(shape) else int(lengths[0]))
        refuse((lengths != sizes[-1]) | (lengths == 0))
        values = values.flatten()
    refuse(np.array([not arrow.is_number(values.type)]))
    numbers = values.cast(pa.float32(), safe=False).to_numpy(zero_copy_only=False, writable=True)
    refuse(~np.isfinite(numbers))
    if pa.types.is_integer(values.type):
        numbers = values.to_numpy().astype(np.int64)
    return numbers.reshape(len(rows), *(sizes or [1]))


def with_gaps(column: arrow.Column, name: str, size: int | None = None) -> np.ndarray:
    """Return ``(M, size)`` float64 vectors. A row that is missing or empty, or has a missing number, is all NaN."""
    values = arrow.whole(column)
    if values.null_count == len(values):
        return np.full((len(values), size or 0), np.nan)
    if not (arrow.is_list(values.type) and (arrow.is_number(values.type.value_type) or not len(values.flatten()))):
        raise LDTAError(f"column {name!r} must hold a list of numbers in each row, not {values.type}.")
    lengths = pc.list_value_length(values).fill_null(0).to_numpy()
    size = size or int(lengths.max())
    wrong = lengths[(lengths != size) & (lengths > 0)]
    if len(wrong):
        raise LDTAError(f"column {name!r} has vectors of {wrong[0]} and of {size} numbers. Give as many in every row.")
    rows = np.full((len(values), size), np.nan)
    if size:
        flat = values.flatten().cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        rows[lengths > 0] = flat.reshape(-1, size)
    rows[~np.isfinite(rows).all(1)] = np.nan
    return rows


def are_missing(values: np.ndarray) -> np.ndarray:
    """Return ``(M,)`` booleans that say which numbers or vectors are missing."""
    return np.asarray(np.isnan(values if values.ndim == 1 else values[:, 0]))
