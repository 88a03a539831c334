"""What the other findings leave out: rows without text, stock replies, boilerplate and filtered rows."""

import numpy as np

from ldta_lightning.data.corpus.screening import COUNTED, FILTERED
from ldta_lightning.study.analyses.base import Analysis, Finding, Section, Tables
from ldta_lightning.study.analyses.inputs import Inputs
from ldta_lightning.study.roles.ratings import read_ratings

_FEWEST_RATINGS = 10


class Coverage(Analysis):
    def present(self, inputs: Inputs, estimates: dict[str, Tables], threshold: float) -> Section:
        sentences = list(inputs.documents.provenance.screening)
        if not sentences:
            return Section()
        left_out = inputs.documents.left_out
        is_silent = (left_out != COUNTED) & (left_out != FILTERED)
        if is_silent.any():
            sentences.append("Rows without an answer are in no share.")
            sentences += _compare_ratings(inputs, is_silent)
        return Section([Finding("Left out", [" ".join(sentences)])])


def _compare_ratings(inputs: Inputs, is_silent: np.ndarray) -> list[str]:
    """Those who have nothing to say are often the most content, so the mean of the others is not that of all."""
    column = inputs.roles.one_of("rating")
    rows = inputs.documents.rows
    if column is None or rows is None or column not in rows.column_names:
        return []
    ratings = read_ratings(rows, column)
    if ratings is None:
        return []
    is_rated = ~np.isnan(ratings.values)
    of_silent = ratings.values[is_rated & is_silent]
    of_others = ratings.values[is_rated & (inputs.documents.left_out == COUNTED)]
    if min(len(of_silent), len(of_others)) < _FEWEST_RATINGS:
        return []
    return [f"Their mean “{column}” is {of_silent.mean():.1f}, against {of_others.mean():.1f} in the other rows."]
