"""Finding each document's id among the values of a column of metadata."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldta_lightning.data import arrow
from ldta_lightning.data.columns import ids

Form = Callable[[pa.Array], pa.Array]


class Match(NamedTuple):
    """How a column of the documents meets a column of the metadata.

    Attributes:
        rows: each document's row of the metadata, or -1.
        repeats: the further rows of the metadata that have a document's key, each beside the first such row.
    """

    ours: str
    theirs: str
    rows: np.ndarray
    repeats: np.ndarray
    are_numbers: bool

    @property
    def coverage(self) -> float:
        return float((self.rows >= 0).mean())


def match(ours: str, our_keys: arrow.Column, theirs: str, their_keys: arrow.Column, are_paths: bool = False) -> Match:
    """Try each spelling that keeps the documents' keys distinct, from the strictest, and take the best."""
    our_keys = ids.keys(our_keys)
    their_keys = ids.keys(their_keys)
    are_numbers = bool(pc.all(pc.match_substring_regex(their_keys, r"^-?\d+$")).as_py())
    best = Match(ours, theirs, np.full(len(our_keys), -1), np.zeros((0, 2), int), are_numbers)
    if our_keys.equals(their_keys):
        return best._replace(rows=np.arange(len(our_keys)))
    distinct = pc.count_distinct(our_keys)
    for form in _forms_of_paths(our_keys) if are_paths else (_as_it_is, _loosely, _without_lane):
        wanted = form(our_keys)
        offered = form(their_keys)
        rows = pc.index_in(wanted, offered, skip_nulls=True).fill_null(-1).to_numpy()
        if (rows >= 0).mean() > best.coverage and pc.count_distinct(wanted) == distinct:
            firsts = pc.index_in(offered, offered, skip_nulls=True).fill_null(-1).to_numpy()
            later = np.flatnonzero((firsts != np.arange(len(firsts))) & np.isin(firsts, rows[rows >= 0]))
            best = best._replace(rows=rows, repeats=np.c_[later, firsts[later]])
        if best.coverage == 1:
            break
    return best


def _as_it_is(keys: pa.Array) -> pa.Array:
    return keys


def _loosely(keys: pa.Array) -> pa.Array:
    """Ignore case, and the leading zeros that a spreadsheet drops."""
    return pc.replace_substring_regex(pc.utf8_lower(keys), r"^0*(\d+?)(\.0)?$", r"\1")


def _without_lane(keys: pa.Array) -> pa.Array:
    """Seurat drops the -1 of a barcode, and R turns its hyphen into a full stop."""
    return pc.replace_substring_regex(keys, r"([ACGT]{8})[-._]1$", r"\1")


def _forms_of_paths(paths: pa.Array) -> Iterator[Form]:
    """A file goes by its path, or by ever fewer of its last parts; with its ending or without."""
    endings = pc.unique(pc.extract_regex(paths, r"(?P<ending>(?:\.[[:alnum:]]+)?(?:\.(?:gz|bz2|xz|zst))?)$").field(0))
    without_ending = f"(?i)({'|'.join(re.escape(ending) for ending in endings.to_pylist() if ending)})$"

    def form(parts: int, ending: str | None, last: Form, keys: pa.Array) -> pa.Array:
        keys = pc.replace_substring(keys, "\\", "/")
        keys = pc.replace_substring_regex(keys, rf"^.*/((?:[^/]+/){{{parts - 1}}}[^/]+)$", r"\1")
        return last(keys if ending is None else pc.replace_substring_regex(keys, ending, "", max_replacements=1))

    for last in (_as_it_is, _loosely):
        for parts in range(pc.max(pc.count_substring(paths, "/")).as_py() + 1, 0, -1):
            yield from (partial(form, parts, ending, last) for ending in (None, without_ending))
