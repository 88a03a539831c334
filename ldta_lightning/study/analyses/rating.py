"""Which topics go with bad and with good ratings."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.special import ndtri

from ldta_lightning.analysis.effects.outcome import check_outcome
from ldta_lightning.analysis.effects.prevalence import read_numbers
from ldta_lightning.analysis.effects.question import Question
from ldta_lightning.analysis.effects.values import MOST_DISTINCT
from ldta_lightning.common.errors import silencing_warnings, warn
from ldta_lightning.data.covariates.terms import CATEGORY, CURVE, Factor
from ldta_lightning.study.analyses.base import LEVEL, Analysis, Evidence, Finding, Section, Tables
from ldta_lightning.study.analyses.inputs import Inputs, Parts
from ldta_lightning.study.analyses.sentences import is_large, percent, ranking_chart
from ldta_lightning.study.roles.ratings import read_ratings
from ldta_lightning.study.roles.record import Roles
from ldta_lightning.study.roles.scales import Scale, is_low_best, two_scales

_HEADING = "Ratings"
# The lowest and the highest raters are each at least this share of the documents.
_SHARE_OF_AN_END = 0.1
_TOPICS_OF_AN_END = 2
# A topic's mean is told if its text amounts to this many rated documents, or to half of an average topic's.
_FEWEST_DOCUMENTS = 10


class Rating(Analysis):
    role = "rating"
    applies_to_codes = True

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
        """Ratings on two scales are estimated within each."""
        scales = two_scales(evidence.all_columns, evidence.column, evidence.roles.groups_and_controls)
        tables = {}
        for number, scale in enumerate(scales or [Scale()]):
            table = evidence.outcomes(scale.applies_to)
            table.attrs["scale"] = scale._asdict()
            tables[f"means {number}"] = table
        return tables

    def count_tests(self, roles: Roles) -> int:
        return len(roles.all_of("rating"))

    def present(self, inputs: Inputs, estimates: dict[str, Tables], threshold: float) -> Section:
        if not estimates or inputs.ratings is None:
            return Section()
        ((column, tables),) = estimates.items()
        scales = [_OnScale(inputs, column, table) for table in tables.values()]
        section = Section([finding for scale in scales for finding in scale.findings(threshold / len(scales))])

        sheets = [scale.table.sort_values("impact", ascending=False) for scale in scales]
        if len(scales) > 1:
            sheets = [sheet.assign(within=scale.within) for sheet, scale in zip(sheets, scales, strict=True)]
            section.sheets["Ratings"] = pd.concat(sheets)
        else:
            section.sheets["Ratings"] = sheets[0]
            section.figures.append((f"{scales[0].overall:.3g}", f"mean {column}"))

        # A node's one mean is that on the scale where it has most of its text.
        usual = np.argmax([scale.table["share"] * scale.num_documents for scale in scales], axis=0).tolist()
        means = [scales[place].table[["mean", "mean_low", "mean_high"]].iloc[node] for node, place in enumerate(usual)]
        section.topic_columns[f"mean {column}"] = np.array(means)[: inputs.model.num_topics, 0]
        section.page_data["ratings"] = {
            "column": column,
            "means": np.nan_to_num(means).round(3).tolist(),
            "scaleOf": usual,
            "scales": [{"overall": round(scale.overall, 3), "within": scale.within} for scale in scales],
        }
        return section


class _OnScale:
    """The findings among the documents that are rated on one scale, which are usually all."""

    def __init__(self, inputs: Inputs, column: str, table: pd.DataFrame) -> None:
        assert inputs.ratings is not None
        scale = Scale(**table.attrs["scale"])
        self.table = table
        self.overall = float(table.attrs["overall"])
        self.within = scale.in_words()
        self._inputs = inputs
        self._column = column
        self._ratings = np.where(scale.applies_to(inputs.documents.columns), inputs.ratings, np.nan)
        self.num_documents = np.count_nonzero(~np.isnan(self._ratings))
        if inputs.roles.best is None:
            self._is_low_best = is_low_best(inputs.documents, inputs.model.vectorizer.index, self._ratings)
        else:
            self._is_low_best = inputs.roles.best == "low"

    def findings(self, threshold: float) -> Iterator[Finding]:
        """Each topic's interval is widened for the number of topics, and must then leave out the overall mean."""
        table = self._with_enough_text(self._inputs.subjects(self.table))
        widening = ndtri(threshold / 2 / max(1, len(table))) / ndtri((1 - LEVEL) / 2)
        below = table[table["mean"] + widening * (table["mean_high"] - table["mean"]) < self.overall]
        above = table[table["mean"] + widening * (table["mean_low"] - table["mean"]) > self.overall]
        if below.empty and above.empty:
            yield Finding.of_nothing(
                _HEADING, f"No {self._inputs.noun} goes clearly with “{self._column}”{self._among}."
            )
            return
        if self._is_low_best:
            yield self._extremes(table, bad=above, good=below)
        else:
            yield self._extremes(table, bad=below, good=above)
        yield from self._ends(below["node"].tolist(), above["node"].tolist())

    def _with_enough_text(self, table: pd.DataFrame) -> pd.DataFrame:
        """Leave out the topics that have next to no text on this scale. Their mean is that of a few stray documents."""
        documents = table["share"] * self.num_documents
        return table[documents >= min(_FEWEST_DOCUMENTS, documents.mean() / 2)]

    @property
    def _among(self) -> str:
        if not self.within:
            return ""
        return f" within the documents {self.within}"

    def _extremes(self, table: pd.DataFrame, bad: pd.DataFrame, good: pd.DataFrame) -> Finding:
        inputs = self._inputs
        column = self._column
        digits = 2 if np.ptp(table["mean"]) < 1 else 1
        if self._is_low_best:
            verb = "worsens"
            otherwise = "lower"
            best = "best"
            direction = f", where {np.nanmin(self._ratings):g} is best"
        else:
            verb = "lowers"
            otherwise = "higher"
            best = "highest"
            direction = ""

        parts: Parts = []
        named = []
        if not bad.empty:
            row = bad.loc[bad["impact"].abs().idxmax()]
            named.append(int(row["node"]))
            count = inputs.count(named[-1], ~np.isnan(self._ratings))
            parts += [
                "Text about ",
                named[-1],
                f" {verb} the mean “{column}” most{self._among}{direction}: it averages {row['mean']:.{digits}f}, "
                f"against {self.overall:.{digits}f} overall, and without it the mean would be {abs(row['impact']):.2f} "
                f"{otherwise}. {inputs.leads} {count} rated documents. ",
            ]
        if not good.empty:
            row = good.loc[(good["mean"] - self.overall).abs().idxmax()]
            named.append(int(row["node"]))
            if parts:
                subject = f"The {best} mean"
            else:
                subject = f"The {best} mean “{column}”{self._among}{direction}"
            parts += [f"{subject} goes with ", named[-1], f", at {row['mean']:.{digits}f}."]

        objection = inputs.objection(inputs.shares_of(named[0]), self._ratings, column)
        is_known = table["mean_high"] - table["mean_low"] < np.nanmax(self._ratings) - np.nanmin(self._ratings)
        rows = table[is_known].sort_values("mean", ascending=not self._is_low_best)[
            ["node", "mean", "mean_low", "mean_high"]
        ]
        title = f"Mean {column} by {inputs.noun}"
        if self.within:
            title += f", {self.within}"
        chart = ranking_chart(
            title, f"mean {column}", rows, named, reference=self.overall, referenceName="overall mean"
        )
        chart["isLowBest"] = self._is_low_best
        return Finding(_HEADING, parts, chart, inputs.caveat(named[0], objection))

    def _ends(self, below: list[int], above: list[int]) -> Iterator[Finding]:
        """Say what the lowest and the highest raters talk about, of the topics that clearly go with their ratings."""
        ratings = self._ratings
        inputs = self._inputs
        low, high = np.nanquantile(ratings, [_SHARE_OF_AN_END, 1 - _SHARE_OF_AN_END], method="nearest")
        if not low < high:
            return

        parts: Parts = []
        first_end: dict[str, object] = {}
        ends = (
            (ratings <= low, below, f"{low:g} or less"),
            (ratings >= high, above, f"{high:g} or more"),
        )
        for is_at_end, topics, bound in ends:
            at_end = inputs.mean_shares(is_at_end)
            others = inputs.mean_shares(~is_at_end & ~np.isnan(ratings))
            topics = [
                topic for topic in topics if at_end[topic] > others[topic] and is_large(at_end[topic], others[topic])
            ]
            topics = sorted(topics, key=(others - at_end).__getitem__)[:_TOPICS_OF_AN_END]
            if not topics:
                continue
            first = ratings[is_at_end].min()
            last = ratings[is_at_end].max()
            if first == last:
                points = f"{first:g}"
            else:
                points = bound
            first_end = first_end or {"lowest": float(first), "highest": float(last)}
            among = "" if parts else self._among
            parts.append(f"The {is_at_end.sum():,} documents rated {points}{among} stand out for ")
            for place, topic in enumerate(topics):
                parts += [" and " if place else "", topic, f" ({percent(at_end[topic])} of {inputs.part})"]
            parts.append(". ")
        if parts:
            yield Finding(_HEADING, parts, caveat=inputs.caveat_of_all, among=first_end)
