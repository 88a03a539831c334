"""The job's fit: the number of topics and the tree, unless they are given, and the EM loop without a Trainer."""

from typing import Any

from ldta_lightning.common.processes import SINGLE_PROCESS
from ldta_lightning.data.batching.loaders import DEFAULT_BATCH_SIZE, Needs, loader_for
from ldta_lightning.data.data_source import DataSource
from ldta_lightning.data.readers.splits import TRAIN
from ldta_lightning.fitting.fit import Fit
from ldta_lightning.job.reading import Tell
from ldta_lightning.report.columns import words_of
from ldta_lightning.report.evidence import Evidence
from ldta_lightning.selection.search import Search
from ldta_lightning.topic_model import TopicModel, settings_from

MAX_EPOCHS = 100
_REPEATED = 0.3
"""A topic may repeat a value of a column if it has this share of that value's text."""


def fit(data: DataSource, given: dict[str, Any], tell: Tell) -> tuple[dict[str, Any], TopicModel]:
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
    tell("Topics", f"{model.num_topics}, {reason}", "num_topics")
    tell("Tree", "learned" if checked.learns_tree else "as given", "tree")
    needs = Needs(labels=False, keywords=checked.all_keywords, columns=checked.columns, is_topic_model=True)
    run = Fit(model, loader_for(pipeline, TRAIN, needs, data.batch_size or DEFAULT_BATCH_SIZE, SINGLE_PROCESS))
    run.run_epochs(MAX_EPOCHS)
    run.warn_if_poor("Go on with ldta fit.")
    return settings, model


def repeated_column(model: TopicModel, evidence: Evidence) -> str | None:
    """Return a column of which several values, such as brands, each have a topic that their own name leads."""
    leading = [[words_of(word).replace(" ", "") for word in words] for words in model.top_words(3)]
    for column, table in evidence.groups.items():
        large = table[(table["node"] < model.num_topics) & (table["share"] > _REPEATED)]
        names = [words_of(str(value)).replace(" ", "") for value in large["value"]]
        pairs = zip(names, large["node"], strict=True)
        if (
            len(
                {name for name, node in pairs if len(name) > 2 and any(word.startswith(name) for word in leading[node])}
            )
            > 1
        ):
            return column
    return None
