"""The commands that show or edit a model. Each imports what it needs, so that none waits for another's libraries."""

import json
import sys
from importlib.util import find_spec
from typing import TYPE_CHECKING, Literal, cast

from ldta_lightning.cli.files import Changes, loaded, save_figure, write_table
from ldta_lightning.cli.printing import print_table, print_wording
from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.files import check_writable
from ldta_lightning.common.terminal import can_print, printable
from ldta_lightning.data.readers.mappings import read_mapping
from ldta_lightning.topic_model import TopicModel

if TYPE_CHECKING:
    from ldta_lightning.data.data_source import DataSource


def inspect(settings: Changes, data: "DataSource", ckpt_path: str | None = None, documents: int = 3) -> None:
    """Show what a fit would see of --data.source: its columns, language and words.

    Args:
        ckpt_path: show instead what this model sees of it.
        documents: how many to show, before and after they are cut into words.
    """
    from ldta_lightning.data.corpus.inspection import inspection

    pipeline = data.pipeline(loaded(settings, ckpt_path).vectorizer if ckpt_path else None)
    for line in inspection(pipeline, documents):
        print(printable(line))


def topics(
    settings: Changes,
    ckpt_path: str | None = None,
    words: int = 8,
    relevance: float | None = None,
    language: str | None = None,
    spec: bool = False,
    keywords: bool = False,
    output: str | None = None,
) -> None:
    """Print a model's tree, with each node's share and top words.

    Args:
        ckpt_path: the model's checkpoint.
        words: how many words for each node.
        relevance: 1 ranks words by probability; less favours words that are particular to a node. By default a node
            is shown by the words that set it apart from its siblings.
        language: for a model of several languages with embeddings, the one whose words to show.
        spec: print the tree as a spec instead, to edit and give back as --model.tree.
        keywords: print the table of keywords instead, with suggestions.
        output: also write the table to this CSV or Parquet file.
    """
    model = loaded(settings, ckpt_path)
    if keywords:
        table = model.keyword_table()
        if output:
            write_table(table, output)
        print_table(table, {"share": "{:.0%}"})
    else:
        if output:
            write_table(model.topic_table(words, 1.0 if relevance is None else relevance), output)
        print(_spec_as_json(model) if spec else model.summary(words, relevance, language))


def wording(
    settings: Changes,
    ckpt_path: str | None = None,
    node: str | None = None,
    compare: list[str] | None = None,
    words: int = 8,
    output: str | None = None,
    plot: str | None = None,
) -> None:
    """Print the words by which each value of a model's content differs, in all topics and in each.

    Args:
        ckpt_path: the checkpoint of a model that was fitted with --model.content.
        node: the name or number of one topic or group.
        compare: two values for the plot to compare, as '[Democratic, Republican]'.
        words: how many words for each node and value.
        output: also write the table to this CSV or Parquet file.
        plot: also draw the node's words in this picture: two values against each other, or else those of each value.
    """
    from ldta_lightning.report.wording import ALL_TOPICS, plot_wording, plot_words_by_value, wording_of

    if plot:
        check_writable(plot)
    model = loaded(settings, ckpt_path)
    table = model.wording_table([ALL_TOPICS, *range(model.num_topics)] if node is None else [node], words)
    if output:
        write_table(table, output)
    if plot:
        are_two = compare is not None or len(wording_of(model).values.names) == 2
        shown = node or ALL_TOPICS
        if are_two:
            figure = plot_wording(model, shown, compare)
        else:
            figure = plot_words_by_value(model, shown)
        save_figure(figure, plot)
    print_wording(model.overview(), table)


def search(
    settings: Changes,
    data: "DataSource",
    ckpt_path: str | None = None,
    candidates: list[int] | None = None,
    output: str | None = None,
    plot: str | None = "search.png",
) -> None:
    """Fit models of several sizes to --data.source, and suggest a number of topics.

    Args:
        ckpt_path: take the settings of this model.
        candidates: the numbers of topics to try, as [10,20,40]. By default a range that suits the corpus.
        output: also write the table to this CSV or Parquet file.
        plot: the picture to write, if the extra [plots] is installed; or null.
    """
    from ldta_lightning.report import plot_search
    from ldta_lightning.selection.choosing import search_num_topics

    if plot:
        check_writable(plot)
    if ckpt_path:
        given = loaded(settings, ckpt_path).settings.plain()
    else:
        given = settings
    table = search_num_topics(data, candidates, **given | {"num_topics": None})
    print_table(table, {"perplexity": "{:.1f}", "npmi": "{:.3f}", "diversity": "{:.2f}", "stability": "{:.2f}"})
    print(table.attrs["reason"])
    if output:
        write_table(table, output)
    if plot and find_spec("matplotlib"):
        save_figure(plot_search(table), plot)


def edit(
    settings: Changes,
    ckpt_path: str | None = None,
    output: str | None = None,
    rename: dict | str | None = None,
    tree: list | dict | str | None = None,
    merge: list | None = None,
    reduce: int | None = None,
) -> None:
    """Write a changed copy of a model. The edits are made in the order below.

    Args:
        ckpt_path: the model's checkpoint.
        output: the checkpoint to write.
        rename: new names by number or name, as '{12: tariffs}', or a YAML or JSON file of them.
        tree: another tree for the same topics.
        merge: topics to join, as [3,7]; or several such lists in one.
        reduce: join topics along the tree until so many are left.
    """
    if output is None or (rename, tree, merge, reduce) == (None,) * 4:
        raise LDTAError("edit needs --output, and one or more of --rename, --tree, --merge and --reduce.")
    model = loaded(settings, ckpt_path)
    if rename is not None:
        model = model.rename(cast(dict, read_mapping(rename)) if isinstance(rename, str) else rename)
    if tree is not None:
        model = model.with_tree(tree)
    if merge is not None:
        model = model.merge(*(merge if any(isinstance(part, list) for part in merge) else [merge]))
    if reduce is not None:
        model = model.reduce(reduce)
    model.save(output)
    print(model.summary())
    print(printable(f"Checkpoint: {output}"))


def report(
    settings: Changes,
    data_settings: Changes,
    ckpt_path: str | None = None,
    output: str = "report.html",
    title: str = "Topic model",
    time: str | None = None,
    groups: list[str] | str | None = None,
    cluster: str | None = None,
    rating: str | None = None,
    quotes: Literal["masked", "all", "none"] = "masked",
) -> None:
    """Write a model's report as one HTML file, with documents from --data.source or else from its fit.

    Args:
        ckpt_path: the model's checkpoint.
        output: the file to write.
        title: of the page.
        time: the column with a date or a number. By default the first date, or number named like one.
        groups: the columns to compare shares by, as '[party, region]'. By default those that explain most.
        cluster: a column that tells which documents belong together.
        rating: a column of numbers, such as stars. By default one that is named like a rating.
        quotes: how the documents are shown. Masking takes out e-mail addresses and long numbers, but not names.
    """
    from ldta_lightning.cli.fitted_data import documents_for
    from ldta_lightning.report import write_report

    model = loaded(settings, ckpt_path)
    documents = documents_for(model, data_settings, str(ckpt_path))
    write_report(
        model, output, documents, title, time=time, groups=groups, cluster=cluster, rating=rating, quotes=quotes
    )
    if documents is None:
        note = " (without documents; give --data.source for those)"
    else:
        note = ""
    print(printable(f"Report: {output}{note}"))


def _spec_as_json(model: TopicModel) -> str:
    sys.setrecursionlimit(max(sys.getrecursionlimit(), 3 * model.num_topics + 100))
    spec = model.tree.to_spec()
    text = json.dumps(spec, ensure_ascii=False)
    if text == printable(text) and can_print(text):
        return text
    return json.dumps(spec)
