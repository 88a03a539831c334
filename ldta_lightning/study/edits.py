"""The steps by which people correct a study's topics. They are plain data, so they can be stored and replayed."""

import os
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

from ldta_lightning.analysis.nodes import NodeColumns, name_and_topics, number_of
from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.files import PathLike, check_regular_file
from ldta_lightning.common.terminal import whole_characters
from ldta_lightning.data.readers.mappings import read_mapping
from ldta_lightning.topic_model import TopicModel

Step = dict[str, Any]

MOST_STEPS = 1000
_LARGEST_FILE = 256 * 1024
_LONGEST_NAME = 200
_FORMS = '{"rename": {old: new}} or {"merge": [a, b], "name": c}'


def read_steps(path: PathLike) -> list[Step]:
    """Read a JSON or YAML file with a list of steps."""
    check_regular_file(os.path.expanduser(path), _LARGEST_FILE)
    try:
        return checked_steps(read_mapping(path))
    except LDTAError as error:
        if str(path) in str(error):
            raise
        raise LDTAError(f"{path}: {error}") from error


def checked_steps(steps: object) -> list[Step]:
    """Return the steps as plain values, or refuse them. One step may stand for a list."""
    if isinstance(steps, Mapping):
        steps = [steps]
    if not isinstance(steps, list | tuple):
        raise LDTAError(f"the edits must be a list of steps, such as {_FORMS}.")
    if len(steps) > MOST_STEPS:
        raise LDTAError(f"there are {len(steps):,} edits, and the limit is {MOST_STEPS:,}.")
    return [_checked_step(step, number) for number, step in enumerate(steps, 1)]


def _checked_step(step: object, number: int) -> Step:
    keys = set(step) if isinstance(step, Mapping) else set()
    if isinstance(step, Mapping) and keys == {"rename"} and isinstance(step["rename"], Mapping):
        return {"rename": {_node(old, number): _name(new, number) for old, new in step["rename"].items()}}
    if isinstance(step, Mapping) and keys - {"name"} == {"merge"} and isinstance(step["merge"], list | tuple):
        checked: Step = {"merge": [_node(node, number) for node in step["merge"]]}
        if step.get("name") is not None:
            checked["name"] = _name(step["name"], number)
        return checked
    raise LDTAError(f"edit {number} is not known. A step is {_FORMS}.")


def _node(node: object, number: int) -> str | int:
    if isinstance(node, str):
        return node
    if isinstance(node, Integral) and not isinstance(node, bool):
        return int(node)
    raise LDTAError(f"edit {number} must give a topic by its name or its number, not by a {type(node).__name__}.")


def _name(name: object, number: int) -> str:
    if not isinstance(name, str) or not name.strip() or len(name) > _LONGEST_NAME:
        raise LDTAError(f"edit {number} must give a name as text of 1 to {_LONGEST_NAME} characters.")
    return whole_characters(name)


def apply_steps(
    steps: Sequence[Step], model: TopicModel, extended: TopicModel | None
) -> tuple[TopicModel, TopicModel | None]:
    """Edit a model. An ``extended`` one has its topics and then new ones, and is kept in step with it."""
    for number, step in enumerate(steps, 1):
        try:
            if "rename" in step:
                model, extended = _rename(step["rename"], model, extended)
            else:
                model, extended = _merge(step["merge"], step.get("name"), model, extended)
            NodeColumns.of(model, None)  # It refuses names that could not head the workbook's columns.
        except LDTAError as error:
            raise LDTAError(f"edit {number} cannot be made: {error}") from error
    return model, extended


def _rename(
    names: dict[str | int, str], model: TopicModel, extended: TopicModel | None
) -> tuple[TopicModel, TopicModel | None]:
    if extended is None:
        return model.rename(names), None
    new_themes = {extended.tree.name(topic) for topic in range(model.num_topics, extended.num_topics)}
    of_model = {old: new for old, new in names.items() if old not in new_themes}
    by_name: dict[str | int, str] = {model.tree.name(number_of(model.tree, old)): new for old, new in of_model.items()}
    of_new_themes: dict[str | int, str] = {old: new for old, new in names.items() if old in new_themes}
    return model.rename(of_model), extended.rename({**of_new_themes, **by_name})


def _merge(
    nodes: list[str | int], name: str | None, model: TopicModel, extended: TopicModel | None
) -> tuple[TopicModel, TopicModel | None]:
    merged = model.merge(nodes, name=name)
    if extended is None:
        return merged, None
    topics = [topic for node in nodes for topic in name_and_topics(model, node)[1]]
    return merged, extended.merge(topics, name=name)
