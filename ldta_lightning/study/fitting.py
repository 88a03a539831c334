"""The fit of ``analyze``: the number of topics and the tree, unless they are given, and EM without a Trainer."""

from typing import Any

from ldta_lightning.common.processes import SINGLE_PROCESS
from ldta_lightning.data.batching.loaders import DEFAULT_BATCH_SIZE, Needs, loader_for
from ldta_lightning.data.data_source import DataSource
from ldta_lightning.data.readers.splits import TRAIN
from ldta_lightning.fitting.fit import Fit
from ldta_lightning.selection.search import Search
from ldta_lightning.study.console import tell_choice
from ldta_lightning.study.subjects import column_named_in_texts
from ldta_lightning.topic_model import TopicModel, settings_from

MAX_EPOCHS = 100


def fit(
    data: DataSource, given: dict[str, Any], may_choose_content: bool, columns_of_codes: list[str]
) -> tuple[dict[str, Any], TopicModel]:
    """Return the model's settings and the model, which ``ldta fit`` would make of those too."""
    settings = dict(given)
    if not {"tree", "keywords", "themes"} & set(given):
        settings["tree"] = "learned"
    if may_choose_content and not {"keywords", "themes"} & set(given):
        settings |= _choose_content(data, columns_of_codes)
    checked = settings_from(settings)
    pipeline = data.with_keywords(checked.all_keywords)
    reason = "as given"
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


def _choose_content(data: DataSource, columns_of_codes: list[str]) -> dict[str, str]:
    column = column_named_in_texts(data.pipeline(), columns_of_codes)
    if column is None:
        return {}
    reason = f"{column!r}, since most texts name its value. The topics are what its values share; '' turns this off"
    tell_choice("Content", reason, "content")
    return {"content": column}
