"""Places for documents on a map. A topic is a disc of the documents that it leads, near those that it goes with."""

import numpy as np

from ldta_lightning.prior.tree import Tree

_ROUNDS = 150

# Discs are kept this many times their mean radius apart, which leaves room for their names.
_GAP = 0.22


def arrange(proportions: np.ndarray, correlations: np.ndarray, tree: Tree) -> tuple[dict[int, np.ndarray], np.ndarray]:
    """Return each leading topic's x, y and radius, and the ``(n, 2)`` places of the documents. All lie within ±1."""
    if not len(proportions):
        return {}, np.zeros((0, 2))
    topics, owners, sizes = np.unique(proportions.argmax(1), return_inverse=True, return_counts=True)
    radii = np.sqrt((sizes + 0.15 * sizes.mean()) / sizes.sum())
    groups = tree.members[:, topics].astype(float)
    centres = _packed(correlations[np.ix_(topics, topics)] + 0.3 * groups.T @ groups, radii)

    # Within a disc the purest documents are in the middle, and each lies towards its other topics.
    others = proportions[:, topics] ** 2
    pulls = others @ centres - others.sum(1, keepdims=True) * centres[owners]
    places = np.zeros((len(proportions), 2))
    for disc in range(len(topics)):
        members = np.flatnonzero(owners == disc)
        members = members[np.argsort(-proportions[members, topics[disc]], kind="stable")]
        angles = np.arctan2(pulls[members, 1], pulls[members, 0])
        # Ranks spread them evenly round the disc. The turn keeps them as near as it can to their own directions.
        even = 2 * np.pi * np.argsort(np.argsort(angles)) / len(members)
        even += np.angle(np.exp(1j * (angles - even)).sum()) + np.random.default_rng(disc).normal(0, 0.5, len(members))
        reach = radii[disc] * np.sqrt((np.arange(len(members)) + 0.5) / len(members))
        places[members] = centres[disc] + reach[:, None] * np.c_[np.cos(even), np.sin(even)]
    low = (centres - radii[:, None]).min(0)
    high = (centres + radii[:, None]).max(0)
    middle = (low + high) / 2
    scale = (high - low).max() / 2
    return dict(zip(topics.tolist(), np.c_[centres - middle, radii] / scale, strict=True)), (places - middle) / scale


def _packed(similarity: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Begin from classical scaling, and draw the discs to the middle while overlapping ones push each other away."""
    centred = similarity - similarity.mean(0) - similarity.mean(1)[:, None] + similarity.mean()
    centres = np.random.default_rng(0).normal(0, 0.02, (len(radii), 2))
    if len(radii) > 2:
        centres += np.linalg.eigh(centred)[1][:, :-3:-1] * np.sqrt(len(radii)) * 0.7
    room = radii[:, None] + radii + _GAP * radii.mean()
    for done in range(_ROUNDS):
        centres *= 1 - np.array([0.012, 0.03]) * (done < 0.7 * _ROUNDS)
        offsets = centres[:, None] - centres
        distances = np.linalg.norm(offsets, axis=2) + 1e-9
        centres += 0.4 * (offsets * (np.maximum(room - distances, 0) / distances)[..., None]).sum(1)
    return centres
