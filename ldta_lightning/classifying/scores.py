"""Precision, recall and F1, from counts that add up over batches and ranks."""

import numpy as np


def decisions(probabilities: np.ndarray, thresholds: np.ndarray | None) -> np.ndarray:
    """Return ``(M, C)`` booleans: the classes past their thresholds, or without those the likeliest one."""
    if thresholds is None:
        return np.asarray(np.arange(probabilities.shape[1]) == probabilities.argmax(1)[:, None])
    return np.asarray(probabilities > thresholds)


def outcomes(predicted: np.ndarray, true: np.ndarray) -> np.ndarray:
    """Return ``(3, C)``: for each class, how many documents have it rightly, are given it, and truly have it."""
    return np.stack([(predicted & true).sum(0), predicted.sum(0), true.sum(0)])


def scores_by_class(counts: np.ndarray) -> dict[str, np.ndarray]:
    """A score that has no documents to rest on is NaN."""
    right, predicted, true = counts
    with np.errstate(invalid="ignore", divide="ignore"):
        return {
            "support": true,
            "precision": right / predicted,
            "recall": right / true,
            "f1": 2 * right / (predicted + true),
        }
