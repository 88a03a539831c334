"""How well a model predicts words."""

from numbers import Integral

import numpy as np
import torch
from scipy.sparse import csr_matrix
from torch import Tensor

from ldta_lightning.common.errors import LDTAError, check_number
from ldta_lightning.common.hashing import scramble
from ldta_lightning.data.corpus.vectorizer import Documents
from ldta_lightning.metrics.summing import SummingMetric
from ldta_lightning.model.posterior import tokens_and_table
from ldta_lightning.model.protocol import Model


def split_tokens(counts: csr_matrix, seen: float, seed: int = 0) -> tuple[csr_matrix, csr_matrix]:
    """Split each document's tokens at random into ``seen`` of them, as a share or a whole number, and the rest.

    The draw depends on nothing but the document and the seed. What is left over of a fractional count is one token.
    """
    counts = counts.sorted_indices()
    sizes = np.ceil(counts.data).astype(np.int64)
    entry = np.repeat(np.arange(counts.nnz), sizes)
    ends = np.r_[0, sizes.cumsum()]
    repeat, starts = np.arange(ends[-1]) - ends[entry], ends[counts.indptr]
    lengths = np.diff(starts)
    document = np.repeat(np.arange(counts.shape[0]), lengths)
    tokens = scramble(counts.indices[entry].astype(np.int64) << 32 | repeat, seed)
    running = np.concatenate([np.zeros(1, np.uint64), tokens.cumsum()])
    keys = scramble(tokens + (running[starts[1:]] - running[starts[:-1]])[document]) >> np.uint64(32)
    order = np.argsort(document.astype(np.uint64) << np.uint64(32) | keys, kind="stable")
    quota = np.full(len(lengths), seen) if isinstance(seen, Integral) else np.floor(lengths * seen + 1e-9)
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
    entries, word_topics, total = counts.tocoo(), topics.T.contiguous(), 0.0
    step = max(1, 2**20 // len(topics))
    for start in range(0, entries.nnz, step):
        rows, words = (torch.from_numpy(x[start : start + step]).to(topics.device) for x in (entries.row, entries.col))
        probabilities = (proportions[rows] * word_topics[words]).sum(1).cpu().double().numpy()
        total += float((entries.data[start : start + step] * np.log(probabilities)).sum())
    return total


class InSamplePerplexity(SummingMetric):
    """The paper's perplexity: proportions are inferred from the very words that are scored, which flatters large K.

    Args:
        kwargs: These are passed to ``torchmetrics.Metric``.

    Example:
        >>> from ldta_lightning import examples, metrics
        >>> stories, model = examples.stories(), examples.model()
        >>> bool(metrics.InSamplePerplexity()(model, stories["text"]) < 16)
        True
    """

    higher_is_better = False
    log_likelihood: Tensor
    tokens: Tensor

    def __init__(self, **kwargs: object) -> None:
        super().__init__(**kwargs)
        for name in ("log_likelihood", "tokens"):
            self.add_state(name, torch.zeros((), dtype=torch.float64, device="cpu"), dist_reduce_fx="sum")

    def _parts(self, counts: csr_matrix) -> tuple[csr_matrix, csr_matrix]:
        return counts, counts

    def update(self, model: Model, documents: Documents) -> None:
        """Score more documents.

        Args:
            model: A fitted ``LDTAModule``.
            documents: Anything that ``transform`` takes.

        Example:
            >>> from ldta_lightning import examples, metrics
            >>> stories, model = examples.stories(), examples.model()
            >>> metrics.InSamplePerplexity().update(model, stories["text"])
        """
        unit, batch = model.core.count_unit, model.encode(documents, use_embeddings=False)
        seen, scored = (part * unit for part in self._parts(batch.to_scipy() / unit))
        proportions = model.transform(batch.with_counts(seen))
        if batch.measured is not None:  # A token is scored given that it is one of the measured genes.
            topics = model.topics
            proportions = proportions / (proportions @ (topics @ batch.measured.to(topics)))[:, None]
        wording = model.record.wording
        for start, run in batch.with_counts(scored).runs(
            wording.entries_at_once(model.core.table) if wording else None
        ):
            tokens, table = tokens_and_table(run, model.core, wording)
            own = proportions[start : start + run.num_documents].to(table.device)
            self.log_likelihood += log_likelihood(own, table[:, : model.num_topics].T, tokens.to_scipy())
        self.tokens += float(scored.data.sum(dtype=np.float64))

    def compute(self) -> Tensor:
        """Compute the perplexity of all the documents so far.

        Returns:
            exp(−log likelihood / tokens).

        Example:
            >>> from ldta_lightning import examples, metrics
            >>> stories, model = examples.stories(), examples.model()
            >>> perplexity = metrics.InSamplePerplexity()
            >>> perplexity.update(model, stories["text"])
            >>> bool(perplexity.compute() < 16)
            True
        """
        if not self.tokens:
            raise LDTAError("no words are left to score: the documents are empty, too short, or in another vocabulary.")
        return (-self.log_likelihood / self.tokens).exp()


class CompletionPerplexity(InSamplePerplexity):
    """Infer each document's proportions from some of its tokens, and score the others.

    Args:
        seen: The share of a document to infer from, or if a whole number, that many tokens. Default: ``0.5``.
        seed: The seed of the split, which otherwise depends on the document alone. Default: ``0``.
        kwargs: These are passed to ``torchmetrics.Metric``.

    Example:
        >>> from ldta_lightning import examples, metrics
        >>> stories, model = examples.stories(), examples.model()
        >>> bool(metrics.CompletionPerplexity(seen=5)(model, stories["text"]) < 18)
        True
    """

    def __init__(self, seen: float = 0.5, seed: int = 0, **kwargs: object) -> None:
        super().__init__(**kwargs)
        check_number("seen", seen, 0, np.inf if isinstance(seen, Integral) else 0.99)
        self.seen, self.seed = seen, seed

    def _parts(self, counts: csr_matrix) -> tuple[csr_matrix, csr_matrix]:
        return split_tokens(counts, self.seen, self.seed)
