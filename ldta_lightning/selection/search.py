"""Choosing the number of topics."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_matrix
from tqdm import tqdm

from ldta_lightning.common.errors import LDTAError, check_number, silencing_warnings
from ldta_lightning.common.hashing import scramble
from ldta_lightning.common.limits import MAX_TOPICS
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.loaders import CorpusLoader, loader_of_rows
from ldta_lightning.data.corpus.pipeline import Pipeline
from ldta_lightning.data.readers.splits import TRAIN, VAL
from ldta_lightning.fitting import completion
from ldta_lightning.fitting.fit import Fit
from ldta_lightning.model.settings import Settings
from ldta_lightning.topic_model import TopicModel

TOLERANCE = 0.005
"""A perplexity within this share of the lowest is as good as it."""
_SHARP_BEND = 5
"""At a true number of topics, the curve becomes this many times flatter, or more."""
_LADDER = (2, 3, 5, 7, 10, 15, 20, 30, 45, 65, 100, 150)
_READABLE = 2, 3, 4, 5, 6, 8, 11, 15, 20, 28, 40
# The trial fits take at most this many documents, and about this many of their distinct words in all.
_QUICK_DOCUMENTS = 10_000
_QUICK_ENTRIES = 250_000
_TOPICS_BY_CUBE_ROOT = 1.2
# Between fits to nearly the same documents, held-out perplexity differs by one or two per cent.
_NOISE = 0.01
_CLEAR_GAIN = 0.05
_FOUND_BY_EVERY_FIT = 0.99
_HELD_OUT = 0.1
_MOST_HELD_OUT = 5000
_FEWEST_DOCUMENTS = 20
_PASSES = 100
_TOP_WORDS = 10
_MOST_REFINEMENTS = 4
_IDLE_RUNGS = 2
"""The default ladder ends after more than this many that have not lowered the perplexity."""


class Scores(NamedTuple):
    num_topics: int
    perplexity: float
    npmi: float
    diversity: float
    stability: float


@dataclass
class Search:
    """Fits of some documents, scored on others."""

    training: CorpusLoader
    counts: csr_matrix  # The training documents' counts of words
    held_out: Batch
    settings: Settings

    @classmethod
    def of(cls, data: Pipeline, settings: Settings, most: int | None = None) -> "Search":
        """With no validation documents, a tenth of the others are held out. At most ``most`` are fitted."""
        corpus = data.encode()
        columns = settings.columns
        rows = np.flatnonzero((corpus.splits == TRAIN) & (np.diff(corpus.counts.offsets) > 0))
        if len(rows) < _FEWEST_DOCUMENTS:
            raise LDTAError(f"{len(rows)} documents with words are too few to choose a number of topics by.")
        keys = data.keys()

        def shuffled(some: np.ndarray) -> np.ndarray:
            if keys is None:
                return np.random.default_rng(settings.seed).permutation(some)
            return np.asarray(some[np.argsort(scramble(keys[some], settings.seed))])

        def in_order(some: np.ndarray) -> np.ndarray:
            return np.asarray(some[np.argsort(some if keys is None else keys[some])])

        held_out = np.flatnonzero(corpus.splits == VAL)
        if not len(held_out):
            held_out, rows = np.split(shuffled(rows), [min(_MOST_HELD_OUT, round(_HELD_OUT * len(rows)))])
        held_out = in_order(held_out)
        rows = in_order(shuffled(in_order(rows))[:most])
        scored = Batch.concatenate(list(loader_of_rows(data, held_out, columns)))
        return cls(loader_of_rows(data, rows, columns), corpus.counts.take(rows).to_scipy(), scored, settings)

    @classmethod
    def readable(cls, data: Pipeline, settings: Settings) -> tuple[int, str]:
        """Choose quickly among as many topics as a person would read. Return the number, and the reason.

        On real text, held-out perplexity is flat over a wide range of sizes, and its lowest point moves with a few
        rows. So the corpus's size decides, unless other sizes are better by far more than that noise.
        """
        corpus = data.encode()
        documents = int(np.count_nonzero((corpus.splits == TRAIN) & (np.diff(corpus.counts.offsets) > 0)))
        if documents < 2 * _FEWEST_DOCUMENTS:
            return 2 + (documents >= _FEWEST_DOCUMENTS), "since there are too few documents to compare sizes"
        most = min(_QUICK_DOCUMENTS, round(_QUICK_ENTRIES * documents / len(corpus.counts.words)))
        search = cls.of(
            data, settings.changed({"tree": "dirichlet", "content": None}), max(most, _QUICK_DOCUMENTS // 5)
        )
        sizes = [size for size in _READABLE if size <= max(2, search.counts.shape[1] / 2)]
        usual = min(sizes, key=lambda size: abs(math.log(size / (_TOPICS_BY_CUBE_ROOT * documents ** (1 / 3)))))
        with silencing_warnings():
            rows = search._around(usual, sizes)

        best = min(rows, key=lambda row: row.perplexity)
        if best.stability >= _FOUND_BY_EVERY_FIT:
            return best.num_topics, "since they predict held-out words best, and every trial fit finds the same ones"
        good = [row.num_topics for row in rows if row.perplexity <= (1 + _CLEAR_GAIN) * best.perplexity]
        if usual in good:
            return usual, f"as usual for {documents:,} documents"
        return min(good, key=lambda size: abs(size - usual)), f"since they predict held-out words better than {usual}"

    def _around(self, start: int, sizes: list[int]) -> list[Scores]:
        """Score one size; smaller ones while they are no worse; and larger ones while each step is a clear gain."""
        place = sizes.index(start)
        rows = [self._scores(start)]
        for size in reversed(sizes[:place]):
            rows.insert(0, self._scores(size))
            if rows[0].perplexity > (1 + _NOISE) * min(row.perplexity for row in rows):
                break
        for size in sizes[place + 1 :]:
            if len(rows) > 1 and rows[-2].perplexity < (1 + _CLEAR_GAIN) * rows[-1].perplexity:
                break
            rows.append(self._scores(size))
        return rows

    def table(self, candidates: Iterable[int] | None) -> pd.DataFrame:
        given = None if candidates is None else _checked(candidates)
        rungs = given or self._ladder()
        rows: list[Scores] = []
        with tqdm(desc="Fitting", total=len(rungs), unit=" models", leave=False) as bar:

            def add(size: int) -> None:
                bar.set_postfix(topics=size)
                bar.total = max(bar.total, bar.n + 1)
                rows.append(self._scores(size))
                rows.sort()
                bar.update()

            for size in rungs:
                add(size)
                if given is None and _first_as_good(rows) < len(rows) - _IDLE_RUNGS - 1:
                    break
            keeps_falling = _keeps_falling(rows)
            if given is None and not keeps_falling:
                for _ in range(_MOST_REFINEMENTS):
                    place = _first_as_good(rows)
                    if place and rows[place].num_topics - rows[place - 1].num_topics > 1:
                        add((rows[place].num_topics + rows[place - 1].num_topics) // 2)
        if keeps_falling:
            place, reason = _by_coherence(rows)
        else:
            place, reason = _by_perplexity(rows)
        table = pd.DataFrame(rows).assign(suggested=np.arange(len(rows)) == place)
        table.attrs["reason"] = reason
        return table

    def _ladder(self) -> list[int]:
        """With keywords it begins at the themes alone, and the steps are of free topics."""
        (documents, words) = self.counts.shape
        themed = len(self.settings.all_themes) * self.settings.topics_per_theme
        largest = max(5, min(2.5 * math.sqrt(documents), documents / 4, words / 2))
        sizes = [themed + size for size in _LADDER if size <= largest]
        if themed > 1:
            return [themed, *sizes]
        return sizes

    def _scores(self, size: int) -> Scores:
        model = TopicModel(**vars(self.settings) | {"num_topics": size})
        self.training.set_epoch(0)
        Fit(model, self.training).run_epochs(_PASSES)
        overview = model.overview()
        top = [overview.rank([topic], _TOP_WORDS, 1.0).columns for topic in range(size)]
        # The classes of ``metrics`` give the same, but importing torchmetrics takes as long as one of these fits.
        log_likelihood, tokens = completion.score(model, self.held_out, partial(completion.split_tokens, seen=0.5))
        completion.check_scored(tokens)
        listed = np.concatenate(top)
        return Scores(
            num_topics=size,
            perplexity=math.exp(-log_likelihood / tokens),
            npmi=_npmi([words for words in top if len(words) > 1], self.counts),
            diversity=len(np.unique(listed)) / max(1, len(listed)),
            stability=float(overview.topic_table(1, 1.0)["stability"].mean()),
        )


def _checked(candidates: Iterable[int]) -> list[int]:
    if isinstance(candidates, Iterable):
        sizes = list(candidates)
    else:
        sizes = [candidates]
    for size in sizes:
        check_number("each of the candidates", size, 1, MAX_TOPICS, whole=True)
    if not sizes:
        raise LDTAError("candidates is empty. Give numbers of topics, or None.")
    return sorted(set(map(int, sizes)))


def _npmi(top_words: list[np.ndarray], counts: csr_matrix) -> float:
    """Average over the pairs of each topic's top words, by the documents that have both. This needs no word order."""
    present = (counts > 0).astype(np.float64).tocsc()
    scores = []
    for words in top_words:
        joint = (present[:, words].T @ present[:, words]).toarray() / counts.shape[0]
        pairs = np.triu_indices(len(words), 1)
        together = np.clip(joint[pairs], 1e-300, 1 - 1e-12)
        apart = np.outer(joint.diagonal(), joint.diagonal())[pairs] + 1e-300
        scores.append(np.where(joint[pairs] > 0, np.log(together / apart) / -np.log(together), -1).mean())
    if scores:
        return float(np.mean(scores))
    return math.nan


def _first_as_good(rows: list[Scores]) -> int:
    lowest = min(row.perplexity for row in rows)
    return next(place for place, row in enumerate(rows) if row.perplexity <= (1 + TOLERANCE) * lowest)


def _keeps_falling(rows: list[Scores]) -> bool:
    """Return whether the largest is the best, and the curve has no sharp bend where it comes near that."""
    place = _first_as_good(rows)
    last = len(rows) - 1
    if place in (0, last):
        return place > 0

    def slope(start: int, stop: int) -> float:
        fall = math.log(rows[start].perplexity / rows[stop].perplexity)
        return fall / math.log(rows[stop].num_topics / rows[start].num_topics)

    is_best = rows[last].perplexity == min(row.perplexity for row in rows)
    return is_best and slope(place, last) > slope(place - 1, place) / _SHARP_BEND


def _by_perplexity(rows: list[Scores]) -> tuple[int, str]:
    place = _first_as_good(rows)
    reason = f"it is the smallest whose held-out perplexity is within {TOLERANCE:.1%} of the lowest"
    return place, f"{rows[place].num_topics} topics are suggested: {reason}."


def _by_coherence(rows: list[Scores]) -> tuple[int, str]:
    # Of two or three topics, any fit finds the same. So only those that gain half of what can be gained compete.
    gains = np.log(rows[0].perplexity) - np.log([row.perplexity for row in rows])
    table = pd.DataFrame(rows)[["npmi", "stability"]]
    merit = ((table - table.mean()) / table.std()).fillna(0).sum(axis=1).to_numpy()
    place = int(np.where(gains >= gains[-1] / 2, merit, -np.inf).argmax())
    return place, (
        f"Held-out perplexity keeps falling up to {rows[-1].num_topics} topics, so it does not decide. "
        f"{rows[place].num_topics} topics are suggested, for the best balance of coherence and stability."
    )
