"""``model.wording_table``: the words by which each value of a column puts a node differently."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ldta_lightning.analysis.nodes import Node, listed_nodes, number_of
from ldta_lightning.common.errors import LDTAError, check_number
from ldta_lightning.common.terminal import whole_characters
from ldta_lightning.model.content.shrinkage import signed_deviances
from ldta_lightning.model.content.wording import Wording
from ldta_lightning.model.protocol import Model

if TYPE_CHECKING:
    import pandas as pd

ALL_TOPICS = "all topics"
_LEAST_Z = 3


class Differences(NamedTuple):
    """Both are ``(G, V)``."""

    log_ratios: np.ndarray
    z: np.ndarray


def wording_of(model: Model) -> Wording:
    model.check_fitted()
    if model.record.wording is None:
        raise LDTAError("this model was not fitted with content. Give a column to LDTAModule(content=...).")
    return model.record.wording


def node_of(model: Model, node: object) -> int:
    is_root = node == ALL_TOPICS and ALL_TOPICS not in model.tree.names.values()
    if is_root:
        return model.tree.num_branches
    return number_of(model.tree, node)


def differences(model: Model, nodes: list[int]) -> Iterable[Differences | None]:
    """Yield each node's, or None where the values do not differ. The root's are those of the multipliers."""
    block = wording_of(model).blocks[0]
    counts = block.counts
    expected = None
    if block.own_shrinkage is not None:
        expected = block.expected(block.counts)
    for node in nodes:
        if node == model.tree.num_branches:
            shared = model.core.topics.T.numpy(force=True) / block.exposure
            plain = counts.by_topic / (block.multipliers @ shared) @ shared.T
            shrinkage = block.shrinkage
            observed = counts.by_row
            expected_uses = plain * counts.by_row.sum(0) / (plain.sum(0) + 1e-30)
        elif expected is not None and counts.by_both is not None:
            topics = model.tree.leaves(node)
            shrinkage = block.own_shrinkage
            observed = counts.by_both[..., topics].sum(2)
            expected_uses = expected[..., topics].sum(2)
        else:
            shrinkage = None
        if shrinkage is None:
            yield None
            continue
        scale = 1 if node == model.tree.num_branches else block.dispersion
        ratios = shrinkage.ratios(observed / scale, expected_uses / scale)
        z = signed_deviances(observed, expected_uses) / np.sqrt(block.dispersion)
        if shrinkage.threshold > _LEAST_Z:
            ratios = np.where(np.abs(z) < shrinkage.threshold, 1, ratios)
        yield Differences(np.log(ratios), z)


def wording_table(model: Model, nodes: Iterable[Node] | Node | None, count: int) -> "pd.DataFrame":
    import pandas as pd

    check_number("count", count, 1, whole=True)
    values = wording_of(model).values
    words = model.vectorizer.words
    rows = []
    numbers = [node_of(model, node) for node in listed_nodes(model, nodes)]
    for node, of_node in zip(numbers, differences(model, numbers), strict=True):
        if of_node is None:
            continue
        if node == model.tree.num_branches:
            name = ALL_TOPICS
        else:
            name = model.tree.name(node)
        for value, log_ratios, z in zip(values.names, *of_node, strict=True):
            overused = np.flatnonzero((z >= _LEAST_Z) & (log_ratios > 0))
            for word in overused[np.argsort(-z[overused], kind="stable")[:count]]:
                texts = map(whole_characters, (name, value, words[word]))
                rows.append((node, *texts, log_ratios[word], z[word]))
    table = pd.DataFrame(rows, columns=["node", "name", "value", "word", "log_ratio", "z"])
    return table.astype({"node": int, "log_ratio": float, "z": float})
