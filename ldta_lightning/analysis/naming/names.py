"""Giving each unnamed node a name of its own."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import chain, count, zip_longest

import numpy as np

from ldta_lightning.analysis import editing
from ldta_lightning.analysis.documents import excerpt
from ldta_lightning.analysis.naming.phrases import CHARACTERS_READ, Phrases
from ldta_lightning.analysis.naming.prompts import name_in, prompt_for
from ldta_lightning.analysis.naming.ranking import (
    AND,
    Meanings,
    by_words,
    common_words,
    without_light_words,
    without_rare_names,
    without_stray_words,
)
from ldta_lightning.analysis.naming.server import LanguageModel, cause_of
from ldta_lightning.analysis.nodes import LEADING
from ldta_lightning.analysis.sample import BottomKSample
from ldta_lightning.analysis.tables import Overview
from ldta_lightning.common.errors import first_few, warn
from ldta_lightning.data.batching.inputs import Input
from ldta_lightning.data.embedding.passages import as_text
from ldta_lightning.model.protocol import AnyModel

Listing = list[str | int]
"""A group's name, in which a number stands for the name of a topic."""

NAMING_SAMPLE = 20_000
_TEXTS_OF_A_TOPIC = 200
_CHARACTERS_OF_A_TOPIC = 20_000
_FEWEST_TEXTS_OF_A_TOPIC = 40
_CANDIDATES = 150
_QUOTED_TEXTS = 4
_LABEL = 25
# A word names a group if topics with this share of the group have it among their own first words.
_SHARE_OF_A_GROUP = 0.75
_FAILURES = 3
"""After this many failed requests in a row, no more are made."""


def name_topics(model: AnyModel, documents: Input, llm: LanguageModel | None) -> AnyModel:
    sample = BottomKSample(NAMING_SAMPLE)
    for batch in documents.batches(optional=model.columns_of_documents):
        sample.add(batch)
    rows = set(sample.batch.rows.tolist())
    contents = [content for row, content in enumerate(documents.contents()) if row in rows]
    return name_from(
        model, contents, model.transform(sample.batch).numpy(force=True), llm, sample.batch.landmarks is not None
    )


def name_from(
    model: AnyModel,
    contents: Sequence[object],
    proportions: np.ndarray,
    llm: LanguageModel | None,
    use_embeddings: bool = True,
) -> AnyModel:
    """Name the nodes from documents whose ``(M, K)`` proportions are known. Counts and images have no contents."""
    overview = Overview(model)
    texts = _texts_of_topics(contents, proportions)
    meanings = None
    if use_embeddings and any(texts):
        meanings = Meanings.of(model)
    names = _plain_names(overview, Phrases(model.vectorizer), meanings, texts)
    if llm:
        written = _written_names(overview, texts, names, llm)
    else:
        written = {}
    named = editing.rename(model, dict((names | written).items()))
    named.record.written_names += written.values()
    return named


def _texts_of_topics(contents: Sequence[object], proportions: np.ndarray) -> list[list[str]]:
    """Return an even sample of the distinct texts that each topic leads. The purest alone would be its oddest."""
    texts = list(map(as_text, contents))
    distinct = np.array(list({text: place for place, text in enumerate(texts) if text}.values()), int)
    shares = proportions[distinct]
    of_topics = []
    for of_topic in shares.T:
        places = np.flatnonzero(of_topic >= shares.max(1, initial=0))
        if len(places) < _QUOTED_TEXTS:
            places = np.argsort(-of_topic, kind="stable")[:_QUOTED_TEXTS]
        # The weakest third is as much about other topics.
        places = places[np.argsort(-of_topic[places], kind="stable")][: max(_QUOTED_TEXTS, 2 * len(places) // 3)]
        leading_texts = [texts[place] for place in distinct[places]]
        characters = sum(min(len(text), CHARACTERS_READ) for text in leading_texts)
        size = np.clip(
            len(leading_texts) * _CHARACTERS_OF_A_TOPIC // max(1, characters),
            _FEWEST_TEXTS_OF_A_TOPIC,
            _TEXTS_OF_A_TOPIC,
        )
        of_topics.append(
            [leading_texts[place] for place in np.unique(np.arange(size) * len(leading_texts) // size) if leading_texts]
        )
    return of_topics


def _plain_names(
    overview: Overview, phrases: Phrases, meanings: Meanings | None, texts: list[list[str]]
) -> dict[int, str]:
    """Name the nodes that have no name. Topics choose before groups, and the larger before the smaller."""
    tree = overview.tree
    names: dict[int, str] = {}
    taken = {_gist(name) for name in (LEADING, *map(tree.name, range(tree.num_branches + 1)))}
    unnamed = [node for node in range(tree.num_branches) if node not in tree.names]
    for node in sorted(unnamed, key=lambda node: (node >= tree.num_topics, -overview.share(node))):
        if node < tree.num_topics:
            candidates = _names_for_topic(overview, node, phrases, meanings, texts[node])
        else:
            candidates = _names_for_group(overview, node, tree.names | names)
        candidates = chain(candidates, _names_from_words(overview, node))
        names[node] = next(name for name in candidates if _gist(name) not in taken and not name.isdecimal())
        taken.add(_gist(names[node]))
    return names


def _names_for_topic(
    overview: Overview, topic: int, phrases: Phrases, meanings: Meanings | None, texts: list[str]
) -> Iterator[str]:
    columns = overview.label_columns(topic, _LABEL)
    if not columns:
        return
    candidates = without_rare_names(phrases.commonest(texts, _CANDIDATES), len(texts))
    candidates = without_light_words(candidates)
    lifts = overview.topics[topic] / overview.overall
    label = {overview.words[column]: overview.shares[topic] * lifts[column] for column in columns}
    if meanings is not None:
        last_words = [phrase.words[-1] for phrase in candidates]
        lifts_of_words = {word: lifts[phrases.index[word]] for word in last_words}
        # A word can only be in the texts of its own language.
        in_a_language = len(texts) / phrases.num_languages
        own_phrases = without_stray_words(candidates, lifts_of_words, in_a_language)
        yield from meanings.ranked(own_phrases, topic, list(label), common_words(own_phrases, in_a_language))
    yield from by_words(candidates, label, len(texts))


def _names_for_group(overview: Overview, group: int, names: dict[int, str]) -> Iterator[str]:
    """A name must cover the group: it lists the topics, after a word that most of them have, if there is one."""
    topics = sorted(overview.tree.leaves(group), key=lambda topic: -overview.shares[topic])
    holders: Counter[int] = Counter()
    for topic in topics:
        columns = overview.rank([topic], _LABEL // 2, relevance=0.6).columns
        columns = columns[overview.topics[topic, columns] > overview.overall[columns]]
        holders.update(dict.fromkeys(columns.tolist(), overview.shares[topic]))
    for column, share in holders.most_common(1):
        if share >= _SHARE_OF_A_GROUP * overview.share(group) and share > overview.shares[topics[0]]:
            yield f"{overview.words[column]} ({len(topics)} topics)"
    for listing in _listings(overview, group):
        yield _spelled(listing, names)


def _listings(overview: Overview, group: int) -> Iterator[Listing]:
    topics = sorted(overview.tree.leaves(group), key=lambda topic: -overview.shares[topic])
    for shown in (2, 3):
        last: int | str
        if len(topics) <= shown + 1:
            first = topics[:-1]
            last = topics[-1]
        else:
            first = topics[:shown]
            last = f"{len(topics) - shown} more"
        listing: Listing = [first[0]]
        for topic in first[1:]:
            listing += [", ", topic]
        yield [*listing, " and ", last]


def _spelled(listing: Listing, names: dict[int, str]) -> str:
    return "".join(part if isinstance(part, str) else names[part].partition(AND)[0] for part in listing)


def listed_groups(overview: Overview) -> dict[int, Listing]:
    """Return the groups whose names only list their topics. Such a name must follow when those are edited."""
    tree = overview.tree
    names = {node: tree.name(node) for node in range(tree.num_branches)}
    listings = {}
    for group in tree.groups:
        for listing in _listings(overview, group):
            if _spelled(listing, names) == names[group]:
                listings[group] = listing
    return listings


def relisted(model: AnyModel, old_names: Collection[str]) -> AnyModel:
    """Name anew the groups that have one of some names, which listed their topics before an edit."""
    tree = model.tree
    overview = Overview(model)
    names = {node: tree.name(node) for node in range(tree.num_branches)}
    still_true = listed_groups(overview)
    changes: dict[int | str, str] = {}
    for group in tree.groups:
        if names[group] in old_names and group not in still_true:
            candidates = (_spelled(listing, names) for listing in _listings(overview, group))
            name = next((name for name in candidates if name not in names.values()), names[group])
            names[group] = changes[group] = name
    if not changes:
        return model
    return editing.rename(model, changes)


def _names_from_words(overview: Overview, node: int) -> Iterator[str]:
    label = [overview.words[column] for column in overview.label_columns(node, _LABEL)]
    if label:
        yield from (", ".join(label[:size]) for size in range(min(3, len(label)), 6))
    yield from (f"{label[0] if label else 'empty'} {number}" for number in count(1))


def _gist(name: str) -> frozenset[str]:
    """Names that differ only in case, in order or in a plural count as the same."""
    return frozenset(word.removesuffix("s") for word in name.casefold().split())


def _written_names(
    overview: Overview, texts: list[list[str]], plain: dict[int, str], llm: LanguageModel
) -> dict[int, str]:
    """Ask for each node's name, children before parents. A node whose request fails is left out."""
    tree = overview.tree
    written = dict[int, str]()
    causes = list[str]()
    failures = 0
    nodes = [node for node, _ in tree.walk()[:0:-1] if node in plain and overview.label_columns(node, 1)]

    def described(others: list[int]) -> list[str]:
        known = tree.names | written
        return [
            f"{known[node]}: {overview.label(node, 5)}" if node in known else overview.label(node, 5)
            for node in others[:30]
        ]

    def quoted(node: int) -> list[str]:
        """A group takes its texts from its topics in turn."""
        of_topics = [texts[topic][:: 1 + len(texts[topic]) // 20] for topic in tree.leaves(node)]
        in_turn = [text for row in zip_longest(*of_topics) for text in row if text]
        return [str(excerpt(text)) for text in in_turn[:_QUOTED_TEXTS]]

    for node in nodes:
        if failures == _FAILURES:
            break
        facts = {
            "words": [overview.words[column] for column in overview.label_columns(node, 15)],
            "documents": quoted(node),
            "made of": described(list(tree.children.get(node, ()))),
            "siblings": described([other for other in tree.children[tree.parents[node]] if other != node]),
            "taken": list((tree.names | written).values())[-60:],
        }
        try:
            name = name_in(llm(prompt_for(facts)))
            failures = 0
        except Exception as error:  # A user's function may raise anything.
            causes.append(cause_of(error))
            failures += 1
            continue
        others = {other: tree.name(other) for other in range(tree.num_branches + 1)} | plain | written
        taken = {
            LEADING,
            *(other_name for other, other_name in others.items() if other != node),
            *map(tree.name, plain),
        }
        if name is None:
            causes.append("the reply was not a short name")
        elif name.casefold() in map(str.casefold, taken):
            causes.append("the name was taken")
        else:
            written[node] = name
    if causes:
        warn(
            f"the language model did not name {len(nodes) - len(written)} of {len(nodes)} nodes, which keep their "
            f"plain names: {first_few(list(dict.fromkeys(causes)))}."
        )
    return written
