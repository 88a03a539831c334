"""How much a topic's top words occur together in a reference corpus. The definitions are gensim's."""

from collections.abc import Sequence
from itertools import chain, islice, repeat

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from ldta_lightning.common.errors import LDTAError, check_choice, check_number
from ldta_lightning.data.corpus.vectorizer import Documents
from ldta_lightning.metrics.summing import SummingMetric

WINDOWS = {"umass": None, "uci": 10, "npmi": 10, "c_v": 110}
_EPSILON = 1e-12


def count_windows(tokens: np.ndarray, lengths: np.ndarray, topics: np.ndarray, window: int) -> tuple[np.ndarray, int]:
    """Return the ``(K, N, N)`` numbers of windows that have two words of a topic, and the number of windows.

    ``tokens`` are word numbers, -1 for any other word; ``topics`` is ``(K, N)``. A document shorter than the window
    is one window. As in gensim, a word counts as present from when it enters until any copy of it leaves.
    """
    windows = np.maximum(lengths - window + 1, 1)
    places = np.flatnonzero(tokens >= 0)
    places = places[np.argsort(tokens[places], kind="stable")]
    words = tokens[places]
    document = np.repeat(np.arange(len(lengths)), lengths)[places]
    start = (lengths.cumsum() - lengths)[document]
    first_window = (windows.cumsum() - windows)[document]
    enters = np.maximum(places - window + 1, start)
    leaves = places[np.searchsorted(words * len(tokens) + places, words * len(tokens) + enters)]
    spans = np.stack([enters - start, np.minimum(leaves - start + 1, windows[document])]) + first_window
    bounds = np.searchsorted(words, np.arange(topics.max() + 2))

    together = np.zeros((*topics.shape, topics.shape[1]))
    for counts, topic in zip(together, topics, strict=True):
        word_spans = [spans[:, bounds[word] : bounds[word + 1]] for word in topic]
        edges = np.unique(np.concatenate(word_spans, axis=1))
        changes = [
            [np.bincount(np.searchsorted(edges, side), minlength=len(edges)) for side in span] for span in word_spans
        ]
        present = np.array([(entered - left).cumsum()[:-1] > 0 for entered, left in changes], float)
        counts[:] = present * np.diff(edges) @ present.T
    return together, int(windows.sum())


def coherence(together: Tensor, windows: Tensor, measure: str) -> Tensor:
    """Return ``(K,)`` coherences from ``(K, N, N)`` counts. A pair with a word that the reference lacks scores zero."""
    joint = together / windows.clamp(min=1)
    single = joint.diagonal(dim1=1, dim2=2)
    rows = single[:, :, None]
    columns = single[:, None, :]
    if measure == "umass":
        scores = torch.where(columns > 0, ((joint + _EPSILON) / columns).log(), 0)
    else:
        scores = torch.where(rows * columns > 0, ((joint + _EPSILON) / (rows * columns)).log(), 0)
    if measure in ("npmi", "c_v"):
        scores = scores / -(joint + _EPSILON).log()
    if measure == "c_v":
        return torch.cosine_similarity(scores, scores.sum(1, keepdim=True), dim=2, eps=1e-30).mean(1)
    later, earlier = torch.tril_indices(scores.shape[1], scores.shape[1], offset=-1, device=scores.device)
    return scores[:, later, earlier].mean(1)


class Coherence(SummingMetric):
    """UMass, UCI, NPMI or C_V coherence.

    Args:
        top_words: Each topic's words, the most probable first. An empty topic has none, and is left out of the mean.
        measure: "umass", which counts documents, or "uci", "npmi" or "c_v", which count sliding windows.
            Default: ``"npmi"``.
        window: The window's size; by default 10, or 110 for "c_v".
        vocabulary: The columns' words, if ``update`` is to take count matrices. Only "umass" can use those.
        per_topic: Give ``(K,)`` scores instead of their mean, with NaN for an empty topic. Default: ``False``.
        kwargs: These are passed to ``torchmetrics.Metric``.

    References:
        Röder, Both and Hinneburg (2015), "Exploring the Space of Topic Coherence Measures". gensim's ``CoherenceModel``
        calls the measures ``u_mass``, ``c_uci``, ``c_npmi`` and ``c_v``.

    Example:
        >>> from ldta_lightning import examples, metrics
        >>> data, model = examples.data(), examples.model()
        >>> bool(metrics.Coherence(model.top_words(5), "npmi")(data.tokens()) > 0)
        True
    """

    higher_is_better = True
    together: Tensor
    windows: Tensor

    def __init__(
        self,
        top_words: Sequence[Sequence[str]],
        measure: str = "npmi",
        window: int | None = None,
        vocabulary: Sequence[str] | None = None,
        per_topic: bool = False,
        **kwargs: object,
    ) -> None:
        super().__init__(**kwargs)
        check_choice("measure", measure, WINDOWS)
        check_number("window", window or 2, 2, whole=True)
        self.has_words = torch.tensor([len(words) > 0 for words in top_words], device="cpu")
        top_words = [words for words in top_words if len(words)]
        if len({len(words) for words in top_words}) != 1 or len(top_words[0]) < 2:
            raise LDTAError("coherence needs the same number of top words for every topic, and at least two.")
        self.measure = measure
        self.per_topic = per_topic
        self.vocabulary = vocabulary
        self.window = WINDOWS[measure] and (window or WINDOWS[measure])
        self.numbers = {word: number for number, word in enumerate(dict.fromkeys(chain(*top_words)))}
        self.topics = np.array([[self.numbers[word] for word in words] for words in top_words])
        for name, shape in (("together", (*self.topics.shape, self.topics.shape[1])), ("windows", ())):
            self.add_state(name, torch.zeros(shape, dtype=torch.float64, device="cpu"), dist_reduce_fx="sum")

    def update(self, documents: Documents) -> None:
        """Add reference documents.

        Args:
            documents: Token lists; for "umass" also a count matrix.

        Example:
            >>> from ldta_lightning import examples, metrics
            >>> data, model = examples.data(), examples.model()
            >>> metrics.Coherence(model.top_words(5)).update(data.tokens())
        """
        if hasattr(documents, "to_scipy") or getattr(documents, "ndim", 0) == 2:
            self._add_counts(documents)
            return
        remaining = iter(documents)
        while chunk := list(islice(remaining, 4096)):
            if any(isinstance(document, str) for document in chunk):
                raise LDTAError("coherence takes token lists, not strings. LDTADataModule.tokens() gives them.")
            tokens = np.fromiter(map(self.numbers.get, chain(*chunk), repeat(-1)), np.int64)
            self._add(tokens, np.array([len(document) for document in chunk]))

    def _add_counts(self, documents: Documents) -> None:
        if self.window:
            raise LDTAError(
                f"{self.measure} needs token order, which counts do not have. Give token lists, or use umass."
            )
        counts = scipy.sparse.csr_matrix(documents.to_scipy() if hasattr(documents, "to_scipy") else documents)
        if self.vocabulary is None or len(self.vocabulary) != counts.shape[1]:
            raise LDTAError(
                f"to score a count matrix, give vocabulary: a word for each of its {counts.shape[1]} columns."
            )
        numbers = np.array([self.numbers.get(word, -1) for word in self.vocabulary])
        self._add(np.where(counts.data > 0, numbers[counts.indices], -1), np.diff(counts.indptr))

    def _add(self, tokens: np.ndarray, lengths: np.ndarray) -> None:
        together, windows = count_windows(tokens, lengths, self.topics, self.window or len(tokens) + 1)
        self.together += torch.from_numpy(together).to(self.together)
        self.windows += windows

    def compute(self) -> Tensor:
        """Compute the coherence in all the documents so far.

        Returns:
            The mean over the topics, or with ``per_topic`` each one's.

        Example:
            >>> from ldta_lightning import examples, metrics
            >>> data, model = examples.data(), examples.model()
            >>> each = metrics.Coherence(model.top_words(5), per_topic=True)
            >>> each.update(data.tokens())
            >>> each.compute().shape
            torch.Size([4])
        """
        scores = coherence(self.together, self.windows, self.measure)
        if not self.per_topic:
            return scores.mean()
        every_topic = scores.new_full(self.has_words.shape, torch.nan)
        return every_topic.masked_scatter(self.has_words.to(scores.device), scores)
