"""The commands that relate a model's topics to a column of the documents."""

from ldta_lightning.cli.files import Changes, save_figure, write_table
from ldta_lightning.cli.fitted_data import with_documents
from ldta_lightning.cli.printing import print_changes, print_effects, print_outcomes
from ldta_lightning.common.errors import LDTAError, require
from ldta_lightning.common.files import check_writable
from ldta_lightning.data.data_source import DataSource
from ldta_lightning.report.effects import plot_changes, plot_effects, plot_outcomes
from ldta_lightning.topic_model import TopicModel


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
    model, documents = _opened(settings, data_settings, ckpt_path, plot)
    table = model.effects(documents, of, adjust or (), cluster, level, weights=weights, baseline=baseline, coded=coded)
    if output:
        values = [", ".join(map(str, value)) if isinstance(value, tuple) else value for value in table["value"]]
        write_table(table.assign(value=values), output)
    if plot:
        save_figure(plot_effects(model, table), plot)
    print_effects(model.overview(), table)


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
    model, documents = _opened(settings, data_settings, ckpt_path, plot)
    table = model.change_table(documents, time, since, cluster=cluster, weights=weights, level=level)
    if output:
        write_table(table, output)
    if plot:
        save_figure(plot_changes(model, table), plot)
    print_changes(model.overview(), table)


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
    model, documents = _opened(settings, data_settings, ckpt_path, plot)
    table = model.outcome_table(documents, column, cluster=cluster, weights=weights, level=level)
    if output:
        write_table(table, output)
    if plot:
        save_figure(plot_outcomes(model, table), plot)
    print_outcomes(model.overview(), table)


def _opened(
    settings: Changes, data_settings: Changes, ckpt_path: str | None, plot: str | None
) -> tuple[TopicModel, DataSource]:
    if plot:
        check_writable(plot)
        require("matplotlib", "plots")
    return with_documents(settings, data_settings, ckpt_path)
