"""What a model remembers of its fits."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import cast

import torch
from torch import Tensor

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.model.regression import Regression
from ldta_lightning.model.stored import Stored, from_plain


@dataclass
class Earlier:
    """What the documents of earlier fits said. It keeps its weight while new ones are added online."""

    counts: Tensor
    """``(V, padded K)``, without smoothing."""
    concentration: Tensor
    """``(D,)``, on the model's present tree."""
    documents: int
    new_weight: float = 1.0
    """How many times a new document counts."""
    weights: Tensor | None = None
    """``(P, D)``, of the covariates."""


@dataclass
class Starts:
    """The n pooled starts' topics, each by the W words that set it apart. See ``fitting.pooling``."""

    words: Tensor
    """``(n, topics, W)``."""
    weights: Tensor
    """``(n, topics, W)``."""


@dataclass
class Keyword:
    """A keyword of a theme, with the vocabulary's words that it stands for and their counts in the corpus."""

    theme: str
    text: str
    topics: list[int]
    words: list[int]
    counts: list[float]


@dataclass
class Steering:
    """What holds each theme's topics to its keywords."""

    keywords: list[Keyword]
    anchors: Tensor
    """``(themes, V)``, on the CPU: the counts of the documents that have a theme's keywords."""

    def state(self) -> dict[str, object]:
        return {"keywords": [asdict(keyword) for keyword in self.keywords], "anchors": self.anchors}

    @classmethod
    def from_state(cls, state: Stored) -> "Steering":
        return cls([from_plain(Keyword, keyword) for keyword in state["keywords"]], state["anchors"].cpu())

    def by_theme(self) -> dict[str, list[Keyword]]:
        themes: dict[str, list[Keyword]] = {}
        for keyword in self.keywords:
            themes.setdefault(keyword.theme, []).append(keyword)
        return themes

    def check(self, num_topics: int, num_words: int) -> None:
        anchors = self.anchors
        if anchors.shape != (len(self.by_theme()), num_words) or not bool(((anchors >= 0) & anchors.isfinite()).all()):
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
    objectives: list[float] = field(default_factory=list)
    """Per token, for each pass."""
    updates: int = 0
    documents: int = 0
    """How many stand behind the topics."""
    smoothing: float = 0.0
    """The pseudo-count of each word that is in the topics."""
    has_revisited: bool = False
    """Whether any fit has made a second pass. Until then, the first documents were counted under crude topics."""
    from_seeds: bool = False
    """Whether the topics began as seeds, rather than being given."""
    corpus: str | None = None
    """Identifies the documents of the latest fit."""
    earlier: Earlier | None = None
    starts: Starts | None = None
    steering: Steering | None = None
    regression: Regression | None = None
    source: str = ""
    """What the latest fit read, in a sentence."""
    origin: dict = field(default_factory=dict)
    """Where that was, as the arguments of a data module."""
    warnings: list[str] = field(default_factory=list)
    """Those that its reading and its start drew."""
    ending: str | None = None
    """What would be wrong with it, were it to stop now."""

    def state(self) -> dict[str, object]:
        """Builtins and tensors on the CPU."""
        parts = {"earlier": self.earlier, "starts": self.starts}
        plain = {
            name: part and {key: _on_cpu(value) for key, value in vars(part).items()} for name, part in parts.items()
        }
        own_forms = {"steering": self.steering, "regression": self.regression}
        states = {name: part and part.state() for name, part in own_forms.items()}
        return vars(self) | {"objectives": list(self.objectives), "warnings": list(self.warnings)} | states | plain

    @classmethod
    def from_state(cls, state: Mapping[str, object]) -> "Record":
        earlier, starts = state.get("earlier"), state.get("starts")
        parts = {"earlier": earlier and from_plain(Earlier, earlier), "starts": starts and from_plain(Starts, starts)}
        steering = Steering.from_state(cast(Stored, state["steering"])) if state.get("steering") else None
        regression = Regression.from_state(cast(Stored, state["regression"])) if state.get("regression") else None
        return from_plain(cls, dict(state) | parts | {"steering": steering, "regression": regression})


def _on_cpu(value: object) -> object:
    return value.cpu() if isinstance(value, torch.Tensor) else value
