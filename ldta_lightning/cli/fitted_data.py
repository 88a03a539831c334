"""The data that a checkpoint was fitted to."""

from pathlib import Path
from typing import cast

import yaml

from ldta_lightning.cli.files import Changes, loaded
from ldta_lightning.common import plain_yaml
from ldta_lightning.common.errors import LDTAError, warn
from ldta_lightning.common.files import is_url
from ldta_lightning.data.corpus.origin import origin_of
from ldta_lightning.data.data_source import DataSource
from ldta_lightning.data.readers.decoding import read_whole
from ldta_lightning.topic_model import TopicModel


def with_documents(settings: Changes, data: DataSource, checkpoint: str | None) -> tuple[TopicModel, DataSource]:
    """Return a checkpoint's model, and the documents that were given or else those of its fit."""
    model = loaded(settings, checkpoint)
    documents = data if data.has_source else data_of_fit(model, str(checkpoint))
    if documents is None:
        raise LDTAError("this command needs the documents. Give --data.source.")
    return model, documents


def data_of_fit(model: TopicModel, checkpoint: str) -> DataSource | None:
    """Return the local source that the model remembers, or else that its saved config names, if it is still there."""
    settings = origin_of(model.record.origin) or origin_of(_saved_settings(checkpoint))
    return DataSource(**settings) if settings else None


def _saved_settings(checkpoint: str) -> dict[str, object]:
    config = Path(checkpoint).expanduser().resolve().parent.parent / "config.yaml"
    if is_url(checkpoint) or not config.is_file():
        return {}
    try:
        return dict(cast(dict, plain_yaml.load(read_whole(config)))["data"])
    except (yaml.YAMLError, KeyError, TypeError, ValueError):
        warn(f"{config} is not the config of a fit, so it is not used.")
        return {}
