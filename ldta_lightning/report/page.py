"""The report: one HTML file that needs no network."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader

from ldta_lightning.analysis.effects.prevalence import fingerprint
from ldta_lightning.analysis.naming.names import listed_groups
from ldta_lightning.analysis.tables import Overview
from ldta_lightning.common.errors import LDTAError, check_choice, recording_warnings
from ldta_lightning.common.files import PathLike, atomic, check_writable
from ldta_lightning.common.terminal import whole_characters
from ldta_lightning.data.corpus.vectorizer import Documents
from ldta_lightning.report.facts import facts, sizes, warnings_of_fit
from ldta_lightning.report.figures import topic_order
from ldta_lightning.report.quoting import Quoting
from ldta_lightning.report.shown import of_the_study
from ldta_lightning.study.documents import Documents as StudyDocuments
from ldta_lightning.study.results import QUOTES, Results
from ldta_lightning.study.roles.record import request_for
from ldta_lightning.topic_model import TopicModel

# Of a larger corpus, a report reads a random sample of this size.
_MOST_DOCUMENTS = 200_000
_WORDS = 20
_RELEVANCES = (1.0, 0.6, 0.3, 0.0)
_SEARCHABLE_WORDS = 100_000
_TOPICS_OF_A_WORD = 4
_CORRELATED_TOPICS = 300
_WORDED_VALUES = 12
_MOST_CELLS_AT_ONCE = 2**22


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _node(overview: Overview, shares: np.ndarray, node: int, depth: int) -> dict[str, object]:
    """Its label's words come first. Then come those that lead at any of several relevances, for the page to rank."""
    topics = overview.tree.leaves(node)
    label = overview.label_columns(node, _WORDS)
    probabilities = overview.probabilities(topics)
    columns = dict.fromkeys(label)
    if label:
        for relevance in _RELEVANCES:
            columns |= dict.fromkeys(overview.rank_by(probabilities, _WORDS, relevance).columns.tolist())
    return {
        "id": node,
        "depth": depth,
        "name": overview.tree.name(node),
        "named": node in overview.tree.names,
        "written": node in overview.written,
        "share": _rounded(shares[topics].sum()),
        "size": len(topics),
        "labelled": len(label),
        "words": [(overview.words[v], _rounded(probabilities[v]), _rounded(overview.overall[v])) for v in columns],
    }


def _search_index(overview: Overview) -> list[object]:
    """Return each word, the most common first, with the topics that most of its uses go to."""
    words = np.argsort(-overview.overall)[:_SEARCHABLE_WORDS]
    index = list[object]()
    for part in np.array_split(words, max(1, len(words) * len(overview.topics) // _MOST_CELLS_AT_ONCE)):
        uses = overview.topics[:, part].T * overview.shares / overview.overall[part, None]
        best = np.argpartition(-uses, min(_TOPICS_OF_A_WORD, uses.shape[1]) - 1, 1)[:, :_TOPICS_OF_A_WORD]
        percents = (100 * np.take_along_axis(uses, best, 1)).round().astype(int)
        for word, topics, shares in zip(part.tolist(), best.tolist(), percents.tolist(), strict=True):
            first, *others = sorted(zip(topics, shares, strict=True), key=lambda pair: -pair[1])
            index.append([overview.words[word], [first, *(pair for pair in others if pair[1] > 5)]])
    return index


def _keywords(model: TopicModel) -> dict[int, list[object]]:
    """Return each theme's keywords by node, with their counts and the shares of their uses that go to the theme."""
    if model.record.seed_words is None:
        return {}
    tree = model.tree
    table = model.keyword_table(0)
    by_node = dict[int, list[object]]()
    keywords = [
        keyword for of_theme in model.record.seed_words.by_theme().values() for keyword in of_theme if keyword.text
    ]
    for keyword, count, share in zip(keywords, table["count"], table["share"], strict=True):
        above = [node for node in tree.groups if tree.leaves(node) == keyword.topics]
        for node in [*keyword.topics, *above]:
            entry = whole_characters(keyword.text), int(count), None if pd.isna(share) else _rounded(share)
            by_node.setdefault(node, []).append(entry)
    return by_node


def _wording(model: TopicModel) -> dict[str, object] | None:
    """Return the words of the largest values by node, with the root's under "all"."""
    wording = model.record.wording
    if wording is None:
        return None
    largest = np.argsort(-wording.blocks[0].counts.by_topic.sum(1), kind="stable")[:_WORDED_VALUES]
    table = model.wording_table(range(model.tree.num_branches + 1), 8)
    by_node = dict[object, list[object]]()
    table = table[table["value"].isin([whole_characters(wording.values.names[place]) for place in largest])]
    for (node, value), words in table.groupby(["node", "value"], sort=False)["word"]:
        by_node.setdefault("all" if node == model.tree.num_branches else str(node), []).append([value, list(words)])
    return {"column": wording.values.column, "words": by_node, "leftOut": len(wording.values.names) - len(largest)}


def _of_the_model(model: TopicModel, overview: Overview, shares: np.ndarray, quoting: Quoting) -> dict[str, object]:
    largest = set(np.argsort(-overview.shares)[:_CORRELATED_TOPICS].tolist())
    order = [topic for topic in topic_order(overview.tree) if topic in largest]
    correlations = model.prior.correlation_matrix.cpu().double().numpy()[np.ix_(order, order)]
    starts = model.record.ensemble
    nodes = [_node(overview, shares, node, depth) for node, depth in overview.tree.walk()[1:]]
    # A vocabulary may have addresses and numbers too. The names stay, since the saved edits refer to them.
    words = {"keywords": _keywords(model), "wording": _wording(model), "search": _search_index(overview)}
    return quoting.apply(words) | {
        "nodes": [node | {"words": quoting.apply(node["words"])} for node in nodes],
        "listings": listed_groups(overview),
        "fingerprint": f"{fingerprint(model):.9f}",
        "stability": starts and overview.stability().round(3).tolist(),
        "starts": starts and len(starts.words),
        "order": order,
        "correlations": np.nan_to_num(correlations).round(3).tolist(),
        "history": model.history,
    }


def write_report(
    model: TopicModel,
    path: PathLike,
    documents: Documents = None,
    title: str = "Topic model",
    *,
    time: str | None = None,
    groups: Sequence[str] | str | None = None,
    cluster: str | None = None,
    rating: str | None = None,
    quotes: str = "masked",
    metadata: object = None,
    metadata_key: str | None = None,
) -> None:
    """Write one HTML file in which to explore a model, and to name its topics.

    Args:
        model: A fitted ``LDTAModule``.
        path: A file or an fsspec URL.
        documents: An ``LDTADataModule``, or whatever ``transform`` takes. The page then opens with its findings,
            shows each node's share over time and by group, and holds the documents, to be read and filtered.
        title: The title of the page. Default: ``"Topic model"``.
        time: The column with a date or a number. By default the first date, or number named like one; "" for none.
        groups: The columns to compare shares by. By default up to four, which explain most of the topics.
        cluster: A column that tells which documents belong together, as for ``effects``.
        rating: A column of numbers, such as stars. By default one that is named like a rating; "" for none.
        quotes: How the documents are shown: "all", "none", or without e-mail addresses, phone numbers and other long
            numbers. People's names are not found. Default: ``"masked"``.
        metadata, metadata_key: Further columns, as for ``infer``.

    Example:
        >>> from ldta_lightning import examples, report
        >>> stories, model = examples.stories(), examples.model()
        >>> report.write_report(model, "report.html", stories, groups="label")
    """
    check_writable(path)
    check_choice("quotes", quotes, QUOTES)
    request = request_for(time=time, rating=rating, groups=groups, cluster=cluster)
    if documents is None:
        if any(request.values()) or metadata is not None:
            raise LDTAError("time, groups, cluster, rating and metadata are of documents, and none are given.")
        write_page(model, path, title, None, quotes)
        return
    with recording_warnings() as warnings:
        read = StudyDocuments.read(model, model.open(documents, metadata, metadata_key), _MOST_DOCUMENTS)
    write_page(model, path, title, replace(Results.estimate(model, read, request), warnings=warnings), quotes)


def write_page(model: TopicModel, path: PathLike, title: str, results: Results | None, quotes: str) -> None:
    """Without ``results`` the page shows the model alone."""
    overview = model.overview()
    quoting = Quoting(quotes)
    warnings = warnings_of_fit(model)
    notes: list[str] = []
    if results is None:
        data = _of_the_model(model, overview, overview.shares, quoting) | {"findings": []}
    else:
        data = _of_the_model(model, overview, results.documents.shares, quoting) | of_the_study(results, quoting)
        warnings += [*results.warnings, *results.warnings_of_estimates]
        if results.coding:
            warnings += results.coding.warnings
        notes = results.notes
    prose = {
        "facts": facts(model, results, quoting),
        "left_out": results.roles.left_out_sentences() if results else [],
        "notes": notes,
        "warnings": [quoting.without_examples(text) for text in dict.fromkeys(warnings) if text not in notes],
    }

    environment = Environment(loader=PackageLoader("ldta_lightning.report"), autoescape=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    page = environment.get_template("report.html").render(
        title=title,
        sizes=sizes(model, results),
        has_written_names=bool(overview.written),
        data=data,
        **quoting.apply(prose),
    )
    with atomic(path) as partial:
        partial.write_text(whole_characters(page), "utf-8")
