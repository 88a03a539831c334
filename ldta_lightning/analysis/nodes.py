"""Nodes by their names or numbers, and documents' proportions of them."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import NamedTuple, TypeAlias

import numpy as np

from ldta_lightning.common.errors import LDTAError, first_few
from ldta_lightning.common.terminal import whole_characters
from ldta_lightning.model.protocol import Model
from ldta_lightning.prior.themes import topics_by_name
from ldta_lightning.prior.tree import Tree

Node: TypeAlias = int | str
LEADING = "leading"


def number_of(tree: Tree, node: object) -> int:
    """A name goes before a number that is written as text."""
    if isinstance(node, str):
        matches = [number for number in range(tree.num_branches + 1) if tree.name(number) == node]
        if len(matches) > 1:
            raise LDTAError(f"{len(matches)} nodes are named {node!r}. Give the number of one: {first_few(matches)}.")
        if matches:
            return matches[0]
        if not node.isdecimal():
            names = first_few(list(tree.names.values()), 40) or "none but those such as 'topic 0'"
            raise LDTAError(f"no topic or group is named {node!r}. The names are: {names}.")
        node = int(node)
    if not isinstance(node, Integral) or isinstance(node, bool) or not 0 <= int(node) <= tree.num_branches:
        raise LDTAError(f"there is no node {node!r}. Give a name, or a number from 0 to {tree.num_branches - 1}.")
    return int(node)


def name_and_topics(model: Model, node: object) -> tuple[str, list[int]]:
    tree = model.tree
    if isinstance(node, str) and node not in tree.names.values():
        # A group of one theme has no node of its own.
        groups = topics_by_name(model.settings.taxonomy, model.settings.topics_per_theme)
        if node in groups:
            return node, groups[node]
    number = number_of(tree, node)
    return tree.name(number), tree.leaves(number)


def listed_nodes(model: Model, nodes: Iterable[Node] | Node | None) -> Iterable[Node]:
    """One node stands for a list of it, and None for all the topics."""
    if nodes is None:
        return range(model.num_topics)
    if isinstance(nodes, str | int | Integral):
        return [nodes]
    return nodes


class NodeColumns(NamedTuple):
    """Makes named columns of topic proportions.

    Attributes:
        members: ``(K, nodes)``, one where a topic is under a node.
    """

    names: list[str]
    members: np.ndarray

    @classmethod
    def of(cls, model: Model, nodes: Iterable[Node] | Node | None) -> "NodeColumns":
        wanted = [name_and_topics(model, node) for node in listed_nodes(model, nodes)]
        if not wanted:
            raise LDTAError("nodes is empty. Give names or numbers, or None for all the topics.")
        names = [whole_characters(name) for name, _ in wanted]
        repeated = sorted({name for name in names if [*names, LEADING].count(name) > 1})
        if repeated:
            raise LDTAError(
                f"more than one column would be named {first_few(repeated)}. Rename a node, or give it once."
            )
        members = np.zeros((model.num_topics, len(wanted)), np.float32)
        for place, (_, topics) in enumerate(wanted):
            members[topics, place] = 1
        return cls(names, members)

    def columns(self, proportions: np.ndarray, has_words: np.ndarray) -> dict[str, np.ndarray | Sequence[object]]:
        """A document with no known word has only the prior, so no node leads it."""
        shares = proportions @ self.members
        leading = np.array([*self.names, None], object)[np.where(has_words, shares.argmax(1), -1)]
        return {**dict(zip(self.names, shares.T, strict=True)), LEADING: leading.tolist()}
