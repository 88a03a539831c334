"""Reading a tree from nested lists and dicts. Nothing here recurses, as trees may be thousands of levels deep."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral
from typing import NamedTuple, TypeAlias

import numpy as np

from ldta_lightning.common.errors import LDTAError, check_number, first_few
from ldta_lightning.common.limits import MAX_TOPICS

Spec: TypeAlias = Sequence[object] | Mapping[str, object] | np.ndarray
"""A spec is a group, whose members are topic numbers or groups. A dict names its members."""
Member: TypeAlias = tuple[str | None, object]


class _OpenGroup(NamedTuple):
    """A group whose members are being read."""

    name: str | None
    unread: Iterator[Member]
    children: list[int]


def _open(name: str | None, group: object) -> _OpenGroup:
    if isinstance(group, Mapping):
        members: list[Member] = [(str(key), member) for key, member in group.items()]
    elif isinstance(group, list | tuple | range | np.ndarray):
        members = [(None, member) for member in group]
    else:
        raise LDTAError(f"a tree is made of lists, dicts and topic numbers, not {group!r}.")
    if not members:
        raise LDTAError("the tree has an empty group. Give it topics, or remove it.")
    return _OpenGroup(name, iter(members), [])


def _check_leaves(topics: list[int]) -> None:
    size = len(topics)
    repeated = [topic for topic, times in Counter(topics).items() if times > 1]
    if repeated:
        raise LDTAError(f"the tree has a repeated leaf: topic {first_few(repeated)}. Name each topic once.")
    missing = sorted(set(range(size)) - set(topics))
    if missing:
        raise LDTAError(
            f"the tree has a missing leaf: topic {first_few(missing)}. Its {size} leaves must be 0..{size - 1}."
        )


def parse(spec: object) -> tuple[tuple[int, ...], dict[int, str]]:
    """Return each branch's parent, and the names by node.

    Until K is known, the i-th inner node goes by the number -1-i.
    """
    topics: list[int] = []
    inner: list[list[int]] = []
    names: dict[int, str] = {}
    stack = [_open(None, spec)]
    while stack:
        if len(topics) > MAX_TOPICS or len(stack) > 3 * MAX_TOPICS:
            raise LDTAError(f"the tree has more than {MAX_TOPICS:,} topics, which is the limit, or contains itself.")
        entry = next(stack[-1].unread, None)
        if entry is None:
            name, _, children = stack.pop()
            if len(children) > 1:
                inner.append(children)
            node = -len(inner) if len(children) > 1 else children[0]
        else:
            name, member = entry
            if not isinstance(member, Integral) or isinstance(member, bool):
                stack.append(_open(name, member))
                continue
            check_number("a topic in the tree", member, 0, whole=True)
            node = int(member)
            topics.append(node)
        if name is not None:
            names.setdefault(node, name)
        if stack:
            stack[-1].children.append(node)
    _check_leaves(topics)

    def number(node: int) -> int:
        if node >= 0:
            return node
        return len(topics) - 1 - node

    parents = {number(child): len(topics) + i for i, children in enumerate(inner or [[0]]) for child in children}
    return tuple(parents[node] for node in range(len(parents))), {number(n): name for n, name in names.items()}
