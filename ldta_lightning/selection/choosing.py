"""``search_num_topics``, from a source as a data module reads it."""

import inspect
from collections.abc import Iterable
from typing import Any

import pandas as pd

from ldta_lightning.common.errors import LDTAError, first_few
from ldta_lightning.data.data_source import DataSource
from ldta_lightning.model.settings import Settings
from ldta_lightning.selection.search import Search
from ldta_lightning.topic_model import settings_from


def search_num_topics(source: Any, candidates: Iterable[int] | None = None, **settings: Any) -> pd.DataFrame:
    """Fit models of several sizes to a corpus, which is encoded once, and suggest one.

    Args:
        source: An ``LDTADataModule``, or whatever that takes.
        candidates: The numbers of topics to try. By default a range that suits the corpus's size, made finer near the
            suggestion.
        settings: These are passed to ``LDTAModule`` or ``LDTADataModule``. With ``keywords``, a candidate counts the
            themes' topics too, and only the free topics vary.

    Returns:
        A row for each number of topics, with ``num_topics``, held-out ``perplexity``, ``npmi``, ``diversity``,
        ``stability``, and ``suggested``, which is true in one. ``attrs["reason"]`` says why.

    Example:
        >>> from ldta_lightning import examples, search_num_topics
        >>> stories = examples.stories()
        >>> table = search_num_topics(stories, [2, 4, 8])
        >>> table[table.suggested].num_topics.item()
        4
    """
    data_names = inspect.signature(DataSource).parameters
    for_model = {name: value for name, value in settings.items() if name in Settings.names() or name not in data_names}
    for_data = {name: value for name, value in settings.items() if name in data_names}
    if for_model.get("num_topics") is not None or not isinstance(for_model.get("tree", ""), str):
        if for_model.get("num_topics") is None:
            fixing = "this tree"
        else:
            fixing = "num_topics"
        raise LDTAError(f"{fixing} would settle the topics that the search varies. Leave it out.")
    model_settings = settings_from(for_model)
    unused = set(for_data) - set(for_model)
    if not isinstance(source, DataSource):
        source = DataSource(source, **for_data)
    elif unused:
        raise LDTAError(
            f"{first_few(sorted(unused))} cannot be applied to a data module that has been made. Give it there."
        )
    return Search.of(source.with_keywords(model_settings.all_keywords), model_settings).table(candidates)
