"""What a column of ratings means: which end is the good one, and whether it mixes two scales."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ldta_lightning.common.errors import first_few
from ldta_lightning.data import arrow
from ldta_lightning.data.columns import categories
from ldta_lightning.study.documents import Documents
from ldta_lightning.study.roles.ratings import read_ratings

_PRAISE = """excellent great wonderful fantastic brilliant amazing perfect lovely friendly helpful love best toll super
    freundlich perfekt parfait génial excelente perfecto genial ottimo perfetto"""
_BLAME = """terrible awful horrible worst poor bad rude useless disappointed disappointing unacceptable waste schlecht
    unfreundlich enttäuscht mauvais déçu pésimo malo pessimo"""
_CLEAR_Z = 4
_SMALLEST_SCALE = 5
_FEWEST_AT_THE_TOP = 20


class Scale(NamedTuple):
    """The documents that are rated on one scale: those that have some values of a column, or that have none of them.

    By default they are all the documents.
    """

    column: str | None = None
    values: Sequence[str] = ()
    has_them: bool = True
    other_values: Sequence[str] = ()

    def applies_to(self, table: pa.Table) -> np.ndarray:
        if self.column is None:
            return np.ones(len(table), bool)
        labels, places = categories.labels(table[self.column])
        return np.array([*(label in self.values for label in labels), False])[places] == self.has_them

    def in_words(self) -> str:
        if self.column is None:
            return ""
        if not self.has_them and len(self.other_values) == 1:
            return f"where “{self.column}” is {self.other_values[0]}"
        return f"where “{self.column}” is {'' if self.has_them else 'not '}{first_few(self.values, 3)}"


def two_scales(table: pa.Table, rating: str, columns: list[str]) -> list[Scale]:
    """A group's ratings are probably out of five, among others out of ten, if they are common at five and then stop.

    Return the two scales, the shorter first; or none.
    """
    read = read_ratings(table, rating)
    ratings = pd.Series(() if read is None else read.values, dtype=float).dropna()
    half = ratings.max() / 2
    if not half >= _SMALLEST_SCALE:
        return []
    for name in columns:
        if arrow.is_list(table[name].type):
            continue
        labels, places = categories.labels(table[name])
        by_value = ratings.groupby(places[ratings.index])
        stopping = [labels[place] for place, of_value in by_value if place >= 0 and _stop_at(of_value, half)]
        others = [label for label in labels if label not in stopping]
        if stopping and others:
            return [Scale(name, stopping, True), Scale(name, stopping, False, others[:2])]
    return []


def _stop_at(ratings: pd.Series, top: float) -> bool:
    at_top = (ratings == top).sum()
    is_common = at_top >= max(_FEWEST_AT_THE_TOP, len(ratings) / 10, 4 * (ratings > top).sum())
    return bool(is_common and (ratings == top - 1).sum() < 3 * at_top)


def is_low_best(documents: Documents, columns_of_words: Mapping[str, int], ratings: np.ndarray) -> bool:
    """Return whether words of praise clearly go with low ratings, and words of blame with high ones."""
    weights = np.zeros(documents.batch.num_words)
    for words, weight in ((_PRAISE, 1), (_BLAME, -1)):
        weights[[columns_of_words[word] for word in words.split() if word in columns_of_words]] = weight
    is_rated = ~np.isnan(ratings)
    tones = np.sign(documents.batch.to_scipy() @ weights)[is_rated]
    if not tones.std() or not ratings[is_rated].std():
        return False
    return bool(np.corrcoef(tones, ratings[is_rated])[0, 1] * np.sqrt(len(tones)) < -_CLEAR_Z)
