"""The initial wording, and a sample from which the initialisation cannot tell the documents' values."""

import numpy as np
from scipy.sparse import csr_matrix

from ldta_lightning.common.errors import warn
from ldta_lightning.common.limits import check_memory
from ldta_lightning.common.processes import ProcessGroup
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.loaders import Loader
from ldta_lightning.data.covariates.content import UNKNOWN, ContentValues
from ldta_lightning.inference.records import padded
from ldta_lightning.model import tuning
from ldta_lightning.model.components.content import halves_of, pooled_topics
from ldta_lightning.model.content.ratios import ContentCounts, Ratios
from ldta_lightning.model.content.shrinkage import Shrinkage, choose
from ldta_lightning.model.content.wording import MOST_CELLS, Wording
from ldta_lightning.model.parameters import Parameters
from ldta_lightning.model.protocol import Model

_BYTES_A_PAIR = 80
"""A fit holds about this much for each pair of a value and a word, beside the topics' own wording."""


def values_for(model: Model, loader: Loader, group: ProcessGroup) -> ContentValues | None:
    """Every rank finds the same values. A fitted model keeps its own."""
    factor = model.settings.content_factor
    if factor is None:
        return None
    if model.record.wording:
        values = model.record.wording.values
    else:
        values = ContentValues.of(factor, loader.metadata)
    size = len(values.names)
    rows = len(loader.vectorizer.words) + len(loader.vectorizer.landmarks or ())
    what = f"content={values.column!r}, with {size:,} values over {rows:,} words,"
    check_memory(what, _BYTES_A_PAIR * size * rows, "Join some of its values, or set max_words.")
    if group.is_main:
        values.warn_of_gaps((table, len(table)) for table in loader.metadata())
        if size * rows * padded(model.num_topics) > MOST_CELLS and model.record.wording is None:
            warn(
                f"{what} is too large for each topic to have a wording of its own. Each value gets one multiplier for "
                "a word, in all topics. For more, join some of its values, or lower max_words or num_topics."
            )
    return values


def _dispersion(counts: csr_matrix) -> np.ndarray:
    """Return each column's squared deviations from what the documents' lengths suggest, over its total."""
    counts = counts.astype(np.float64)
    lengths = counts.sum(1).A1
    totals = counts.sum(0).A1
    rates = totals / max(lengths.sum(), 1e-30)
    squares = counts.power(2).sum(0).A1 - 2 * rates * (lengths @ counts) + rates**2 * (lengths @ lengths)
    return np.asarray(np.maximum(squares / np.maximum(totals, 1e-30), 1), np.float32)


class Margins:
    """How often each value has each word and landmark in a sample, whatever the topic."""

    def __init__(self, values: ContentValues, sample: Batch, unit: float) -> None:
        self._values = values
        self._words = sample.to_scipy()
        self._unit = unit
        self.places = values.places(sample.metadata, sample.num_documents)
        known = np.flatnonzero(self.places != UNKNOWN)
        size = len(values.names)
        keys = (self.places + size * halves_of(sample))[known]
        members = csr_matrix((np.ones(len(known)), (keys, known)), (2 * size, sample.num_documents))
        tokens = [self._words / unit]
        if sample.landmarks is not None:
            tokens.append(sample.landmarks.to_scipy())
        self._halves = [(members @ counts).toarray().reshape(2, size, -1) for counts in tokens]
        self._dispersions = list(map(_dispersion, tokens))
        self._shrinkages: list[Shrinkage | None] = [
            choose(halves, np.broadcast_to(halves.sum(2, keepdims=True), halves.shape), values.are_periods)
            for halves in self._halves
        ]

    def thinned(self, seed: int) -> tuple[csr_matrix, np.ndarray]:
        """Return the sample's words, thinned to about the rates of the values that use them least.

        Also return the ``(V,)`` factors that bring a topic of those back to the corpus's rates.
        """
        counts = self._halves[0].sum(0)
        shrinkage = self._shrinkages[0]
        words = self._words
        if shrinkage is None:
            return words, np.ones(words.shape[1])
        ratios = shrinkage.ratios(counts, np.outer(counts.sum(1), counts.sum(0)) / counts.sum())
        kept = np.minimum(1, np.quantile(ratios, tuning.CONTENT_THINNING, 0, method="lower") / ratios)
        overall = ((kept * counts).sum(0) + 1) / (counts.sum(0) + 1)
        data = words.data * np.vstack([kept, overall])[np.repeat(self.places, np.diff(words.indptr)), words.indices]
        if not (words.data % 1).any():
            data = np.floor(data + np.random.default_rng([seed, 1]).random(len(data)))
        thinned = csr_matrix((data.astype(words.dtype), words.indices.copy(), words.indptr.copy()), words.shape)
        thinned.eliminate_zeros()
        if thinned.nnz:
            return (thinned, 1 / overall)
        return (words, np.ones(words.shape[1]))

    def wording(self, parameters: Parameters) -> Wording:
        """Every value begins with the same shares of the topics."""
        shares = parameters.prior.mean.numpy(force=True)
        blocks = []
        tables = np.split(pooled_topics(parameters), [parameters.num_words] * bool(parameters.num_landmarks))
        for place, pooled in enumerate(tables):
            if place < len(self._halves):
                by_row = self._halves[place].sum(0)
                dispersion = self._dispersions[place]
                shrinkage = self._shrinkages[place]
            else:  # The model has landmarks, and the sample has none.
                by_row = np.zeros((len(self._values.names), len(pooled)))
                dispersion = np.ones(len(pooled), np.float32)
                shrinkage = None
            counts = ContentCounts(by_row, np.outer(by_row.sum(1), shares), None)
            blocks.append(Ratios.fitted(pooled, counts, dispersion, shrinkage, None))
        return Wording(self._values, blocks)
