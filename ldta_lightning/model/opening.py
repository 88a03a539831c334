"""A model from its checkpoint, with no Lightning."""

from collections.abc import Mapping
from typing import TypeVar

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.model import loading, stored
from ldta_lightning.model.topic_model import TopicModel

Model = TypeVar("Model", bound=TopicModel)


def open_model(kind: type[Model], path: stored.Source, changes: Mapping[str, object]) -> Model:
    """On the CPU. Each of the changes to its settings is applied or refused."""
    checkpoint = stored.load(path, stored.TOPIC_MODEL)
    before = loading.stored_settings(loading.admit(checkpoint))
    state = {name: value for name, value in checkpoint["state_dict"].items() if name != "anchor"}
    with stored.reporting_damage():
        model = kind(loading.change(before, state, changes))
    try:
        model.load_state_dict(state)
    except RuntimeError as error:
        raise LDTAError(f"the checkpoint does not fit these settings: {' '.join(str(error).split())}") from error
    return model
