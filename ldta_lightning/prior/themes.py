"""A taxonomy of keywords, and the tree that it gives."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeAlias

from ldta_lightning.common.errors import LDTAError, some
from ldta_lightning.prior.tree import Tree

Taxonomy: TypeAlias = dict[str, "list[str] | Taxonomy"]
"""A list of keywords is a theme, and a dict a group."""
_DEEPEST = 20


class Theme(NamedTuple):
    name: str
    keywords: list[str]
    topics: list[int]


def checked_taxonomy(value: object) -> Taxonomy:
    """Return it as builtins, with each keyword once in its theme."""
    taxonomy = _checked_group("keywords", value, 0)
    if repeated := [name for name, times in Counter(name for name, _ in _members(taxonomy)).items() if times > 1]:
        raise LDTAError(f"keywords has more than one theme or group named {some(repeated)}. Give each its own name.")
    return taxonomy


def _checked_group(name: str, group: object, depth: int) -> Taxonomy:
    if not isinstance(group, Mapping) or not group or depth > _DEEPEST:
        raise LDTAError(
            f"{name} must be a dict of themes, each a list of words or a dict of themes, at most {_DEEPEST} deep; "
            f"not {group!r:.60}."
        )
    checked: Taxonomy = {}
    for key, member in group.items():
        if isinstance(member, Mapping):
            checked[str(key)] = _checked_group(f"the group {key!r}", member, depth + 1)
            continue
        words = sorted(member, key=str) if isinstance(member, set) else member
        is_list = isinstance(words, list | tuple) and all(isinstance(word, str) and word.strip("* ") for word in words)
        if not is_list or not words:
            raise LDTAError(f"the theme {key!r} must be a list of words, not {member!r:.60}.")
        checked[str(key)] = list(dict.fromkeys(str(word).strip() for word in words))
    return checked


def _members(taxonomy: Taxonomy) -> Iterator[tuple[str, "list[str] | Taxonomy"]]:
    for name, member in taxonomy.items():
        yield name, member
        if isinstance(member, dict):
            yield from _members(member)


def themes_of(taxonomy: Taxonomy, topics_per_theme: int) -> list[Theme]:
    """Return the themes in the order in which they are written, which is that of their topics."""
    lists = [(name, member) for name, member in _members(taxonomy) if isinstance(member, list)]
    return [
        Theme(name, keywords, list(range(place * topics_per_theme, (place + 1) * topics_per_theme)))
        for place, (name, keywords) in enumerate(lists)
    ]


def topics_by_name(taxonomy: Taxonomy, topics_per_theme: int) -> dict[str, list[int]]:
    """Return the topics of each theme and group.

    A group of one member has no node of its own, but has its name here.
    """
    topics = {theme.name: theme.topics for theme in themes_of(taxonomy, topics_per_theme)}
    for name, member in reversed(list(_members(taxonomy))):
        if isinstance(member, dict):
            topics[name] = [topic for part in member for topic in topics[part]]
    return topics


def tree_of(taxonomy: Taxonomy, topics_per_theme: int, num_topics: int) -> Tree:
    """The topics that no theme has stand under the root."""
    topics = topics_by_name(taxonomy, topics_per_theme)

    def spec(name: str, member: "list[str] | Taxonomy") -> dict[str, object]:
        return {name: topics[name] if isinstance(member, list) else [spec(*part) for part in member.items()]}

    taken = sum(len(topics[name]) for name in taxonomy)
    return Tree([*(spec(*part) for part in taxonomy.items()), *range(taken, num_topics)])
