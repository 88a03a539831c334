"""Giving each unnamed node a name of its own."""

from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np

from ldta_lightning.analysis import editing
from ldta_lightning.analysis.documents import excerpt
from ldta_lightning.analysis.naming.phrases import Phrases
from ldta_lightning.analysis.naming.prompts import name_in, prompt_for
from ldta_lightning.analysis.naming.server import LanguageModel, cause_of
from ldta_lightning.analysis.nodes import LEADING
from ldta_lightning.analysis.sample import Sample
from ldta_lightning.analysis.tables import Overview
from ldta_lightning.common.errors import some, warn
from ldta_lightning.common.terminal import whole_characters
from ldta_lightning.data.batching.inputs import Input
from ldta_lightning.data.embedding.passages import as_text
from ldta_lightning.model.protocol import AnyModel, Model

NAMING_SAMPLE, _TYPICAL, _QUOTED = 10_000, 150, 4
"""Of a sample of the first size, a node's name comes from this many documents, and a prompt quotes this many."""
_LABEL = 25
_FAILURES = 3
"""After this many failed requests in a row, no more are made."""


def name_topics(model: AnyModel, documents: Input, llm: LanguageModel | None) -> AnyModel:
    sample = Sample(NAMING_SAMPLE)
    for batch in documents.batches(optional=model.columns_of_documents):
        sample.add(batch)
    rows = set(sample.batch.rows.tolist())
    contents = [content for row, content in enumerate(documents.contents()) if row in rows]
    return name_from(model, contents, model.transform(sample.batch).numpy(force=True), llm)


def name_from(
    model: AnyModel, contents: Sequence[object], proportions: np.ndarray, llm: LanguageModel | None
) -> AnyModel:
    """Name the nodes from documents whose ``(M, K)`` proportions are known. Counts and images have no contents."""
    overview = Overview(model)
    unnamed = [node for node in range(model.tree.num_branches) if node not in model.tree.names]
    texts = _typical_texts(model, contents, proportions, unnamed)
    names = _plain_names(overview, Phrases(model.vectorizer), texts)
    written = _written_names(overview, texts, names, llm) if llm else {}
    named = editing.rename(model, dict((names | written).items()))
    named.record.written_names += written.values()
    return named


def _typical_texts(
    model: Model, contents: Sequence[object], proportions: np.ndarray, nodes: list[int]
) -> dict[int, list[str]]:
    """Return the distinct texts that are most about each node. A group takes them from its topics in turn."""
    texts = list(map(as_text, contents))
    distinct = np.array(list({text: place for place, text in enumerate(texts) if text}.values()), int)
    if not len(distinct):
        return {node: [] for node in nodes}
    proportions = proportions[distinct]
    ranks = np.argsort(-proportions, 0, kind="stable")[:_TYPICAL]
    shares, found = np.take_along_axis(proportions, ranks, 0), {}
    is_typical = shares >= np.minimum(shares[0] / 2, proportions.max(1)[ranks])
    for node in nodes:
        topics = model.tree.leaves(node)
        chosen = list(dict.fromkeys(ranks[:, topics][is_typical[:, topics]].tolist()))[: _TYPICAL * min(2, len(topics))]
        found[node] = [texts[distinct[place]] for place in chosen]
    return found


def _plain_names(overview: Overview, phrases: Phrases, texts: dict[int, list[str]]) -> dict[int, str]:
    """Topics choose before groups, and the larger before the smaller."""
    tree, names = overview.tree, dict[int, str]()
    taken = {_gist(name) for name in (LEADING, *map(tree.name, range(tree.num_branches + 1)))}

    def candidates(node: int) -> Iterator[str]:
        columns, topics = overview.label_columns(node, _LABEL), tree.leaves(node)
        if len(topics) > 1 and columns:
            columns = _shared_words(overview, topics)
        label = [overview.words[column] for column in columns]
        own = overview.shares[topics] @ overview.topics[np.ix_(topics, columns)] / overview.overall[columns]
        yield from (
            whole_characters(phrase) for _, phrase in phrases.ranked(texts[node], dict(zip(label, own, strict=True)))
        )
        yield from (", ".join(label[:size]) for size in range(min(3, len(label)), 6) if label)
        yield from (f"{label[0] if label else 'empty'} {number}" for number in count(1))

    for node in sorted(texts, key=lambda node: (node >= tree.num_topics, -overview.share(node))):
        names[node] = next(name for name in candidates(node) if _gist(name) not in taken and not name.isdecimal())
        taken.add(_gist(names[node]))
    return names


def _shared_words(overview: Overview, topics: list[int]) -> list[int]:
    """Return the words that are common in most of a group's topics. Those of just one would misname the group."""
    weights = overview.shares[topics] + 1e-300
    usual = np.square(weights / weights.sum() @ np.sqrt(overview.topics[topics]))
    own = overview.probabilities(topics)
    return list(np.argsort(-(usual**2) / own * np.log(own / overview.overall), kind="stable")[:_LABEL].tolist())


def _gist(name: str) -> frozenset[str]:
    """Names that differ only in case, in order or in a plural count as the same."""
    return frozenset(word.removesuffix("s") for word in name.casefold().split())


def _written_names(
    overview: Overview, texts: dict[int, list[str]], plain: dict[int, str], llm: LanguageModel
) -> dict[int, str]:
    """Ask for each node's name, children before parents. A node whose request fails is left out."""
    tree, written, causes, failures = overview.tree, dict[int, str](), list[str](), 0
    nodes = [node for node, _ in tree.walk()[:0:-1] if node in plain and overview.label_columns(node, 1)]

    def described(others: list[int]) -> list[str]:
        known = tree.names | written
        return [
            f"{known[node]}: {overview.label(node, 5)}" if node in known else overview.label(node, 5)
            for node in others[:30]
        ]

    for node in nodes:
        if failures == _FAILURES:
            break
        facts = {
            "words": [overview.words[column] for column in overview.label_columns(node, 15)],
            "documents": [str(excerpt(text)) for text in texts[node][:: 1 + len(texts[node]) // 20][:_QUOTED]],
            "made of": described(list(tree.children.get(node, ()))),
            "siblings": described([other for other in tree.children[tree.parents[node]] if other != node]),
            "taken": list((tree.names | written).values())[-60:],
        }
        try:
            name, failures = name_in(llm(prompt_for(facts))), 0
        except Exception as error:  # A user's function may raise anything.
            causes.append(cause_of(error))
            failures += 1
            continue
        others = {other: tree.name(other) for other in range(tree.num_branches + 1)} | plain | written
        taken = {LEADING, *(own for other, own in others.items() if other != node), *map(tree.name, plain)}
        if name is None or name.casefold() in map(str.casefold, taken):
            causes.append("the reply was not a short name" if name is None else "the name was taken")
        else:
            written[node] = name
    if causes:
        warn(
            f"the language model did not name {len(nodes) - len(written)} of {len(nodes)} nodes, which keep their "
            f"plain names: {some(list(dict.fromkeys(causes)))}."
        )
    return written
