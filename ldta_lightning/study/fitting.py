"""The fit of ``analyze``: the number of topics and the tree, unless they are given, and EM without a Trainer."""

from typing import Any

import pandas as pd

from ldta_lightning.common.processes import SINGLE_PROCESS
from ldta_lightning.data.batching.loaders import DEFAULT_BATCH_SIZE, Needs, loader_for
from ldta_lightning.data.data_source import DataSource
from ldta_lightning.data.readers.splits import TRAIN
from ldta_lightning.fitting.fit import Fit
from ldta_lightning.selection.search import Search
from ldta_lightning.study.console import tell_choice
from ldta_lightning.study.roles.names import words_of
from ldta_lightning.topic_model import TopicModel, settings_from

MAX_EPOCHS = 100
# A topic may repeat a value of a column if it has this share of that value's text.
_SHARE_OF_A_REPEATED_VALUE = 0.3


def fit(data: DataSource, given: dict[str, Any]) -> tuple[dict[str, Any], TopicModel]:
    """Return the model's settings and the model, which ``ldta fit`` would make of those too."""
    settings = dict(given)
    if not {"tree", "keywords", "themes"} & set(given):
        settings["tree"] = "learned"
    checked = settings_from(settings)
    pipeline, reason = data.with_keywords(checked.all_keywords), "as given"
    pipeline.vectorizer()
    if "num_topics" not in given and isinstance(checked.tree, str) and not checked.taxonomy:
        settings["num_topics"], reason = Search.readable(pipeline, checked)
    model = TopicModel(**settings)
    tell_choice("Topics", f"{model.num_topics}, {reason}", "num_topics")
    tell_choice("Tree", "learned" if checked.learns_tree else "as given", "tree")
    needs = Needs(labels=False, keywords=checked.all_keywords, columns=checked.columns, is_topic_model=True)
    run = Fit(model, loader_for(pipeline, TRAIN, needs, data.batch_size or DEFAULT_BATCH_SIZE, SINGLE_PROCESS))
    run.run_epochs(MAX_EPOCHS)
    run.warn_if_poor("Go on with ldta fit.")
    return settings, model


def repeats_values(model: TopicModel, shares_by_value: pd.DataFrame) -> bool:
    """Return whether several values of a column, such as brands, each have a topic that their own name leads."""

    def squeezed(text: str) -> str:
        return words_of(text).replace(" ", "")

    leading = [list(map(squeezed, words)) for words in model.top_words(3)]
    table = shares_by_value
    repeated = set()
    for row in table[(table["node"] < model.num_topics) & (table["share"] > _SHARE_OF_A_REPEATED_VALUE)].itertuples():
        value = squeezed(row.value)
        if len(value) > 2 and any(word.startswith(value) for word in leading[row.node]):
            repeated.add(value)
    return len(repeated) > 1
