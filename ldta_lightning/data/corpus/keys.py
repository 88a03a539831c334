"""Sort keys that depend on what a row holds, and not on where it stands.

Every sample and every shuffle takes the rows in the order of their keys. So the same rows in another order give the
same model, and nearly the same rows give nearly the same samples.
"""

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.sparse import csr_matrix

from ldta_lightning.common.hashing import distinct_keys, hashed_fractions, scramble
from ldta_lightning.data.columns import categories, ids


def keys_of_table(table: pa.Table, text_columns: tuple[str, ...]) -> np.ndarray:
    """A row is known by its text. Its other columns only tell the rows of one text apart."""
    hashes = _hashes(table.select(list(text_columns)))
    _, places, sizes = np.unique(hashes, return_inverse=True, return_counts=True)
    repeated = np.flatnonzero(sizes[places] > 1)
    others = [name for name in sorted(table.column_names) if name not in text_columns and not ids.is_unnamed(name)]
    order = np.arange(len(table))
    if len(repeated) and others:
        order[repeated] = repeated[np.argsort(_hashes(table.select(others).take(repeated)), kind="stable")]
    keys = np.empty_like(hashes)
    keys[order] = distinct_keys(hashes[order])
    return keys


def _hashes(table: pa.Table) -> np.ndarray:
    hashes = np.zeros(len(table), np.uint64)
    for column in table.columns:
        encoded = categories.encoded(column)
        of_values = pd.util.hash_array(np.array([*encoded.dictionary.to_pylist(), ""], object), categorize=False)
        hashes = scramble(hashes + of_values[encoded.indices.fill_null(-1).to_numpy()])
    return hashes


def keys_of_counts(matrix: csr_matrix) -> np.ndarray:
    weights = hashed_fractions(matrix.shape[1])
    return distinct_keys((matrix.sorted_indices() @ weights).view(np.uint64))


def keys_of_parts(keys: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return keys for the rows' passages, given each one's row."""
    return distinct_keys(keys[rows])
