"""The shape of a Dirichlet-tree prior. Nothing here recurses, as trees may be thousands of levels deep."""

import heapq
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import cast

import numpy as np

from ldta_lightning.common.errors import LDTAError, check_number, first_few
from ldta_lightning.common.internal import HidesInternals
from ldta_lightning.common.limits import MAX_TOPICS
from ldta_lightning.prior.spec import Spec, parse


class Tree(metaclass=HidesInternals):
    """A tree whose K leaves are the topics.

    Nodes are numbered like the branches that end in them: leaves 0..K-1, then the inner nodes in post-order.
    The root, in which no branch ends, is node D. A group of one member is that member.

    Args:
        spec: Nested lists of topic numbers, or nested dicts that name the groups.

    Attributes:
        parents: For each branch, the node that it leaves.
        names: The names from the spec, by node number.

    Example:
        >>> from ldta_lightning import Tree
        >>> Tree([[0, 1], [2, [3, 4]]]).num_branches
        8
        >>> Tree({"sport": [0, 1], "science": {"space": 2, "medicine": [3, 4]}}).leaves("science")
        [2, 3, 4]
    """

    parents: tuple[int, ...]
    names: dict[int, str]

    def __init__(self, spec: "Spec | Tree") -> None:
        if isinstance(spec, Tree):
            self.parents = spec.parents
            self.names = dict(spec.names)
        else:
            self.parents, self.names = parse(spec)

    @classmethod
    def dirichlet(cls, num_topics: int) -> "Tree":
        """Make the flat tree, with all topics under the root.

        Args:
            num_topics: The number of topics, K.

        Returns:
            The tree of plain LDA.

        Example:
            >>> from ldta_lightning import Tree
            >>> Tree.dirichlet(4)
            Tree([0, 1, 2, 3])
        """
        return cls(_topics(num_topics))

    @classmethod
    def beta_liouville(cls, num_topics: int) -> "Tree":
        """Make the tree that sets the last topic against a group of all the others.

        Args:
            num_topics: The number of topics, K.

        Returns:
            A tree with one group.

        Example:
            >>> from ldta_lightning import Tree
            >>> Tree.beta_liouville(4)
            Tree([[0, 1, 2], 3])
        """
        *others, last = _topics(num_topics)
        return cls([others, last] if others else [last])

    @classmethod
    def generalized_dirichlet(cls, num_topics: int) -> "Tree":
        """Make the tree that sets each topic against a group of all later ones.

        Args:
            num_topics: The number of topics, K.

        Returns:
            The deepest tree.

        Example:
            >>> from ldta_lightning import Tree
            >>> Tree.generalized_dirichlet(4)
            Tree([0, [1, [2, 3]]])
        """
        topics = _topics(num_topics)
        spec: list[object] = [topics.pop()]
        while topics:
            spec = [topics.pop(), spec]
        return cls(spec)

    @classmethod
    def from_parents(cls, parents: Sequence[int], names: Mapping[int, str]) -> "Tree":
        """Internal: make a tree from its stored form, which is checked, since the kernels trust it."""
        tree = cls.__new__(cls)
        tree.parents = tuple(parents)
        tree.names = dict(names)
        try:
            is_sound = tree.num_topics <= MAX_TOPICS and parse(tree.to_spec())[0] == tree.parents
        except (KeyError, IndexError, TypeError, ValueError):
            is_sound = False
        if not is_sound or not all(isinstance(name, str) for name in tree.names.values()):
            raise LDTAError("the stored tree is damaged: its nodes do not form a tree over the topics.")
        return tree

    @cached_property
    def num_topics(self) -> int:
        """K: the leaves."""
        return min(self.parents)

    @property
    def num_branches(self) -> int:
        """D: the nodes but for the root."""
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
            leaves = [n for n in nodes if n < self.num_topics]
            groups = [n for n in nodes if n >= self.num_topics]
            nodes[:] = heapq.merge(leaves, groups, key=first_topic.__getitem__)
        return below

    @cached_property
    def members(self) -> np.ndarray:
        """Internal: ``(inner nodes, K)``, whether a topic lies under an inner node."""
        size = self.num_topics
        members = np.zeros((self.num_branches + 1 - size, size), bool)
        members[np.array(self.parents[:size]) - size, np.arange(size)] = True
        for node in self.groups:
            members[self.parents[node] - size] |= members[node - size]
        return members

    def leaves(self, node: int | str) -> list[int]:
        """List the topics under a node.

        Args:
            node: The node's number or name.

        Returns:
            Their numbers, in order.

        Example:
            >>> from ldta_lightning import Tree
            >>> Tree([[0, 2], 1]).leaves(3)
            [0, 2]
        """
        if isinstance(node, str):
            matches = [number for number in range(self.num_branches + 1) if self.name(number) == node]
            if len(matches) != 1:
                known = first_few([self.name(group) for group in self.groups]) or "none"
                raise LDTAError(f"{len(matches)} nodes are named {node!r}; the groups are: {known}. Give a number.")
            node = matches[0]
        check_number("a node", node, 0, self.num_branches, whole=True)
        if node < self.num_topics:
            return [node]
        return np.flatnonzero(self.members[node - self.num_topics]).tolist()

    def name(self, node: int) -> str:
        """Return what a node is called.

        Args:
            node: The node's number.

        Returns:
            Its name from the spec, or else one like ``topic 3``, ``group 21`` or ``root``.

        Example:
            >>> from ldta_lightning import Tree
            >>> [Tree({"sport": [0, 1], "art": 2}).name(node) for node in range(5)]
            ['topic 0', 'topic 1', 'art', 'sport', 'root']
        """
        if node == self.num_branches:
            default = "root"
        else:
            default = f"{'topic' if node < self.num_topics else 'group'} {node}"
        return self.names.get(node, default)

    def walk(self) -> list[tuple[int, int]]:
        """Go through the tree from the root down.

        Returns:
            ``(node, depth)`` for each node, ahead of its children.

        Example:
            >>> from ldta_lightning import Tree
            >>> Tree([[0, 1], 2]).walk()
            [(4, 0), (3, 1), (0, 2), (1, 2), (2, 1)]
        """
        order = []
        stack = [(self.num_branches, 0)]
        while stack:
            node, depth = stack.pop()
            order.append((node, depth))
            stack += [(child, depth + 1) for child in reversed(self.children.get(node, []))]
        return order

    def to_spec(self) -> Spec:
        """Convert the tree to plain values, to edit or to store.

        Returns:
            Nested lists and dicts, from which ``Tree`` makes this tree again.

        Example:
            >>> from ldta_lightning import Tree
            >>> Tree.beta_liouville(3).to_spec()
            [[0, 1], 2]
        """
        specs: dict[int, object] = {topic: topic for topic in range(self.num_topics)}
        for node, children in self.children.items():
            names = [self.names.get(child) for child in children]
            members = [specs.pop(child) for child in children]
            if None not in names and len(set(names)) == len(names):
                specs[node] = dict(zip(names, members, strict=True))
            else:
                specs[node] = [m if name is None else {name: m} for name, m in zip(names, members, strict=True)]
        root = self.num_branches
        if root in self.names:
            return {self.names[root]: specs[root]}
        return cast(Spec, specs[root])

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
