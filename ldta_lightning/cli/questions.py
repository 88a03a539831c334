"""The commands that relate a model's topics to a column of the documents."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from ldta_lightning.analysis.tables import Overview
from ldta_lightning.cli.files import Changes, save_figure, write_table
from ldta_lightning.cli.fitted_data import with_documents
from ldta_lightning.cli.printing import print_changes, print_effects, print_outcomes
from ldta_lightning.common.errors import LDTAError, require
from ldta_lightning.common.files import check_writable
from ldta_lightning.data.data_source import DataSource
from ldta_lightning.report.effects import plot_changes, plot_effects, plot_outcomes
from ldta_lightning.topic_model import TopicModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def effects(
    settings: Changes,
    data_settings: Changes,
    ckpt_path: str | None = None,
    of: str | None = None,
    adjust: list[str] | str | None = None,
    baseline: list[str] | str | None = None,
    cluster: str | None = None,
    weights: str | None = None,
    level: float = 0.95,
    coded: str | None = None,
    output: str | None = None,
    plot: str | None = None,
) -> None:
    """Estimate how the shares of topics and groups differ with a column of --data.source, or else of the fit's data.

    Args:
        ckpt_path: the model's checkpoint.
        of: the term: a column, 's(column)' for a smooth curve, 'c(column)' for a category, or 'a:b'.
        adjust: a term to hold equal, or a list of them, as '[party, s(year)]'.
        baseline: the value to compare with, or a list of them for 'a:b'. By default it is the first.
        cluster: a column that tells which documents belong together.
        weights: a column of sampling weights.
        level: of the intervals.
        coded: correct the shares by a coded sample: the file that 'ldta sample' wrote, or a column with the codes.
        output: also write the whole table to this CSV or Parquet file.
        plot: also draw it in this picture.
    """
    if of is None:
        raise LDTAError("effects needs --of, a column or a term such as 's(year)'.")
    ask = partial(
        TopicModel.effects,
        of=of,
        adjust=adjust or (),
        cluster=cluster,
        level=level,
        weights=weights,
        baseline=baseline,
        coded=coded,
    )
    answer(settings, data_settings, ckpt_path, ask, print_effects, output, plot_effects, plot)


def change(
    settings: Changes,
    data_settings: Changes,
    ckpt_path: str | None = None,
    time: str | None = None,
    since: str | None = None,
    cluster: str | None = None,
    weights: str | None = None,
    level: float = 0.95,
    output: str | None = None,
    plot: str | None = None,
) -> None:
    """Rank the topics by how much they have risen lately, in --data.source or else in the fit's data.

    Args:
        ckpt_path: the model's checkpoint.
        time: a column of dates or numbers.
        since: the first time that counts as after. By default the last fifth of the documents are after it.
        cluster: a column that tells which documents belong together.
        weights: a column of sampling weights.
        level: of the intervals.
        output: also write the whole table to this CSV or Parquet file.
        plot: also draw it in this picture.
    """
    if time is None:
        raise LDTAError("change needs --time, a column of dates or numbers.")
    ask = partial(TopicModel.change_table, time=time, since=since, cluster=cluster, weights=weights, level=level)
    answer(settings, data_settings, ckpt_path, ask, print_changes, output, plot_changes, plot)


def outcome(
    settings: Changes,
    data_settings: Changes,
    ckpt_path: str | None = None,
    column: str | None = None,
    cluster: str | None = None,
    weights: str | None = None,
    level: float = 0.95,
    output: str | None = None,
    plot: str | None = None,
) -> None:
    """Estimate the mean of a number among the text about each topic, in --data.source or else in the fit's data.

    Args:
        ckpt_path: the model's checkpoint.
        column: a column of numbers, such as a rating.
        cluster: a column that tells which documents belong together.
        weights: a column of sampling weights.
        level: of the intervals.
        output: also write the whole table to this CSV or Parquet file.
        plot: also draw it in this picture.
    """
    if column is None:
        raise LDTAError("outcome needs --column, a column of numbers such as a rating.")
    ask = partial(TopicModel.outcome_table, column=column, cluster=cluster, weights=weights, level=level)
    answer(settings, data_settings, ckpt_path, ask, print_outcomes, output, plot_outcomes, plot)


def answer(
    settings: Changes,
    data_settings: Changes,
    ckpt_path: str | None,
    ask: Callable[[TopicModel, DataSource], pd.DataFrame],
    show: Callable[[Overview, pd.DataFrame], None],
    output: str | None,
    draw: Callable[[TopicModel, pd.DataFrame], "Figure"] | None = None,
    plot: str | None = None,
) -> None:
    """Open a model and its documents, ask for a table, write it and its picture where they are wanted, and print it."""
    if plot:
        check_writable(plot)
        require("matplotlib", "plots")
    model, documents = with_documents(settings, data_settings, ckpt_path)
    table = ask(model, documents)

    if output:
        write_table(table, output)
    if plot and draw:
        save_figure(draw(model, table), plot)
    show(model.overview(), table)
