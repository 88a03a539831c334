"""What a model remembers of its fits."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import partial

import torch
from torch import Tensor

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data.corpus.vectorizer import Vectorizer
from ldta_lightning.model.content.wording import Wording
from ldta_lightning.model.io.plain import Stored, from_plain, stored_as, to_plain
from ldta_lightning.model.regression import Regression
from ldta_lightning.prior.tree import Tree


@dataclass
class PreviousDocuments:
    """The statistics of the documents of earlier fits. They keep their weight while new documents are added online.

    Attributes:
        counts: The ``(V + L, padded K)`` expected counts, without smoothing.
        concentration: The ``(D,)`` prior that they gave, on the model's present tree.
        new_weight: How many times a new document counts.
        weights: The ``(P, D)`` weights of the covariates that they gave.
    """

    counts: Tensor
    concentration: Tensor
    documents: int
    new_weight: float = 1.0
    weights: Tensor | None = None


@dataclass
class Ensemble:
    """The topics of the n short fits that initialised a model, each by its W most distinctive words.

    Both tensors are ``(n, topics, W)``. See ``fitting.similarity``.
    """

    words: Tensor
    weights: Tensor

    def check(self, num_words: int) -> None:
        words = self.words
        weights = self.weights
        are_tables = words.ndim == 3 and words.shape == weights.shape and words.numel() and weights.is_floating_point()
        if (
            not are_tables
            or words.dtype not in (torch.int32, torch.int64)
            or words.min() < 0
            or words.max() >= num_words
        ):
            raise LDTAError("the stored model is damaged: its initialisation's topics do not fit its vocabulary.")


@dataclass
class Keyword:
    """A keyword of a theme, with the vocabulary's words that it stands for and their counts in the corpus.

    A theme that has no keyword is recorded by one with an empty text.
    """

    theme: str
    text: str
    topics: list[int]
    words: list[int]
    counts: list[float]


@dataclass
class SeedWords:
    """The data of the seed-word prior, which holds each theme's topics to its keywords."""

    keywords: list[Keyword]
    theme_counts: Tensor
    """The ``(themes, V)`` counts of the documents that have a theme's keywords, on the CPU."""

    def state(self) -> dict[str, object]:
        return {"keywords": [asdict(keyword) for keyword in self.keywords], "anchors": self.theme_counts}

    @classmethod
    def from_state(cls, state: Stored) -> "SeedWords":
        return cls([from_plain(Keyword, keyword) for keyword in state["keywords"]], state["anchors"].cpu())

    def by_theme(self) -> dict[str, list[Keyword]]:
        themes: dict[str, list[Keyword]] = {}
        for keyword in self.keywords:
            themes.setdefault(keyword.theme, []).append(keyword)
        return themes

    def unfound_topics(self) -> list[int]:
        """Return the topics of the themes that no document was found for."""
        themes = zip(self.by_theme().values(), self.theme_counts.any(1).tolist(), strict=True)
        return [topic for keywords, is_found in themes if not is_found for topic in keywords[0].topics]

    def drop(self, topics: list[int]) -> None:
        """Forget those themes that found nothing and have one of some topics."""
        themes = zip(self.by_theme().values(), self.theme_counts.any(1).tolist(), strict=True)
        kept = {
            at: keywords
            for at, (keywords, is_found) in enumerate(themes)
            if is_found or not set(keywords[0].topics) & set(topics)
        }
        self.keywords = sum(kept.values(), [])
        self.theme_counts = self.theme_counts[list(kept)]

    def check(self, num_topics: int, num_words: int) -> None:
        counts = self.theme_counts
        if counts.shape != (len(self.by_theme()), num_words) or not bool(((counts >= 0) & counts.isfinite()).all()):
            raise LDTAError("the stored model is damaged: its themes do not fit its vocabulary.")
        for keyword in self.keywords:
            are_known = all(0 <= k < num_topics for k in keyword.topics) and all(
                0 <= v < num_words for v in keyword.words
            )
            are_counts = len(keyword.counts) == len(keyword.words) and all(0 < n < math.inf for n in keyword.counts)
            if not (keyword.topics and are_known and are_counts):
                raise LDTAError("the stored model is damaged: its keywords do not fit its topics.")


@dataclass
class Record:
    """Everything that a model keeps from its fits, apart from its topics and its prior.

    Attributes:
        objectives: The objective per token of each epoch.
        documents: The number of documents that the topics were estimated from.
        smoothing: The pseudo-count of each word that the topics include.
        has_revisited: Whether any fit has made a second epoch. Until then, the first documents were counted under
            crude topics.
        from_seeds: Whether the topics were initialised at random, rather than given.
        corpus: A digest that identifies the documents of the latest fit.
        source: A sentence that says what the latest fit read.
        origin: The arguments of a data module that reads it again.
        warnings: The warnings from reading it and from the initialisation.
        ending: What would be wrong with the fit if it stopped now.
        cluster_counts: The ``(K, L)`` landmarks of the clusters that the topics of short texts began as, on the CPU.
        has_tree_by_meaning: Whether a learned tree groups the topics by their embeddings, and so is not regrown.
        written_names: The names that a language model wrote.
        shares: The ``(2, K)`` means of the proportions of the documents that ``analyze`` fitted, and those means'
            variances. Later files are compared with them.
        roles: What ``analyze`` took the columns for, and why. See ``study.roles``.
        reading: The data settings of ``analyze`` that later files are read with too.
        set_aside: The topics that a study's findings do not speak of, each with the reason.
        edited_topics: Those that the user has made by an edit, which no trial fit could have found.
        codebook: The stored form of the classifier that a study has learned from people's codes. See ``study.coding``.
        scores: Those of any validation or test since the topics last changed.
    """

    objectives: list[float] = field(default_factory=list)
    updates: int = 0
    documents: int = 0
    smoothing: float = 0.0
    has_revisited: bool = False
    from_seeds: bool = False
    corpus: str | None = None
    previous: PreviousDocuments | None = field(default=None, metadata=stored_as("earlier"))
    ensemble: Ensemble | None = field(default=None, metadata=stored_as("starts"))
    seed_words: SeedWords | None = field(default=None, metadata=stored_as("steering"))
    regression: Regression | None = None
    source: str = ""
    origin: dict = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    ending: str | None = None
    cluster_counts: Tensor | None = None
    has_tree_by_meaning: bool = False
    wording: Wording | None = None
    written_names: list[str] = field(default_factory=list)
    shares: Tensor | None = None
    roles: dict = field(default_factory=dict)
    reading: dict = field(default_factory=dict)
    set_aside: dict[int, str] = field(default_factory=dict)
    edited_topics: list[int] = field(default_factory=list)
    codebook: dict | None = None
    scores: dict[str, float] = field(default_factory=dict)

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that a document's prior and words depend on."""
        if self.regression:
            names = list(self.regression.design.columns)
        else:
            names = []
        if self.wording is not None:
            names.append(self.wording.values.column)
        return tuple(dict.fromkeys(names))

    def check_columns(self, tree: Tree, vectorizer: Vectorizer) -> None:
        """Refuse a stored regression or wording that is of another size than the model."""
        if self.regression is not None:
            self.regression.check(tree)
        if self.wording is not None:
            sizes = [len(vectorizer.words)]
            if vectorizer.landmarks:
                sizes.append(len(vectorizer.landmarks))
            self.wording.check(tree.num_topics, sizes)

    def follow_edit(self, successors: list[list[int]], num_topics: int) -> None:
        """``successors`` are the new topics that each old one has become.

        A merged topic is set aside only if all its parts were. The parts of a divided one are not.
        """
        origins: list[list[int]] = [[] for _ in range(num_topics)]
        for origin, topics in enumerate(successors):
            for new in topics:
                origins[new].append(origin)

        set_aside = {}
        edited_topics = []
        for new, old in enumerate(origins):
            is_a_part = len(old) == 1 and len(successors[old[0]]) > 1
            if old and not is_a_part and set(old) <= set(self.set_aside):
                set_aside[new] = self.set_aside[old[0]]
            if len(old) != 1 or is_a_part or old[0] in self.edited_topics:
                edited_topics.append(new)
        self.set_aside = set_aside
        self.edited_topics = edited_topics
        self.scores = {}

    def state(self) -> Stored:
        """Return builtins and tensors on the CPU."""
        state = to_plain(self)
        for key in ("earlier", "starts"):
            state[key] = state[key] and {name: _on_cpu(value) for name, value in to_plain(state[key]).items()}
        return state | {key: state[key] and state[key].state() for key in ("steering", "regression", "wording")}

    @classmethod
    def from_state(cls, state: Stored) -> "Record":
        readers: dict[str, Callable[[Stored], object]] = {
            "earlier": partial(from_plain, PreviousDocuments),
            "starts": partial(from_plain, Ensemble),
            "steering": SeedWords.from_state,
            "regression": Regression.from_state,
            "wording": Wording.from_state,
        }
        return from_plain(cls, state | {key: read(state[key]) for key, read in readers.items() if state.get(key)})


def _on_cpu(value: object) -> object:
    if isinstance(value, torch.Tensor):
        return value.cpu()
    return value
