"""The evidence in the form that the page's script reads: top documents, charts, ratings and the map."""

import numpy as np
import pandas as pd

from ldta_lightning.analysis.assignments import Colouring
from ldta_lightning.analysis.documents import excerpt
from ldta_lightning.common.terminal import whole_characters
from ldta_lightning.report import layout
from ldta_lightning.report.effect_tables import has_data, spelled
from ldta_lightning.report.evidence import Evidence
from ldta_lightning.topic_model import TopicModel

_OTHER_TOPICS = 3
_NOTICEABLE = 0.04
"""A document's words are also coloured for this many other topics, if it has this much of them."""


def of_the_documents(model: TopicModel, evidence: Evidence) -> dict[str, object]:
    trends = [] if evidence.trend is None else [_chart(str(evidence.columns.time), evidence.trend, True)]
    ratings = None
    if (table := evidence.ratings) is not None:
        means = table[["mean", "mean_low", "mean_high"]].fillna(0).round(3).to_numpy().tolist()
        ratings = {"column": table.attrs["column"], "overall": round(table.attrs["overall"], 3), "means": means}
    return {
        "documents": _documents(model, evidence),
        "charts": trends + [_chart(name, table, False) for name, table in evidence.groups.items()],
        "ratings": ratings,
        "points": _points(model, evidence),
        "read": evidence.read,
        "sampled": evidence.sample.num_documents,
        "cluster": evidence.cluster,
    }


def _name(row: int, identifier: object) -> str:
    return f"row {row}" if identifier is None else whole_characters(str(identifier))


def _documents(model: TopicModel, evidence: Evidence) -> dict[int, list[dict[str, object]]]:
    contents, colouring = evidence.contents, Colouring(model)
    shown: dict[int, list[dict[str, object]]] = {}
    for node, found in evidence.leaders.found.items():
        own = set(model.tree.leaves(node))
        for leader in found:
            text, proportions = excerpt(contents.get(leader.row)), leader.proportions
            others = [int(k) for k in np.argsort(-proportions)[:10] if k not in own and proportions[k] >= _NOTICEABLE]
            is_tokens = isinstance(contents.get(leader.row), list)
            entry = {
                "name": _name(leader.row, leader.id),
                "share": round(leader.share, 3),
                "others": [(topic, round(float(proportions[topic]), 3)) for topic in others[:_OTHER_TOPICS]],
                "pieces": [] if text is None else colouring.pieces(text, proportions, is_tokens),
            }
            shown.setdefault(node, []).append(entry)
    return shown


def _points(model: TopicModel, evidence: Evidence) -> dict[str, object]:
    """A document is its place, its leading topic and that one's share, its name, and its text."""
    proportions, sample = evidence.proportions[evidence.mapped], evidence.sample
    correlations = np.nan_to_num(model.prior.correlation_matrix.cpu().double().numpy())
    discs, places = layout.arrange(proportions, correlations, model.tree)
    documents = []
    for at, place, own in zip(evidence.mapped.tolist(), places.round(4).tolist(), proportions, strict=True):
        row = int(sample.rows[at])
        told = _name(row, sample.ids[at] if sample.ids else None), excerpt(evidence.contents.get(row)) or ""
        documents.append([*place, int(own.argmax()), round(float(own.max()), 2), *told])
    return {"discs": [[topic, *np.round(disc, 4).tolist()] for topic, disc in discs.items()], "documents": documents}


def _chart(column: str, table: pd.DataFrame, is_trend: bool) -> dict[str, object]:
    """Shares are in hundredths of a per cent, and dates in milliseconds."""
    values = table["value"][table["node"] == 0].tolist()
    are_dates = is_trend and isinstance(values[0], pd.Timestamp)
    if not is_trend:
        values = [whole_characters(spelled(value)) for value in values]
    elif are_dates:
        values = [1000 * value.tz_localize(None).timestamp() for value in values]
    shares = table[["share_low", "share", "share_high", "observed"]].fillna(0).to_numpy().reshape(-1, len(values), 4)
    documents = table["documents"].to_numpy()[: len(values)]
    return {
        "column": whole_characters(column),
        "kind": "groups" if not is_trend else "dates" if are_dates else "numbers",
        "values": values,
        "hasData": has_data(documents).tolist(),
        "documents": documents.tolist(),
        "shares": (1e4 * shares).round().astype(int).tolist(),
    }
