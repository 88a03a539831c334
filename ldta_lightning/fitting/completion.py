"""Scoring some of a document's tokens by the proportions that others give."""

from collections.abc import Callable
from numbers import Integral

import numpy as np
import torch
from scipy.sparse import csr_matrix
from torch import Tensor

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.hashing import scramble
from ldta_lightning.data.corpus.vectorizer import Documents
from ldta_lightning.model.posterior import tokens_and_table
from ldta_lightning.model.protocol import Model

Split = Callable[[csr_matrix], tuple[csr_matrix, csr_matrix]]
"""It returns the counts to infer from, and the counts to score."""


def split_tokens(counts: csr_matrix, seen: float, seed: int = 0) -> tuple[csr_matrix, csr_matrix]:
    """Split each document's tokens at random into ``seen`` of them, as a share or a whole number, and the rest.

    The draw depends on nothing but the document and the seed. What is left over of a fractional count is one token.
    """
    counts = counts.sorted_indices()
    sizes = np.ceil(counts.data).astype(np.int64)
    entry = np.repeat(np.arange(counts.nnz), sizes)
    ends = np.r_[0, sizes.cumsum()]
    repeat = np.arange(ends[-1]) - ends[entry]
    starts = ends[counts.indptr]
    lengths = np.diff(starts)
    document = np.repeat(np.arange(counts.shape[0]), lengths)
    tokens = scramble(counts.indices[entry].astype(np.int64) << 32 | repeat, seed)
    running = np.concatenate([np.zeros(1, np.uint64), tokens.cumsum()])
    keys = scramble(tokens + (running[starts[1:]] - running[starts[:-1]])[document]) >> np.uint64(32)
    order = np.argsort(document.astype(np.uint64) << np.uint64(32) | keys, kind="stable")
    if isinstance(seen, Integral):
        quota = np.full(len(lengths), seen)
    else:
        quota = np.floor(lengths * seen + 1e-9)
    shown = order[np.arange(len(order)) - starts[document] < quota[document]]
    values = np.bincount(entry[shown], np.minimum(counts.data[entry[shown]] - repeat[shown], 1), counts.nnz)
    parts = [
        csr_matrix((v, counts.indices, counts.indptr), counts.shape, copy=True) for v in (values, counts.data - values)
    ]
    for part in parts:
        part.eliminate_zeros()
    return parts[0], parts[1]


def log_likelihood(proportions: Tensor, topics: Tensor, counts: csr_matrix) -> float:
    """Return Σ counts_mv log Σ_k θ_mk φ_kv, for ``(M, K)`` proportions and ``(K, V)`` topics."""
    entries = counts.tocoo()
    word_topics = topics.T.contiguous()
    total = 0.0
    step = max(1, 2**20 // len(topics))
    for start in range(0, entries.nnz, step):
        rows, words = (torch.from_numpy(x[start : start + step]).to(topics.device) for x in (entries.row, entries.col))
        probabilities = (proportions[rows] * word_topics[words]).sum(1).cpu().double().numpy()
        total += float((entries.data[start : start + step] * np.log(probabilities)).sum())
    return total


def score(model: Model, documents: Documents, split: Split) -> tuple[float, float]:
    """Return the log likelihood of the scored tokens, and their number."""
    unit = model.core.count_unit
    batch = model.encode(documents, use_embeddings=False)
    seen, scored = (part * unit for part in split(batch.to_scipy() / unit))
    proportions = model.transform(batch.with_counts(seen))
    if batch.measured is not None:  # A token is scored given that it is one of the measured genes.
        topics = model.topics
        proportions = proportions / (proportions @ (topics @ batch.measured.to(topics)))[:, None]

    wording = model.record.wording
    entries_at_once = None
    if wording:
        entries_at_once = wording.entries_at_once(model.core.table)
    total = 0.0
    for start, run in batch.with_counts(scored).runs(entries_at_once):
        tokens, table = tokens_and_table(run, model.core, wording)
        of_run = proportions[start : start + run.num_documents].to(table.device)
        total += log_likelihood(of_run, table[:, : model.num_topics].T, tokens.to_scipy())
    return total, float(scored.data.sum(dtype=np.float64))


def check_scored(tokens: float) -> None:
    if not tokens:
        raise LDTAError("no words are left to score: the documents are empty, too short, or in another vocabulary.")
