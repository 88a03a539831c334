"""How well a model predicts words."""

from numbers import Integral

import numpy as np
import torch
from scipy.sparse import csr_matrix
from torch import Tensor

from ldta_lightning.common.errors import check_number
from ldta_lightning.data.corpus.vectorizer import Documents
from ldta_lightning.fitting.completion import check_scored, score, split_tokens
from ldta_lightning.metrics.summing import SummingMetric
from ldta_lightning.model.protocol import Model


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
        log_likelihood, tokens = score(model, documents, self._parts)
        self.log_likelihood += log_likelihood
        self.tokens += tokens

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
        check_scored(float(self.tokens))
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
        self.seen = seen
        self.seed = seed

    def _parts(self, counts: csr_matrix) -> tuple[csr_matrix, csr_matrix]:
        return split_tokens(counts, self.seen, self.seed)
