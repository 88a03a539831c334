"""Themes, by their keywords or their descriptions, and the tree that they give."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, TypeAlias

from ldta_lightning.common.errors import LDTAError, first_few
from ldta_lightning.prior.tree import Tree

Taxonomy: TypeAlias = dict[str, "list[str] | Taxonomy"]
"""A list of keywords or of descriptions is a theme, and a dict a group."""
_MAX_GROUP_DEPTH = 20


class Theme(NamedTuple):
    """``descriptions`` has its name and any texts, if it is one of ``themes``."""

    name: str
    keywords: list[str]
    descriptions: list[str]
    topics: list[int]


def checked_keywords(value: object) -> Taxonomy:
    """Return them as builtins, with each keyword once in its theme."""
    return _distinct("keywords", _checked_group("keywords", value, "a list of words", _keywords))


def checked_themes(value: object) -> Taxonomy:
    """Return them as builtins, with a list of texts for each theme. A name alone has an empty one."""
    if not isinstance(value, Mapping | str) and hasattr(value, "__iter__"):
        if isinstance(value, set | frozenset):
            names = sorted(value, key=str)
        else:
            names = list(value)
        if not names or not all(isinstance(name, str) for name in names):
            raise LDTAError(f"themes must be a list of names, or a dict of descriptions, not {value!r:.60}.")
        _check_repeats("themes", names)
        value = dict.fromkeys(names)
    return _distinct("themes", _checked_group("themes", value, "a description or a list of texts", _descriptions))


def _keywords(member: object) -> list[str] | None:
    words = sorted(member, key=str) if isinstance(member, set) else member
    if isinstance(words, list | tuple) and words and all(isinstance(word, str) and word.strip("* ") for word in words):
        return list(dict.fromkeys(str(word).strip() for word in words))
    return None


def _descriptions(member: object) -> list[str] | None:
    if member is None:
        return []
    texts = [member] if isinstance(member, str) else member
    if hasattr(texts, "tolist"):
        texts = texts.tolist()
    if isinstance(texts, list | tuple) and all(isinstance(text, str) for text in texts):
        return list(dict.fromkeys(filter(None, (str(text).strip() for text in texts))))
    return None


def _checked_group(
    name: str, group: object, kind: str, leaf: Callable[[object], list[str] | None], depth: int = 0
) -> Taxonomy:
    if not isinstance(group, Mapping) or not group or depth > _MAX_GROUP_DEPTH:
        raise LDTAError(
            f"{name} must be a dict of themes, each {kind} or a dict of themes, at most {_MAX_GROUP_DEPTH} deep; "
            f"not {group!r:.60}."
        )
    checked: Taxonomy = {}
    for key, member in group.items():
        if not str(key).strip():
            raise LDTAError(f"{name} has a theme without a name. Give it one.")
        if isinstance(member, Mapping):
            checked[str(key)] = _checked_group(f"the group {key!r}", member, kind, leaf, depth + 1)
        elif (texts := leaf(member)) is None:
            raise LDTAError(f"the theme {key!r} must be {kind}, not {member!r:.60}.")
        else:
            checked[str(key)] = texts
    return checked


def _check_repeats(setting: str, names: list[str]) -> None:
    repeated = [name for name, times in Counter(names).items() if times > 1]
    if repeated:
        raise LDTAError(
            f"{setting} has more than one theme or group named {first_few(repeated)}. Give each its own name."
        )


def _distinct(setting: str, taxonomy: Taxonomy) -> Taxonomy:
    _check_repeats(setting, [name for name, _ in _members(taxonomy)])
    return taxonomy


def _members(taxonomy: Taxonomy) -> Iterator[tuple[str, "list[str] | Taxonomy"]]:
    for name, member in taxonomy.items():
        yield name, member
        if isinstance(member, dict):
            yield from _members(member)


def _leaves(taxonomy: Taxonomy) -> dict[str, list[str]]:
    return {name: member for name, member in _members(taxonomy) if isinstance(member, list)}


def joined(themes: Taxonomy, keywords: Taxonomy) -> Taxonomy:
    """Return one taxonomy. A name that both have stands where ``themes`` has it."""
    known = dict(_members(themes))
    others = dict(_members(keywords))
    unlike = [name for name in others if name in known and type(known[name]) is not type(others[name])]
    if unlike:
        raise LDTAError(f"{first_few(unlike)} is a group in one of themes and keywords, and a theme in the other.")

    def without_known(group: Taxonomy) -> Taxonomy:
        remaining: Taxonomy = {}
        for name, member in group.items():
            if isinstance(member, dict):
                member = without_known(member)
            if member and name not in known:
                remaining[name] = member
        return remaining

    def extended(group: Taxonomy, added: object) -> Taxonomy:
        members = dict(group)
        for name, member in group.items():
            if isinstance(member, dict):
                members[name] = extended(member, others.get(name))
        if isinstance(added, dict):
            members |= without_known(added)
        return members

    return extended(themes, keywords)


def themes_of(themes: Taxonomy, keywords: Taxonomy, topics_per_theme: int) -> list[Theme]:
    """Return the themes in the order in which they are written, which is that of their topics."""
    texts = _leaves(themes)
    words = _leaves(keywords)
    taxonomy = joined(themes, keywords)
    topics = topics_by_name(taxonomy, topics_per_theme)
    return [
        Theme(name, words.get(name, []), _with_name(name, texts[name]) if name in texts else [], topics[name])
        for name in _leaves(taxonomy)
    ]


def _with_name(name: str, texts: list[str]) -> list[str]:
    """A name describes its theme too, unless it is a mere code such as "A1" or "theme 3"."""
    spelled = " ".join(name.replace("_", " ").split()) or name
    is_code = re.fullmatch(r"(?i)(theme|code|topic|[a-z]{1,2})?[\W\d]*[a-z]?\W*", spelled)
    if texts and is_code:
        return texts
    return list(dict.fromkeys([spelled, *texts]))


def topics_by_name(taxonomy: Taxonomy, topics_per_theme: int) -> dict[str, list[int]]:
    """Return the topics of each theme and group.

    A group of one member has no node of its own, but has its name here.
    """
    topics = {
        name: list(range(place * topics_per_theme, (place + 1) * topics_per_theme))
        for place, name in enumerate(_leaves(taxonomy))
    }
    for name, member in reversed(list(_members(taxonomy))):
        if isinstance(member, dict):
            topics[name] = [topic for part in member for topic in topics[part]]
    return topics


def tree_of(taxonomy: Taxonomy, topics_per_theme: int, num_topics: int) -> Tree:
    """The topics that no theme has stand under the root."""
    topics = topics_by_name(taxonomy, topics_per_theme)

    def spec(name: str, member: "list[str] | Taxonomy") -> dict[str, object]:
        if isinstance(member, list):
            return {name: topics[name]}
        return {name: [spec(*part) for part in member.items()]}

    taken = sum(len(topics[name]) for name in taxonomy)
    return Tree([*(spec(*part) for part in taxonomy.items()), *range(taken, num_topics)])
