"""What a model keeps of people's codes, so that it can code a later file without new ones."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ldta_lightning.classifying import scores
from ldta_lightning.classifying.classifier import RidgeClassifier
from ldta_lightning.classifying.storage import classifier_from
from ldta_lightning.common.errors import LDTAError
from ldta_lightning.model.io.plain import from_plain, to_plain
from ldta_lightning.topic_model import TopicModel

FIGURES = ("coded", "precision", "recall", "share", "share_low", "share_high", "predicted", "predicted_variance")


@dataclass(frozen=True, eq=False)
class Codebook:
    """C codes and their classifier, which reads words and embeddings. No edit of the topics changes it.

    Attributes:
        columns: The source's columns that held the codes.
        is_of_rows: Whether people coded whole rows, rather than their passages or answers.
        classifier_state: It holds the texts of the coded rows.
        figures: For each of ``FIGURES``, a number for each code, in the file that was coded. ``predicted`` is the mean
            probability, and the shares are corrected.
        f1: The micro F1 of predictions for coded rows, each made without its own codes.
        num_coded: The number of coded rows that the figures rest on.
        listed: The digests of the texts that have been listed as most worth coding. They are no random sample.
    """

    names: list[str]
    columns: list[str]
    is_of_rows: bool
    classifier_state: dict
    figures: dict[str, list[float]]
    f1: float
    num_coded: int
    listed: list[str]

    @classmethod
    def of(cls, model: TopicModel) -> "Codebook | None":
        if model.record.codebook is None:
            return None
        codebook = from_plain(cls, model.record.codebook)
        sizes = {len(codebook.figures.get(name, ())) for name in FIGURES}
        if sizes != {len(codebook.names)} or not codebook.names:
            raise LDTAError("the stored model is damaged: the parts of its codebook differ in size.")
        return codebook

    def state(self) -> dict:
        return to_plain(self)

    @cached_property
    def classifier(self) -> RidgeClassifier:
        classifier = classifier_from(self.classifier_state)
        if len(classifier.sizes) != len(self.names) or classifier.examples.texts is None:
            raise LDTAError("the stored model is damaged: its codebook's classifier is of other codes.")
        return classifier

    def figure(self, name: str) -> np.ndarray:
        return np.array(self.figures[name], float)

    def with_listed(self, digests: list[str]) -> "Codebook":
        return replace(self, listed=list(dict.fromkeys([*self.listed, *digests])))


def decisions(classifier: RidgeClassifier, probabilities: np.ndarray) -> np.ndarray:
    """Return ``(N, C)`` booleans: the codes that the classifier gives."""
    return scores.decisions(probabilities, classifier.thresholds if classifier.is_multilabel else None)
