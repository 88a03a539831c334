"""The data that a checkpoint was fitted to."""

import inspect
from pathlib import Path
from typing import Any, cast

import yaml

from ldta_lightning.cli.files import Changes, loaded
from ldta_lightning.common import plain_yaml
from ldta_lightning.common.errors import LDTAError, warn
from ldta_lightning.common.files import is_url
from ldta_lightning.data.corpus.origin import origin_of
from ldta_lightning.data.data_source import DataSource
from ldta_lightning.data.readers.decoding import read_whole
from ldta_lightning.study.reading import remembered_reading
from ldta_lightning.topic_model import TopicModel


def with_documents(settings: Changes, data_settings: Changes, checkpoint: str | None) -> tuple[TopicModel, DataSource]:
    """Return a checkpoint's model, and the documents that were given or else those of its fit."""
    model = loaded(settings, checkpoint)
    documents = documents_for(model, data_settings, str(checkpoint))
    if documents is None:
        raise LDTAError("this command needs the documents. Give --data.source.")
    return model, documents


def documents_for(model: TopicModel, data_settings: Changes, checkpoint: str) -> DataSource | None:
    """Open the source that was given as ``analyze`` read the model's own. Without one, open the local source that the
    model remembers, or else that its saved config names, if it is still there.
    """
    given = changed(data_settings)
    if "source" in given:
        return DataSource(**remembered_reading(model, given) if model.record.reading else given)
    origin = origin_of(model.record.origin) or origin_of(_saved_settings(checkpoint))
    if not origin:
        return None
    return DataSource(**origin | given)


def changed(data_settings: Changes) -> dict[str, Any]:
    """Return the settings that are not the defaults."""
    defaults = {name: parameter.default for name, parameter in inspect.signature(DataSource).parameters.items()}
    return {name: value for name, value in data_settings.items() if value != defaults.get(name, value)}


def _saved_settings(checkpoint: str) -> dict[str, object]:
    config = Path(checkpoint).expanduser().resolve().parent.parent / "config.yaml"
    if is_url(checkpoint) or not config.is_file():
        return {}
    try:
        return dict(cast(dict, plain_yaml.load(read_whole(config)))["data"])
    except (yaml.YAMLError, KeyError, TypeError, ValueError):
        warn(f"{config} is not the config of a fit, so it is not used.")
        return {}
