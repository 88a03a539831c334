"""From scores to probabilities, and from probabilities to each class's threshold.

One logistic regression serves all the classes, so that it has evidence even where a class has two examples. With one
label a document it is a conditional logit, whose probabilities add up to one.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_softmax

_PENALTY = 0.03
_MOST_STEPS = 30
_TOLERANCE = 1e-3
THRESHOLD_BINS = 200
_LOWEST_THRESHOLD = 0.12


def evidence(scores: np.ndarray, examples: np.ndarray, names: list[np.ndarray]) -> np.ndarray:
    """Return the ``(M, C, F)`` inputs of the regression.

    Args:
        scores: ``(M, C)``.
        examples: The number of examples of each class, as ``(C,)`` or ``(M, C)``.
        names: For each way to compare them, the documents' ``(M, C)`` standardised similarity to the classes' names.
    """
    examples = np.broadcast_to(examples, scores.shape)
    inputs = [
        np.ones_like(scores),
        scores,
        np.sqrt(scores.clip(0) + 0.01),
        scores - scores.max(1, keepdims=True),
        np.log(examples + 0.5) - np.log(examples + 0.5).mean(),
    ]
    for similarity in names:
        # A name says most about a class that has few examples.
        inputs += [similarity, similarity / np.sqrt(1 + examples)]
    return np.stack(inputs, 2).astype(np.float32)


class Calibration(NamedTuple):
    """``loss`` is the mean log loss of the documents that it was fitted to."""

    coefficients: np.ndarray
    loss: float


def probabilities_of(logits: np.ndarray, is_multilabel: bool) -> np.ndarray:
    return np.asarray(expit(logits) if is_multilabel else np.exp(log_softmax(logits, axis=1)))


def calibrate(inputs: np.ndarray, targets: np.ndarray, is_multilabel: bool) -> Calibration:
    """Fit by Newton's method, halving any step that makes the loss worse."""
    flat = inputs.reshape(-1, inputs.shape[2])

    def loss_of(coefficients: np.ndarray) -> float:
        logits = (inputs @ coefficients.astype(np.float32)).astype(float)
        if is_multilabel:
            loss = (np.logaddexp(0, logits) - targets * logits).sum()
        else:
            loss = -(targets * log_softmax(logits, axis=1)).sum()
        return float(loss + _PENALTY * coefficients @ coefficients / 2)

    coefficients = np.zeros(inputs.shape[2])
    loss = loss_of(coefficients)
    for _ in range(_MOST_STEPS):
        probabilities = probabilities_of(inputs @ coefficients.astype(np.float32), is_multilabel)
        gradient = (probabilities - targets).ravel() @ flat + _PENALTY * coefficients
        if is_multilabel:
            curvature = (flat.T * (probabilities * (1 - probabilities)).ravel()) @ flat
        else:
            centred = (inputs - np.einsum("mc,mcf->mf", probabilities, inputs)[:, None]).reshape(flat.shape)
            curvature = (centred.T * probabilities.ravel()) @ centred
        step = np.linalg.solve(curvature.astype(float) + _PENALTY * np.eye(len(coefficients)), gradient)
        while (new_loss := loss_of(coefficients - step)) > loss and np.abs(step).max() > _TOLERANCE:
            step /= 2
        coefficients = coefficients - step
        gain = loss - new_loss
        loss = new_loss
        if gain < _TOLERANCE * (1 + loss / 10):
            break
    return Calibration(coefficients, loss / len(targets))


def histogram_of(probabilities: np.ndarray) -> np.ndarray:
    """Return ``(2, C, bins)``: how many of ``(M, C)`` probabilities lie in each bin, and their sum. These add up."""
    num_classes = probabilities.shape[1]
    bins = (probabilities * THRESHOLD_BINS).astype(int).clip(0, THRESHOLD_BINS - 1)
    cells = (bins + THRESHOLD_BINS * np.arange(num_classes)).ravel()
    sums = [np.bincount(cells, weights, num_classes * THRESHOLD_BINS) for weights in (None, probabilities.ravel())]
    return np.stack(sums).reshape(2, num_classes, THRESHOLD_BINS).astype(float)


def thresholds_of(histogram: np.ndarray) -> np.ndarray:
    """Return each class's threshold of the highest expected F1, which is half of that F1."""
    chosen, hits = histogram[..., ::-1].cumsum(2)
    expected_f1 = 2 * hits / (chosen + hits[:, -1:] + 1e-12)
    return np.asarray((expected_f1.max(1) / 2).clip(_LOWEST_THRESHOLD, 0.5))
