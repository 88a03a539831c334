"""``model.split``: fitting one topic's own text anew, as several topics.

A document's tokens are the topic's own in the measure that its proportions assign them there. Those fractional counts
are a corpus like any other, and its topics say how to share out each of the topic's words.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from ldta_lightning.analysis import editing
from ldta_lightning.analysis.nodes import Node, number_of
from ldta_lightning.analysis.sample import BottomKSample
from ldta_lightning.common.errors import LDTAError, check_number, warn
from ldta_lightning.common.limits import MAX_TOPICS
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.inputs import Input
from ldta_lightning.fitting.init.short_fit import Length, short_fit
from ldta_lightning.fitting.init.topics import Initialiser, scratch_parameters
from ldta_lightning.model.protocol import AnyModel, Model
from ldta_lightning.model.settings import IN_INFERENCE, Settings
from ldta_lightning.prior.tree import Tree

_MOST_DOCUMENTS = 20_000
_MOST_PARTS = 20
_FEWEST_DOCUMENTS_A_PART = 5
# Documents with less of the topic than this, and tokens with less, are mostly about something else.
_LEAST_PROPORTION = 0.1
_EPOCHS = 20
_SMALLEST_SHARE = 1e-3
_SHARE_OF_A_SLIVER = 0.05
_TOKENS_AT_ONCE = 8192


class TopicParts(NamedTuple):
    """The n parts of a topic, the largest first.

    Attributes:
        shares: Their ``(n,)`` shares of the topic.
        row_shares: Their ``(n, V + L)`` shares of its uses of each word and landmark.
    """

    shares: np.ndarray
    row_shares: np.ndarray


def split(model: AnyModel, node: Node, documents: Input, into: int) -> AnyModel:
    topic = topic_to_split(model, node, into)
    sample = BottomKSample(_MOST_DOCUMENTS)
    for batch in documents.batches(optional=model.columns_of_documents):
        proportions = model.transform(batch).numpy(force=True)
        sample.add(batch.take(np.flatnonzero(proportions[:, topic] >= _LEAST_PROPORTION)))
    parts = find_parts(model, topic, into, sample.batch, model.transform(sample.batch).numpy(force=True))
    return editing.with_parts(model, topic, parts.shares, parts.row_shares, model.num_topics)


def topic_to_split(model: Model, node: Node, into: int) -> int:
    """Return the topic's number, or refuse the split."""
    model.check_fitted()
    check_number("into", into, 2, min(_MOST_PARTS, MAX_TOPICS - model.num_topics + 1), whole=True)
    topic = number_of(model.tree, node)
    if topic >= model.num_topics:
        raise LDTAError(f"{node!r} is a group. Split one of its topics.")
    return topic


def find_parts(model: Model, topic: int, into: int, batch: Batch, proportions: np.ndarray) -> TopicParts:
    """``proportions`` are those of the batch's documents. If there are many, the first are used."""
    has_words = np.diff(batch.offsets.numpy(force=True)) > 0
    places = np.flatnonzero(has_words & (proportions[:, topic] >= _LEAST_PROPORTION))[:_MOST_DOCUMENTS]
    name = model.tree.name(topic)
    if len(places) < _FEWEST_DOCUMENTS_A_PART * into:
        raise LDTAError(f"only {len(places)} of the documents are about {name!r}, which is too few for {into} parts.")
    counts = _own_counts(model, topic, batch.take(places), proportions[places])

    settings = Settings(num_topics=into, backend=model.settings.backend)
    parameters = scratch_parameters(model.core, Tree.dirichlet(into))
    initialiser = Initialiser(counts, parameters, settings, np.random.default_rng(model.settings.seed))
    first_topics, _ = initialiser.ensemble(initialiser.ensemble_size())
    short_fit(parameters, counts, Length(_EPOCHS), first_topics)

    assigned = parameters.infer(Batch.from_scipy(counts), settings.method(IN_INFERENCE)).counts.numpy(force=True)
    posterior = assigned + parameters.concentration.numpy(force=True)
    within = posterior / posterior.sum(1, keepdims=True)
    shares = np.average(within, axis=0, weights=proportions[places, topic]).clip(_SMALLEST_SHARE).astype(float)
    uses = (parameters.topics * parameters.totals[:into, None]).numpy(force=True)
    if shares.min() < _SHARE_OF_A_SLIVER / (into - 1):
        warn(f"one part of {name!r} has only {shares.min():.1%} of it, so the topic may not hold {into} subjects.")
    order = np.argsort(-shares, kind="stable")
    return TopicParts(shares[order] / shares.sum(), uses[order] / uses.sum(0))


def _own_counts(model: Model, topic: int, batch: Batch, proportions: np.ndarray) -> csr_matrix:
    """Return the ``(M, V + L)`` counts that are expected to be the topic's."""
    table = model.core.table.numpy(force=True)[:, : model.num_topics]
    counts = model.core.tokens_of(batch).to_scipy().astype(np.float32)
    counts.resize(len(proportions), len(table))
    rows = np.repeat(np.arange(len(proportions)), np.diff(counts.indptr))

    responsibilities = proportions[rows, topic] * table[counts.indices, topic]
    for start in range(0, counts.nnz, _TOKENS_AT_ONCE):
        some = slice(start, start + _TOKENS_AT_ONCE)
        responsibilities[some] /= np.einsum("nk,nk->n", proportions[rows[some]], table[counts.indices[some]])
    responsibilities[responsibilities < _LEAST_PROPORTION] = 0
    counts.data *= responsibilities

    if model.record.wording is not None:
        # The words that tell the values of the content apart would otherwise divide the topic by those values.
        largest = np.concatenate([block.multipliers.max(0) for block in model.record.wording.blocks])
        counts.data /= np.maximum(largest, 1)[counts.indices]
    counts.eliminate_zeros()
    return counts
