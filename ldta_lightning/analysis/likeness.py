"""How alike topics are in their subjects."""

import numpy as np

_COMPARED_WORDS = 10_000
_FEW_TOPICS = 10
"""Among fewer topics than this, the direction from specific topics to general ones cannot be told from their
subjects."""


def subjects(topics: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return ``(K, K)`` cosines between ``(K, V)`` topics.

    A fourth root lets the less common words count. Topics of general words, such as "model results show", are alike
    whatever their subject, and joined they would lead most documents. So most of that likeness is taken out.
    """
    overall = shares @ topics
    divergences = (topics * np.log(topics / overall)).sum(1)
    roots = topics[:, np.argsort(-overall, kind="stable")[:_COMPARED_WORDS]] ** 0.25
    points = _unit(roots - roots.mean(0))
    general = _unit((divergences.mean() - divergences) @ points)
    points = _unit(points - max(0, 1 - _FEW_TOPICS / len(topics)) * np.outer(points @ general, general))
    return np.asarray(points @ points.T)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-12))
