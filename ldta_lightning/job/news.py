"""A later file under an earlier model: which shares have changed, and which themes are new."""

import numpy as np
import pandas as pd
import torch
from scipy.sparse import csr_matrix
from scipy.special import ndtri, stdtr

from ldta_lightning.analysis.documents import excerpt
from ldta_lightning.analysis.effects.intervals import benjamini_hochberg
from ldta_lightning.common.errors import warn
from ldta_lightning.data.batching.inputs import Input
from ldta_lightning.data.columns import categories
from ldta_lightning.report.evidence import LEVEL, Evidence
from ldta_lightning.report.findings import FALSE_FINDINGS, Finding, is_large, percent, ranking
from ldta_lightning.topic_model import TopicModel

_ERROR_OF_THE_PRIOR = 0.15
"""The prior's mean of a topic is off its documents' mean by about this part of it."""


def shares_of(evidence: Evidence) -> torch.Tensor:
    """Return the ``(2, K)`` mean proportions and their variances, which allow for clusters."""
    units, size = _units(evidence), len(evidence.proportions)
    sums = csr_matrix((np.ones(size), (units, np.arange(size)))) @ (evidence.proportions - evidence.shares)
    variances = np.square(sums).sum(0) / size**2 * len(sums) / max(1, len(sums) - 1)
    return torch.from_numpy(np.stack([evidence.shares, variances]))


def _units(evidence: Evidence) -> np.ndarray:
    own = np.arange(len(evidence.proportions))
    clusters = categories.labels(evidence.columns.table[evidence.cluster])[1] if evidence.cluster else own
    return np.unique(np.where(clusters < 0, -1 - own, clusters), return_inverse=True)[1]


def _earlier(model: TopicModel) -> np.ndarray:
    if (shares := model.record.shares) is not None and shares.shape == (2, model.num_topics):
        return shares.numpy(force=True)
    warn(
        "this model does not have its documents' shares, as one from analyze does. Its prior stands in, "
        "so only large changes are found."
    )
    means = model.prior.mean.cpu().double().numpy()
    return np.stack(
        [means, np.square(_ERROR_OF_THE_PRIOR * means) + means * (1 - means) / (model.record.documents or 1)]
    )


def changes(model: TopicModel, evidence: Evidence) -> tuple[pd.DataFrame, list[Finding]]:
    """Compare the mean shares with those of the documents that the model was fitted to."""
    (before, earlier), (after, own) = _earlier(model), shares_of(evidence).numpy()
    # A small file may lack a topic by chance, and then has no variance in it. So it has at least the fit's.
    units = int(_units(evidence).max()) + 1
    variances = np.maximum(own, model.prior.variance.cpu().double().numpy() / len(evidence.proportions)) + earlier
    change, errors = after - before, np.sqrt(variances + 1e-12)
    reach = ndtri((1 + LEVEL) / 2) * errors
    table = pd.DataFrame({"node": range(model.num_topics), "before": before, "after": after, "change": change})
    table = table.assign(change_low=change - reach, change_high=change + reach)
    table["q_value"] = benjamini_hochberg(2 * stdtr(max(1, units - 1), -np.abs(change) / errors))
    table = table.sort_values("change", ascending=False)
    clear = table[(table["q_value"] < FALSE_FINDINGS / 2) & is_large(table["before"], table["after"])]
    parts: list[str | int] = []
    for verb, rows in (("risen", clear[clear["change"] > 0][:2]), ("fallen", clear[clear["change"] < 0][::-1][:2])):
        for node, old, new in rows[["node", "before", "after"]].itertuples(False, None):
            parts += [node, f" has {verb} from {percent(old)} of {evidence.whole} to {percent(new)}. "]
    rows = (100 * table[["node", "change", "change_low", "change_high"]]).assign(node=table["node"])
    chart = ranking(
        "Change since the fitted documents", "percentage points", rows, reference=0, referenceName="no change"
    )
    nothing = Finding("Changes", ["No topic has clearly changed since the documents that the model was fitted to."])
    return table, [Finding("Changes", parts, chart) if parts else nothing]


def new_themes(model: TopicModel, extended: TopicModel, documents: Input) -> list[Finding]:
    """``extended`` has a named topic for each new theme, and ``documents`` are as it reads them."""
    added = range(model.num_topics, extended.num_topics)
    if not added:
        return [Finding("New", ["No theme of these documents is new."])]
    batches = documents.batches(optional=extended.columns_of_documents)
    proportions = np.concatenate([extended.transform(batch).numpy(force=True) for batch in batches])
    sizes = np.bincount(proportions.argmax(1), minlength=extended.num_topics)[added]
    rows = pd.DataFrame({"name": list(map(extended.tree.name, added)), "documents": sizes}).sort_values(
        "documents", ascending=False
    )
    typical = int(proportions[:, added[rows.index[0]]].argmax())
    example = next((excerpt(content) for row, content in enumerate(documents.contents()) if row == typical), None)
    listed = ", ".join(f"“{name}” ({size:,} documents)" for name, size in rows[:4].itertuples(False, None))
    sentence = f"{'One theme is' if len(added) == 1 else f'{len(added)} themes are'} new: {listed}."
    sentence += f" For example: “{example[:160]}{'…' * (len(example) > 160)}”" if example else ""
    return [Finding("New", [sentence], ranking("New themes", "documents", rows))]
