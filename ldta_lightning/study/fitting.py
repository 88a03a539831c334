"""The fit of ``analyze``, which needs no Trainer, and the ``config.yaml`` with which ``ldta fit`` repeats it."""

import os
from contextlib import suppress
from typing import Any

import yaml

from ldta_lightning.common.errors import first_few, warn
from ldta_lightning.common.processes import SINGLE_PROCESS
from ldta_lightning.common.urls import without_secrets
from ldta_lightning.data.batching.loaders import DEFAULT_BATCH_SIZE, Needs, loader_for
from ldta_lightning.data.data_source import DataSource
from ldta_lightning.data.readers.splits import TRAIN
from ldta_lightning.fitting.fit import Fit
from ldta_lightning.prior.tree import Tree
from ldta_lightning.selection.search import Search
from ldta_lightning.study.console import tell_choice
from ldta_lightning.study.folder import CONFIG
from ldta_lightning.study.subjects import column_named_in_texts
from ldta_lightning.topic_model import TopicModel, settings_from

MAX_EPOCHS = 100


_SOURCES = ("source", "metadata")
_MAY_BE_PATHS = (*_SOURCES, "vocabulary", "embeddings", "cache_dir", "keywords", "themes")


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


def config_text(data: dict[str, Any], model: dict[str, Any]) -> str:
    """Paths are absolute, so that it runs from anywhere."""
    in_memory: list[str] = []
    with_secrets: list[str] = []

    def plain(name: str, value: Any) -> object:
        if isinstance(value, Tree):
            value = value.to_spec()
        elif isinstance(value, os.PathLike):
            value = os.fspath(value)
        if isinstance(value, str) and name in _MAY_BE_PATHS:
            if os.path.exists(os.path.expanduser(value)):
                return os.path.abspath(os.path.expanduser(value))
            if without_secrets(value) != value:
                with_secrets.append(name)
            return without_secrets(value)
        if name not in _SOURCES:
            with suppress(yaml.YAMLError):
                return yaml.safe_load(yaml.safe_dump(value, sort_keys=False))
        in_memory.append(name)
        return None

    parts = {"model": model, "data": data, "trainer": {"max_epochs": MAX_EPOCHS}}
    config = {part: {name: plain(name, value) for name, value in settings.items()} for part, settings in parts.items()}
    notes = ""
    if in_memory:
        notes += f"# These were objects in memory, so give them again: {first_few(in_memory)}.\n"
    if with_secrets:
        notes += (
            f"# These URLs are without their passwords and tokens, so give them again: {first_few(with_secrets)}.\n"
        )
    if set(in_memory) - set(_SOURCES):
        warn(f"{CONFIG} cannot hold {first_few(in_memory)}, so it repeats the fit only if you give them again.")
    return notes + yaml.safe_dump(config, sort_keys=False)
