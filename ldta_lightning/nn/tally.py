"""The sums that a classifier's scores and thresholds follow from. They add up over batches and ranks."""

import copy

import numpy as np
import torch
from torch import Tensor

from ldta_lightning.classifying.calibration import THRESHOLD_BINS, histogram_of, thresholds_of
from ldta_lightning.classifying.scores import outcomes, scores_by_class
from ldta_lightning.common.processes import ProcessGroup
from ldta_lightning.data.columns.labels import Classes


class Tally:
    """``documents`` counts those with a label."""

    def __init__(self, classes: Classes) -> None:
        size = len(classes.names)
        self._is_multilabel = classes.multilabel
        self.documents = 0.0
        self.unlabelled = 0.0
        self._loss = 0.0
        self._outcomes = np.zeros((3, size))
        self._confusions = np.zeros((0, 0) if classes.multilabel else (size, size))
        self._histogram = np.zeros((2, size, THRESHOLD_BINS if classes.multilabel else 0))

    def as_matrix(self, labels: Tensor | None) -> np.ndarray:
        """Return ``(M, C)`` booleans."""
        assert labels is not None
        numbers = labels.numpy(force=True)
        if self._is_multilabel:
            return numbers > 0
        return np.asarray(numbers[:, None] == np.arange(self._outcomes.shape[1]))

    def add_loss(self, summed_loss: float, documents: int) -> None:
        self._loss += summed_loss
        self.documents += documents

    def add_probabilities(self, probabilities: Tensor) -> None:
        if self._is_multilabel:
            self._histogram += histogram_of(np.nan_to_num(probabilities.numpy(force=True)))

    def add_decisions(self, predicted: np.ndarray, labels: Tensor) -> None:
        true = self.as_matrix(labels)
        self._outcomes += outcomes(predicted, true)
        if not self._is_multilabel:
            np.add.at(self._confusions, (true.argmax(1), predicted.argmax(1)), 1)

    def summed(self, group: ProcessGroup) -> "Tally":
        """Return the tally of all the ranks. Every rank must call this."""
        total = copy.copy(self)
        for name in ("documents", "unlabelled", "_loss", "_outcomes", "_confusions", "_histogram"):
            value = torch.tensor(getattr(self, name), dtype=torch.float64, device="cpu")
            if value.numel():
                sums = group.sum(value).numpy()
                setattr(total, name, sums if sums.ndim else float(sums))
        return total

    @property
    def mean_loss(self) -> float:
        return self._loss / self.documents

    def thresholds(self) -> np.ndarray:
        return thresholds_of(self._histogram)

    def by_class(self) -> dict[str, np.ndarray]:
        return scores_by_class(self._outcomes.astype(int))

    def confusion_matrix(self) -> np.ndarray:
        if not self._is_multilabel:
            return self._confusions
        right, predicted, true = self._outcomes
        cells = [self.documents - predicted - true + right, predicted - right, true - right, right]
        return np.stack(cells, 1).reshape(-1, 2, 2)

    def scores(self) -> dict[str, float]:
        """The macro F1 is over the classes that occur or are predicted. Several labels are each right or wrong."""
        right, predicted, true = self._outcomes.sum(1)
        accuracy = right / self.documents
        if self._is_multilabel:
            accuracy = 1 - (predicted + true - 2 * right) / (self.documents * self._outcomes.shape[1])
        by_class = self.by_class()["f1"]
        return {
            "loss": self.mean_loss,
            "accuracy": float(accuracy),
            "f1": float(np.nansum(by_class) / max(1, np.count_nonzero(~np.isnan(by_class)))),
            "micro_f1": float(2 * right / max(1, predicted + true)),
        }
