"""Which topics go with low and with high ratings."""

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.special import ndtri

from ldta_lightning.analysis.effects.outcome import check_outcome, outcomes_in
from ldta_lightning.analysis.effects.prevalence import read_numbers
from ldta_lightning.analysis.effects.question import Question
from ldta_lightning.analysis.effects.values import MOST_DISTINCT
from ldta_lightning.common.errors import silencing_warnings, warn
from ldta_lightning.data import arrow
from ldta_lightning.data.columns import categories
from ldta_lightning.data.covariates.terms import CATEGORY, CURVE, Factor
from ldta_lightning.study.analyses.base import LEVEL, Analysis, Evidence, Finding, Inputs, Section, Tables
from ldta_lightning.study.analyses.sentences import of_topics, ranking_chart
from ldta_lightning.study.roles.ratings import read_ratings
from ldta_lightning.study.roles.record import Roles

_HEADING = "Ratings"


class Rating(Analysis):
    role = "rating"

    def prepare(self, table: pa.Table, column: str) -> pa.Table:
        ratings = read_ratings(table, column)
        if ratings is None:
            return table
        for remark in ratings.remarks:
            warn(remark)
        return table.set_column(table.column_names.index(column), column, pa.array(ratings.values, from_pandas=True))

    def question(self, table: pa.Table, column: str, cluster: str | None) -> Question:
        kind, ratings = read_numbers(table, column)
        check_outcome(column, kind)
        points = len(np.unique(ratings[~np.isnan(ratings)]))
        is_discrete = points <= min(MOST_DISTINCT + 1, len(ratings) // 2)
        numbers = pa.table({column: pa.array(ratings, from_pandas=True)})
        with silencing_warnings():  # Missing ratings are left out of the estimate, which says so itself.
            return Question((Factor(column, CATEGORY if is_discrete else CURVE),), [], numbers)

    def estimate(self, evidence: Evidence) -> Tables:
        return {"means": outcomes_in(evidence.model, evidence.measurement, evidence.column, evidence.sampling)}

    def count_tests(self, roles: Roles) -> int:
        return len(roles.all_of("rating"))

    def present(self, inputs: Inputs, estimates: dict[str, Tables], threshold: float) -> Section:
        if not estimates:
            return Section()
        ((column, tables),) = estimates.items()
        table = tables["means"]
        topics = of_topics(table, inputs.model.num_topics)
        overall = table.attrs["overall"]
        means = table[["mean", "mean_low", "mean_high"]].fillna(0).round(3).to_numpy().tolist()
        return Section(
            findings=[_extremes(topics, column, overall, threshold)],
            sheets={"Ratings": table.sort_values("impact", ascending=False)},
            topic_columns={f"mean {column}": topics["mean"].to_numpy()},
            figures=[(f"{overall:.3g}", f"mean {column}")],
            page_data={"ratings": {"column": column, "overall": round(overall, 3), "means": means}},
        )


def _extremes(table: pd.DataFrame, column: str, overall: float, threshold: float) -> Finding:
    """Each topic's interval is widened for the number of topics, and must then leave out the overall mean."""
    widening = ndtri(threshold / 2 / len(table)) / ndtri((1 - LEVEL) / 2)
    low = table["mean"] + widening * (table["mean_low"] - table["mean"])
    high = table["mean"] + widening * (table["mean_high"] - table["mean"])
    digits = 2 if np.ptp(table["mean"]) < 1 else 1

    parts: list[str | int] = []
    for row in table[high < overall].nlargest(1, "impact").itertuples():
        parts += [
            "Text about ",
            row.node,
            f" lowers the mean “{column}” most: it averages {row.mean:.{digits}f}, against {overall:.{digits}f} "
            f"overall, and without it the mean would be {row.impact:.2f} higher. ",
        ]
    for row in table[low > overall].nlargest(1, "mean").itertuples():
        subject = "The highest mean" if parts else f"The highest mean “{column}”"
        parts += [f"{subject} goes with ", row.node, f", at {row.mean:.{digits}f}."]
    if not parts:
        return Finding(_HEADING, [f"No topic goes clearly with “{column}”."])

    rows = table.sort_values("mean")[["node", "mean", "mean_low", "mean_high"]]
    title = f"Mean {column} by topic"
    chart = ranking_chart(title, f"mean {column}", rows, reference=overall, referenceName="overall mean")
    return Finding(_HEADING, parts, chart)


def warn_of_two_scales(table: pa.Table, rating: str, groups: list[str]) -> None:
    """A group's ratings are probably out of five, among others out of ten, if they are common at five and then stop."""
    with silencing_warnings():
        ratings = pd.Series(read_numbers(Rating().prepare(table, rating), rating)[1]).dropna()
    half = ratings.max() / 2
    for name in groups:
        if half < 5 or arrow.is_list(table[name].type):
            continue
        labels, places = categories.labels(table[name])
        for place, of_level in ratings.groupby(places[ratings.index]):
            at_half = (of_level == half).sum()
            stops = at_half >= max(20, len(of_level) / 10, 4 * (of_level > half).sum())
            if place >= 0 and stops and (of_level == half - 1).sum() < 3 * at_half:
                warn(
                    f"{rating!r} goes up to {2 * half:g}, but all but stops at {half:g} where {name!r} is "
                    f"{labels[place]}. If it mixes two scales, the topics' means cannot be compared: rescale it first."
                )
                return
