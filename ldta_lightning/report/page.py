"""The report: one HTML file that needs no network."""

import numpy as np
from jinja2 import Environment, PackageLoader

from ldta_lightning.analysis.described import DescribedModel
from ldta_lightning.analysis.tables import Overview
from ldta_lightning.common.files import PathLike, atomic, check_writable
from ldta_lightning.common.terminal import whole_characters
from ldta_lightning.data.vectorizer import Documents
from ldta_lightning.report.figures import topic_order

_WORDS, _DOCUMENTS, _SEARCHABLE_WORDS, _CORRELATED_TOPICS = 20, 5, 100_000, 300


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _node(overview: Overview, node: int, depth: int) -> dict[str, object]:
    """With the words that lead at any of several relevances, so that the page can rank them again."""
    topics, words = overview.tree.leaves(node), {}
    for relevance in (1.0, 0.6, 0.3, 0.0):
        for word, probability, _ in zip(*overview.rank(topics, _WORDS, relevance), strict=True):
            words[word] = overview.words[word], _rounded(probability), _rounded(overview.overall[word])
    name, share = overview.tree.name(node), _rounded(overview.share(node))
    return {
        "id": node,
        "depth": depth,
        "name": name,
        "share": share,
        "size": len(topics),
        "words": list(words.values()),
    }


def _search_index(overview: Overview) -> list[object]:
    """Each word, the most common first, with the topics that most of its uses go to."""
    index: list[object] = []
    for word in np.argsort(-overview.overall)[:_SEARCHABLE_WORDS]:
        uses = overview.shares * overview.topics[:, word] / overview.overall[word]
        best = np.argsort(-uses)[:4]
        index.append(
            [overview.words[word], [[int(k), round(100 * uses[k])] for k in best if k == best[0] or uses[k] > 0.05]]
        )
    return index


def write_report(
    model: DescribedModel, path: PathLike, documents: Documents = None, title: str = "Topic model"
) -> None:
    """Write one HTML file: the tree, each node's words, a word search, the correlations and the convergence.

    Args:
        model: a fitted ``LDTAModule``.
        path: a file or an fsspec URL.
        documents: an ``LDTADataModule`` or a list of texts. The file then quotes each topic's top documents.
        title: of the page.

    Example:
        >>> report.write_report(model, "report.html", stories["text"])
    """
    check_writable(path)
    overview = model.overview()
    tree, largest = overview.tree, set(np.argsort(-overview.shares)[:_CORRELATED_TOPICS].tolist())
    order = [topic for topic in topic_order(tree) if topic in largest]
    correlations = model.prior.correlation_matrix.cpu().double().numpy()[np.ix_(order, order)]
    data = {
        "nodes": [_node(overview, node, depth) for node, depth in tree.walk()[1:]],
        "documents": None if documents is None else model.document_table(documents, _DOCUMENTS).to_dict("records"),
        "search": _search_index(overview),
        "order": order,
        "correlations": np.nan_to_num(correlations).round(3).tolist(),
        "history": model.history,
    }
    environment = Environment(loader=PackageLoader("ldta_lightning.report"), autoescape=True)
    facts = f"{overview.sizes}; inference by {model.settings.inference}"
    with atomic(path) as partial:
        partial.write_text(
            environment.get_template("report.html").render(title=whole_characters(title), facts=facts, data=data),
            "utf-8",
        )
