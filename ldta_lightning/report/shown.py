"""A study in the form that the page's script reads: its findings, charts, typical documents and map."""

import numpy as np

from ldta_lightning.analysis.assignments import NO_TOPIC, Colouring, Piece
from ldta_lightning.analysis.documents import excerpt
from ldta_lightning.common.errors import LDTAError
from ldta_lightning.report import layout
from ldta_lightning.report.library import library_of
from ldta_lightning.report.quoting import Quoting
from ldta_lightning.study.analyses.base import Finding
from ldta_lightning.study.analyses.sentences import for_example
from ldta_lightning.study.documents import Documents
from ldta_lightning.study.results import Results
from ldta_lightning.topic_model import TopicModel

_MAPPED_DOCUMENTS = 1500
# A document's words are also coloured for this many other topics, if it has a noticeable share of them.
_OTHER_TOPICS = 3
_NOTICEABLE_SHARE = 0.04


def of_the_study(results: Results, quoting: Quoting) -> dict[str, object]:
    documents = results.documents
    data: dict[str, object] = {
        "findings": [_finding(finding, documents, quoting) for finding in results.findings],
        "setAside": results.set_aside,
        "charts": [chart for section in results.sections for chart in section.charts],
        "ratings": None,
        "read": documents.provenance.total,
        "sampled": results.estimates.sampled,
        "cluster": results.roles.one_of("cluster"),
        "isStudy": documents.rows is not None,
    }
    for section in results.sections:
        data |= section.page_data
    if quoting.shows_documents:
        data["quotes"] = {node: typical.quote for node, typical in results.typical.items() if typical.quote}
        data["documents"] = _typical_documents(results, quoting)
    return quoting.apply(data) | {
        "points": _points(results.model, documents, quoting),
        "library": library_of(results, quoting),
    }


def _finding(finding: Finding, documents: Documents, quoting: Quoting) -> dict[str, object]:
    parts = [quoting.without_examples(part) if isinstance(part, str) else part for part in finding.parts]
    if finding.example is not None and quoting.shows_documents:
        parts.append(for_example(quoting.text(documents, finding.example)))
    return finding._replace(parts=parts, example=None)._asdict()


def _typical_documents(results: Results, quoting: Quoting) -> dict[int, list[dict[str, object]]]:
    model = results.model
    documents = results.documents
    colouring = Colouring(model)

    def pieces(place: int) -> list[Piece]:
        text = excerpt(quoting.text(documents, place))
        if not text:
            return []
        try:
            return colouring.pieces(text, documents.proportions[place], documents.provenance.are_tokens)
        except LDTAError:  # A stored model does not have a tokenizer of the user's own.
            return [(text, NO_TOPIC)]

    def entry(place: int, topics: list[int]) -> dict[str, object]:
        proportions = documents.proportions[place]
        others = [
            (topic, round(float(proportions[topic]), 3))
            for topic in np.argsort(-proportions)[:10].tolist()
            if topic not in topics and proportions[topic] >= _NOTICEABLE_SHARE
        ]
        return {
            "name": quoting.name(documents, place),
            "share": round(float(proportions[topics].sum()), 3),
            "others": others[:_OTHER_TOPICS],
            "pieces": pieces(place),
        }

    return {
        node: [entry(place, model.tree.leaves(node)) for place in typical.examples]
        for node, typical in results.typical.items()
    }


def _points(model: TopicModel, documents: Documents, quoting: Quoting) -> dict[str, object]:
    """A document is its place, its leading topic and that one's share, its name, and its text."""
    order = documents.sample(len(documents))
    mapped = np.sort(order[documents.lengths[order] > 0][:_MAPPED_DOCUMENTS])
    proportions = documents.proportions[mapped]
    correlations = np.nan_to_num(model.prior.correlation_matrix.cpu().double().numpy())
    discs, positions = layout.arrange(proportions, correlations, model.tree)

    points = []
    for place, position, shares in zip(mapped.tolist(), positions.round(4).tolist(), proportions, strict=True):
        leading = int(shares.argmax()), round(float(shares.max()), 2)
        points.append([*position, *leading, quoting.name(documents, place), excerpt(quoting.text(documents, place))])
    return {"discs": [[topic, *np.round(disc, 4).tolist()] for topic, disc in discs.items()], "documents": points}
