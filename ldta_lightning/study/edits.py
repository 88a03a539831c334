"""The steps by which people correct a study's topics. They are plain data, so they can be stored and replayed."""

import os
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from ldta_lightning.analysis import editing, splitting
from ldta_lightning.analysis.naming.names import NAMING_SAMPLE, listed_groups, name_from, relisted
from ldta_lightning.analysis.nodes import NodeColumns, name_and_topics, number_of
from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.files import PathLike, check_regular_file
from ldta_lightning.common.terminal import whole_characters
from ldta_lightning.data.readers.mappings import read_mapping
from ldta_lightning.study.documents import Documents
from ldta_lightning.topic_model import TopicModel

Step = dict[str, Any]

MOST_STEPS = 1000
_LARGEST_FILE = 256 * 1024
_LONGEST_NAME = 200
_FORMS = (
    '{"rename": {old: new}}, {"merge": [a, b], "name": c}, {"split": a, "into": 2}, {"set_aside": a} or {"restore": a}'
)
_SET_ASIDE_BY_THE_USER = "You chose so."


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
    unknown = LDTAError(f"edit {number} is not known. A step is {_FORMS}.")
    if not isinstance(step, Mapping):
        raise unknown

    keys = set(step)
    if keys == {"rename"} and isinstance(step["rename"], Mapping):
        return {"rename": {_node(old, number): _name(new, number) for old, new in step["rename"].items()}}
    if keys - {"name"} == {"merge"} and isinstance(step["merge"], list | tuple):
        checked: Step = {"merge": [_node(node, number) for node in step["merge"]]}
        if step.get("name") is not None:
            checked["name"] = _name(step["name"], number)
        return checked
    if keys - {"into"} == {"split"}:
        into = step.get("into", 2)
        if not isinstance(into, Integral) or isinstance(into, bool):
            raise LDTAError(f"edit {number} must give the number of parts as a whole number.")
        return {"split": _node(step["split"], number), "into": int(into)}
    if keys in ({"set_aside"}, {"restore"}):
        return {key: _node(node, number) for key, node in step.items()}
    raise unknown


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


class Editor:
    """Makes steps on a copy of a study's model.

    Attributes:
        model: The model as it is so far.
        extended: If a later file has new themes, the model with those after its own topics. It is kept in step.
    """

    def __init__(self, model: TopicModel, extended: TopicModel | None, documents: Documents) -> None:
        self.model = editing.copy_of(model)
        if extended is None:
            self.extended = None
        else:
            self.extended = editing.copy_of(extended)
        self._documents = documents

    def apply(self, steps: Sequence[Step]) -> None:
        listing_names = {self.model.tree.name(group) for group in listed_groups(self.model.overview())}
        for number, step in enumerate(steps, 1):
            try:
                self._make(step)
                NodeColumns.of(self.model, None)  # It refuses names that could not head the workbook's columns.
            except LDTAError as error:
                raise LDTAError(f"edit {number} cannot be made: {error}") from error
        # Until here the groups kept their names, by which the steps may refer to them.
        self.model = relisted(self.model, listing_names)
        if self.extended is not None:
            self.extended = relisted(self.extended, listing_names)
            self.extended.record.set_aside = dict(self.model.record.set_aside)

    def _make(self, step: Step) -> None:
        if "rename" in step:
            self._rename(step["rename"])
        elif "merge" in step:
            self._merge(step["merge"], step.get("name"))
        elif "split" in step:
            self._split(step["split"], step["into"])
        elif "set_aside" in step:
            self._set_aside(step["set_aside"])
        else:
            self._restore(step["restore"])

    def _rename(self, names: dict[str | int, str]) -> None:
        model = self.model
        extended = self.extended
        if extended is None:
            self.model = model.rename(names)
            return
        new_themes = {extended.tree.name(topic) for topic in range(model.num_topics, extended.num_topics)}
        of_model = {old: new for old, new in names.items() if old not in new_themes}
        of_extended: dict[str | int, str] = {old: new for old, new in names.items() if old in new_themes}
        for old, new in of_model.items():
            of_extended[model.tree.name(number_of(model.tree, old))] = new
        self.model = model.rename(of_model)
        self.extended = extended.rename(of_extended)

    def _merge(self, nodes: list[str | int], name: str | None) -> None:
        """Without a name, the merged topic is named from its documents."""
        topics = [topic for node in nodes for topic in name_and_topics(self.model, node)[1]]
        self.model = self.model.merge(topics if len(nodes) > 1 else nodes, name=name)
        if self.extended is not None:
            self.extended = self.extended.merge(topics, name=name)
        self._name_new_topics()

    def _split(self, node: str | int, into: int) -> None:
        topic = splitting.topic_to_split(self.model, node, into)
        documents = self._documents.under(self.model)
        order = documents.sample(len(documents))
        parts = splitting.find_parts(self.model, topic, into, documents.batch.take(order), documents.proportions[order])

        first_number = self.model.num_topics
        if self.extended is not None:
            row_shares = _with_more_words(parts, self.model, self.extended)
            self.extended = editing.with_parts(self.extended, topic, parts.shares, row_shares, first_number)
        self.model = editing.with_parts(self.model, topic, parts.shares, parts.row_shares, first_number)
        self._name_new_topics()

    def _name_new_topics(self) -> None:
        unnamed = [topic for topic in range(self.model.num_topics) if topic not in self.model.tree.names]
        if not unnamed:
            return
        documents = self._documents.under(self.model)
        sample = documents.sample(NAMING_SAMPLE)
        texts = [documents.text(place) for place in sample]
        has_embeddings = documents.batch.landmarks is not None
        self.model = name_from(self.model, texts, documents.proportions[sample], None, has_embeddings)
        if self.extended is not None:
            self.extended = self.extended.rename({topic: self.model.tree.name(topic) for topic in unnamed})

    def _set_aside(self, node: str | int) -> None:
        record = self.model.record
        record.set_aside = record.set_aside | dict.fromkeys(
            name_and_topics(self.model, node)[1], _SET_ASIDE_BY_THE_USER
        )
        if len(record.set_aside) == self.model.num_topics:
            raise LDTAError("it would set all the topics aside, and leave nothing to report on.")

    def _restore(self, node: str | int) -> None:
        record = self.model.record
        topics = name_and_topics(self.model, node)[1]
        record.set_aside = {topic: reason for topic, reason in record.set_aside.items() if topic not in topics}


def _with_more_words(parts: splitting.TopicParts, model: TopicModel, extended: TopicModel) -> np.ndarray:
    """Return the parts' shares of an extended model's words and landmarks. Of the new ones they have their usual."""
    of_words, of_landmarks = np.split(parts.row_shares, [model.core.num_words], axis=1)
    row_shares = np.tile(parts.shares[:, None], len(extended.core.table))
    first_landmark = extended.core.num_words
    row_shares[:, : of_words.shape[1]] = of_words
    row_shares[:, first_landmark : first_landmark + of_landmarks.shape[1]] = of_landmarks
    return row_shares
