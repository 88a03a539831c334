"""Seeing a model: an HTML report, Matplotlib plots and a pyLDAvis export."""

from ldta_lightning.report.effects import plot_changes, plot_differences, plot_outcomes
from ldta_lightning.report.ldavis import to_pyldavis
from ldta_lightning.report.page import write_report
from ldta_lightning.report.plots import (
    plot_convergence,
    plot_correlations,
    plot_proportions,
    plot_search,
    plot_top_words,
    plot_tree,
)
from ldta_lightning.report.trends import plot_trends
from ldta_lightning.report.wording import plot_wording, plot_words_by_value

__all__ = [
    "plot_changes",
    "plot_convergence",
    "plot_correlations",
    "plot_differences",
    "plot_outcomes",
    "plot_proportions",
    "plot_search",
    "plot_top_words",
    "plot_tree",
    "plot_trends",
    "plot_wording",
    "plot_words_by_value",
    "to_pyldavis",
    "write_report",
]
