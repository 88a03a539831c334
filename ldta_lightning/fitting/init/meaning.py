"""A tree over topics by the likeness of their meanings, for texts that are too short to show which come together."""

from typing import cast

import numpy as np

from ldta_lightning.data.embedding.vectors import unit
from ldta_lightning.fitting.init.merging import ward
from ldta_lightning.prior.spec import Spec
from ldta_lightning.prior.tree import Tree

_BRANCHING = 3


def tree_by_meaning(points: np.ndarray) -> Tree:
    """Join the topics' ``(K, C)`` mean embeddings by Ward's rule. Each level has a third of the nodes of that below."""
    products = (unit(points) @ unit(points).T).astype(np.float64)
    size = len(points)
    specs: list[object] = list(range(size))
    below = np.arange(size)
    while (size := round(size / _BRANCHING)) > 1:
        clusters = ward(products, np.ones(len(points)), size)
        groups = [[specs[node] for node in np.unique(below[clusters == cluster])] for cluster in range(size)]
        specs = [group if len(group) > 1 else group[0] for group in groups]
        below = clusters
    return Tree(cast(Spec, specs))
