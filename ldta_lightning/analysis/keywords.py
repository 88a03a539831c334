"""The table of keywords."""

import numpy as np
import pandas as pd

from ldta_lightning.common.errors import LDTAError, check_number
from ldta_lightning.common.terminal import whole_characters
from ldta_lightning.fitting.themes import theme_name, words_of_themes
from ldta_lightning.model.protocol import Model

# A word is suggested if the theme has this share of its uses, or as much as it has of its typical best word.
_OWN_USES = 0.5


def keyword_table(model: Model, suggestions: int) -> pd.DataFrame:
    check_number("suggestions", suggestions, 0, whole=True)
    vocabulary = model.vocabulary
    if model.record.seed_words is None:
        raise LDTAError("this model was not fitted with keywords or themes. Give them to LDTAModule(keywords=...).")
    taken = [word for keyword in model.record.seed_words.keywords for word in keyword.words]
    rows: list[tuple[object, ...]] = []
    for keywords, theme in words_of_themes(model):
        name = theme_name(model, keywords[0])
        ranks = np.argsort(np.argsort(-theme.probabilities, kind="stable")) + 1
        for keyword in keywords:
            if not keyword.text:
                continue
            rank = None
            share = np.nan
            if keyword.words:
                rank = ranks[keyword.words].min()
                share = np.average(theme.uses[keyword.words], weights=keyword.counts)
            rows.append((name, keyword.text, False, round(sum(keyword.counts)), rank, share))
        ranked = np.argsort(-theme.distinctiveness)
        is_worth = (theme.uses >= min(_OWN_USES, np.median(theme.uses[ranked[:20]]))) & (theme.distinctiveness > 0)
        is_worth[taken] = False
        for word in [word for word in ranked if is_worth[word]][:suggestions]:
            count = round(theme.totals[word] * model.core.count_unit)
            rows.append((name, whole_characters(vocabulary[word]), True, count, ranks[word], theme.uses[word]))
    table = pd.DataFrame(rows, columns=["theme", "keyword", "suggested", "count", "rank", "share"])
    return table.astype({"rank": "Int64"})
