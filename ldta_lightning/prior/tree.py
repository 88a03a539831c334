"""The shape of a Dirichlet-tree prior. Nothing here recurses, as trees may be thousands of levels deep."""

import heapq
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from ldta_lightning.common.errors import LDTAError, check_number, some
from ldta_lightning.common.limits import MAX_TOPICS


class Tree:
    """A tree whose K leaves are the topics.

    Nodes are numbered like the branches that end in them: leaves 0..K-1, then the inner nodes in post-order.
    The root, in which no branch ends, is node D. A group of one member is that member.

    Example::

        Tree([[0, 1], [2, [3, 4]]])
        Tree({"sport": [0, 1], "science": {"space": 2, "medicine": [3, 4]}})

    Args:
        spec: nested lists of topic numbers, or nested dicts that name the groups.

    Attributes:
        parents: for each branch, the node that it leaves.
        names: the names from the spec, by node number.
    """

    parents: tuple[int, ...]
    names: dict[int, str]

    def __init__(self, spec: Any) -> None:
        self.parents, self.names = (spec.parents, dict(spec.names)) if isinstance(spec, Tree) else _parse(spec)

    @classmethod
    def dirichlet(cls, num_topics: int) -> "Tree":
        """All topics under the root."""
        return cls(_topics(num_topics))

    @classmethod
    def beta_liouville(cls, num_topics: int) -> "Tree":
        """The last topic against a group of all the others."""
        *others, last = _topics(num_topics)
        return cls([others, last] if others else [last])

    @classmethod
    def generalized_dirichlet(cls, num_topics: int) -> "Tree":
        """Each topic against a group of all later ones."""
        topics = _topics(num_topics)
        spec: list[Any] = [topics.pop()]
        while topics:
            spec = [topics.pop(), spec]
        return cls(spec)

    @classmethod
    def from_parents(cls, parents: Sequence[int], names: Mapping[int, str]) -> "Tree":
        tree = cls.__new__(cls)
        tree.parents, tree.names = tuple(parents), dict(names)
        return tree

    @cached_property
    def num_topics(self) -> int:
        return min(self.parents)

    @property
    def num_branches(self) -> int:
        return len(self.parents)

    @property
    def groups(self) -> range:
        """The numbers of the inner nodes below the root."""
        return range(self.num_topics, self.num_branches)

    @cached_property
    def children(self) -> dict[int, list[int]]:
        """The children of each inner node, the root last."""
        below: dict[int, list[int]] = {node: [] for node in range(self.num_topics, self.num_branches + 1)}
        first_topic = list(range(self.num_branches + 1))
        for node, parent in enumerate(self.parents):
            below[parent].append(node)
            first_topic[parent] = min(first_topic[parent], first_topic[node])
        for nodes in below.values():
            # Merging keeps the groups in their order, so the spec gives back the same branch numbers.
            leaves, groups = [n for n in nodes if n < self.num_topics], [n for n in nodes if n >= self.num_topics]
            nodes[:] = heapq.merge(leaves, groups, key=first_topic.__getitem__)
        return below

    @cached_property
    def members(self) -> np.ndarray:
        """``(inner nodes, K)``: whether a topic lies under an inner node."""
        size = self.num_topics
        members = np.zeros((self.num_branches + 1 - size, size), bool)
        members[np.array(self.parents[:size]) - size, np.arange(size)] = True
        for node in self.groups:
            members[self.parents[node] - size] |= members[node - size]
        return members

    def leaves(self, node: int | str) -> list[int]:
        """The topics under a node, given by number or name."""
        if isinstance(node, str):
            found = [number for number in range(self.num_branches + 1) if self.name(number) == node]
            if len(found) != 1:
                known = some([self.name(group) for group in self.groups]) or "none"
                raise LDTAError(f"{len(found)} nodes are named {node!r}; the groups are: {known}. Give a number.")
            node = found[0]
        check_number("a node", node, 0, self.num_branches, whole=True)
        return [node] if node < self.num_topics else np.flatnonzero(self.members[node - self.num_topics]).tolist()

    def name(self, node: int) -> str:
        """A node's name from the spec, or else ``topic 3``, ``group 21`` or ``root``."""
        default = "root" if node == self.num_branches else f"{'topic' if node < self.num_topics else 'group'} {node}"
        return self.names.get(node, default)

    def walk(self) -> list[tuple[int, int]]:
        """``(node, depth)`` from the root down, each node ahead of its children."""
        order, stack = [], [(self.num_branches, 0)]
        while stack:
            node, depth = stack.pop()
            order.append((node, depth))
            stack += [(child, depth + 1) for child in reversed(self.children.get(node, []))]
        return order

    def to_spec(self) -> Any:
        """Nested lists and dicts, from which ``Tree`` makes this tree again."""
        specs: dict[int, Any] = {topic: topic for topic in range(self.num_topics)}
        for node, children in self.children.items():
            names = [self.names.get(child) for child in children]
            members = [specs.pop(child) for child in children]
            if None not in names and len(set(names)) == len(names):
                specs[node] = dict(zip(names, members, strict=True))
            else:
                specs[node] = [m if name is None else {name: m} for name, m in zip(names, members, strict=True)]
        root = self.num_branches
        return {self.names[root]: specs[root]} if root in self.names else specs[root]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tree) and self.parents == other.parents

    def __hash__(self) -> int:
        return hash(self.parents)

    def __repr__(self) -> str:
        if self.num_branches > 200:
            return f"Tree({self.num_topics} topics, {self.num_branches} branches)"
        return f"Tree({self.to_spec()})"


def _topics(num_topics: int) -> list[int]:
    check_number("num_topics", num_topics, 1, MAX_TOPICS, whole=True)
    return list(range(num_topics))


def _named_members(group: Any) -> list[tuple[str | None, Any]]:
    if isinstance(group, Mapping):
        members: list[tuple[str | None, Any]] = [(str(name), member) for name, member in group.items()]
    elif isinstance(group, list | tuple | range | np.ndarray):
        members = [(None, member) for member in group]
    else:
        raise LDTAError(f"a tree is made of lists, dicts and topic numbers, not {group!r}.")
    if not members:
        raise LDTAError("the tree has an empty group. Give it topics, or remove it.")
    return members


def _parse(spec: Any) -> tuple[tuple[int, ...], dict[int, str]]:
    """Number a spec's nodes. Until K is known, the i-th inner node goes by the number -1-i."""
    topics: list[int] = []
    inner: list[list[int]] = []
    names: dict[int, str] = {}
    stack: list[tuple[str | None, Any, list[int]]] = [(None, iter(_named_members(spec)), [])]
    while stack:
        if len(topics) > MAX_TOPICS or len(stack) > 3 * MAX_TOPICS:
            raise LDTAError(f"the tree has more than {MAX_TOPICS:,} topics, which is the limit, or contains itself.")
        name, member = next(stack[-1][1], (None, stack))
        if member is stack:
            name, _, children = stack.pop()
            if len(children) > 1:
                inner.append(children)
            node = -len(inner) if len(children) > 1 else children[0]
        elif isinstance(member, Integral) and not isinstance(member, bool):
            check_number("a topic in the tree", member, 0, whole=True)
            topics.append(node := int(member))
        else:
            stack.append((name, iter(_named_members(member)), []))
            continue
        if name is not None:
            names.setdefault(node, name)
        if stack:
            stack[-1][2].append(node)

    size = len(topics)
    if repeated := [topic for topic, times in Counter(topics).items() if times > 1]:
        raise LDTAError(f"the tree has a repeated leaf: topic {some(repeated)}. Name each topic once.")
    if missing := sorted(set(range(size)) - set(topics)):
        raise LDTAError(f"the tree has a missing leaf: topic {some(missing)}. Its {size} leaves must be 0..{size - 1}.")

    def number(node: int) -> int:
        return node if node >= 0 else size - 1 - node

    parents = {number(child): size + i for i, children in enumerate(inner or [[0]]) for child in children}
    return tuple(parents[node] for node in range(len(parents))), {number(n): name for n, name in names.items()}
