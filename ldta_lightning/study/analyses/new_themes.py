"""A later file's documents that the model does not know, and the themes that they form."""

import numpy as np
import pandas as pd

from ldta_lightning.common.errors import number_of
from ldta_lightning.study.analyses.base import Analysis, Finding, Section, Tables
from ldta_lightning.study.analyses.inputs import Inputs
from ldta_lightning.study.analyses.sentences import ranking_chart
from ldta_lightning.study.later import LaterFile

_MOST_THEMES_TOLD = 4


class NewThemes(Analysis):
    def present(self, inputs: Inputs, estimates: dict[str, Tables], threshold: float) -> Section:
        later = inputs.later
        documents = inputs.documents
        if later is None:
            return Section()
        row_columns = {"novelty": documents.by_row(later.novelty).round(5)}
        if later.new_names:
            shares = np.nan_to_num(documents.by_row(later.new_shares))
            names = np.array([*later.new_names, None], object)
            row_columns["new theme"] = names[np.where(shares.any(1), shares.argmax(1), -1)]
        return Section([_tell_new_themes(later, documents.texts is not None)], row_columns=row_columns)


def _tell_new_themes(later: LaterFile, has_text: bool) -> Finding:
    if not later.was_searched:
        return Finding.of_nothing("New", "No new themes were sought, since this model needs embeddings for that.")
    if not later.new_names:
        return Finding.of_nothing("New", "No theme of these documents is new.")

    rows = pd.DataFrame({"name": later.new_names, "documents": np.count_nonzero(later.new_shares, axis=0)})
    rows = rows.sort_values("documents", ascending=False)
    listed = ", ".join(
        f"“{row.name}” ({number_of(row.documents, 'document')})" for row in rows[:_MOST_THEMES_TOLD].itertuples()
    )
    if len(rows) == 1:
        subject = "One theme is"
    else:
        subject = f"{len(rows)} themes are"
    largest = int(rows.index[0])
    return Finding(
        "New",
        [f"{subject} new: {listed}."],
        ranking_chart("New themes", "documents", rows),
        among={"theme": largest},
        example=int(later.new_shares[:, largest].argmax()) if has_text else None,
    )
