"""All that the findings follow from, with what the analyses have in common in checking them."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from ldta_lightning.analysis.effects.prevalence import read_numbers
from ldta_lightning.analysis.tables import Overview
from ldta_lightning.common.errors import silencing_warnings
from ldta_lightning.data import arrow
from ldta_lightning.data.columns import categories
from ldta_lightning.data.columns.dates import Dates
from ldta_lightning.data.columns.numbers import Numbers
from ldta_lightning.study.analyses.objections import Objection, Strata, explained_by, strongest_objection
from ldta_lightning.study.coding.coding import Coding
from ldta_lightning.study.documents import Documents
from ldta_lightning.study.later import LaterFile
from ldta_lightning.study.roles.names import words_of
from ldta_lightning.study.roles.ratings import read_ratings
from ldta_lightning.study.roles.record import Roles
from ldta_lightning.study.roles.times import without_strays
from ldta_lightning.topic_model import TopicModel

Parts = list[str | int]
"""A sentence, in which a number stands for a node's name."""

_PERIODS = 8
# The prior's mean of a topic is off its documents' mean by about this part of it.
_ERROR_OF_THE_PRIOR = 0.15
# A topic that a smaller share of the trial fits found may be an accident of these documents.
_LEAST_STABILITY = 0.2
_LARGEST_TELLING_GROUP = 6
# A column that explains this much of the ratings' variance, such as "recommended", is the rating in other words.
_VARIANCE_OF_A_PROXY = 0.2


@dataclass(frozen=True)
class Inputs:
    """``later`` is there if the documents are not the model's own. ``set_aside`` has topics, each with the reason.

    The analyses speak of the topics only through these members, so that ``CodeInputs`` can put codes in their place.
    """

    noun: ClassVar[str] = "topic"
    takes: ClassVar[str] = "takes"
    part: ClassVar[str] = "their text"

    model: TopicModel
    documents: Documents
    roles: Roles
    set_aside: dict[int, str]
    later: LaterFile | None = None
    coding: Coding | None = None

    @property
    def first(self) -> int:
        """The node of the proportions' first column."""
        return 0

    @property
    def whole(self) -> str:
        """What a share is a share of."""
        if self.documents.texts is None:
            return "the counts"
        return "the text"

    @property
    def leads(self) -> str:
        """The words before a ``count``."""
        return "It leads"

    @property
    def has_earlier_shares(self) -> bool:
        return True

    @property
    def caveat_of_all(self) -> Parts:
        """What must be said beside any finding."""
        return []

    def shares_of(self, node: int) -> np.ndarray:
        return self.documents.proportions[:, node - self.first].astype(float)

    def mean_shares(self, among: np.ndarray | slice = slice(None)) -> pd.Series:
        """Return the mean shares in some documents, by node."""
        return pd.Series(self.documents.proportions[among].mean(0, dtype=float))

    def leading_words(self, node: int, count: int) -> list[str]:
        """Return a topic's top words, and those of its name. Under ``content`` only the name may have a brand."""
        return [*self.overview.top_words(node, count), *words_of(self.model.tree.name(node)).split()]

    def baseline(self) -> np.ndarray:
        """Return the mean shares in the model's own documents, and their variances, as ``(2, K)``."""
        model = self.model
        if model.record.shares is not None and has_baseline(model):
            return model.record.shares.numpy(force=True)
        means = model.prior.mean.cpu().double().numpy()
        variances = np.square(_ERROR_OF_THE_PRIOR * means) + means * (1 - means) / (model.record.documents or 1)
        return np.stack([means, variances])

    def variance_of_a_document(self) -> np.ndarray:
        return np.asarray(self.model.prior.variance.cpu().double().numpy())

    def subjects(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the rows of a table that are of topics that findings may speak of."""
        return table[(table["node"] < self.model.num_topics) & ~table["node"].isin(list(self.set_aside))]

    @cached_property
    def overview(self) -> Overview:
        return self.model.overview()

    @cached_property
    def time(self) -> tuple[Numbers | Dates, np.ndarray] | None:
        """The type of the time's column, and its ``(M,)`` values."""
        column = self.roles.one_of("time")
        if column is None:
            return None
        with silencing_warnings():
            return read_numbers(without_strays(self.documents.columns, column)[0], column)

    @cached_property
    def ratings(self) -> np.ndarray | None:
        return ratings_of(self.documents, self.roles)

    @cached_property
    def units(self) -> np.ndarray:
        return self.documents.independent_units(self.roles.one_of("cluster"))

    @cached_property
    def strata(self) -> dict[str, Strata]:
        """The values of each column that could explain a finding. The time is cut into periods."""
        columns = self.documents.columns
        names = [name for name in self.roles.groups_and_controls if not arrow.is_list(columns[name].type)]
        strata = {name: Strata(*categories.labels(columns[name])) for name in names}
        if self.time is not None:
            _, times = self.time
            edges = np.unique(np.nanquantile(times, np.linspace(0, 1, _PERIODS + 1)[1:-1], method="nearest"))
            periods = np.where(np.isnan(times), -1, np.searchsorted(edges, times))
            strata[self.roles.all_of("time")[0]] = Strata(["a period"] * (len(edges) + 1), periods)
        return strata

    def objection(self, cause: np.ndarray, effect: np.ndarray, column: str) -> Objection | None:
        """Check a finding about one column against all the others."""
        others = {name: strata for name, strata in self.strata.items() if name != column}
        if column == self.roles.one_of("rating"):
            others = {
                name: values for name, values in others.items() if explained_by(values, effect) < _VARIANCE_OF_A_PROXY
            }
        return strongest_objection(cause, effect, others, self.units)

    def caveat(self, topic: int, objection: Objection | None = None) -> Parts:
        """Word an objection, and say if the topic itself does not come back in fits to other samples."""
        parts: Parts = []
        if objection is not None:
            parts.append(self.worded(objection))
        if self._stability[topic] < _LEAST_STABILITY:
            parts.append("Trial fits on other samples seldom found this topic, so its bounds are uncertain.")
            tree = self.model.tree
            group = tree.parents[topic]
            if group in tree.groups and len(tree.leaves(group)) <= _LARGEST_TELLING_GROUP:
                parts += [" Read it as a part of ", group, "."]
        return parts

    @cached_property
    def _stability(self) -> np.ndarray:
        """A topic that the user has made is meant to be there."""
        is_edited = np.isin(np.arange(self.model.num_topics), self.model.record.edited_topics)
        return np.where(is_edited, np.nan, self.overview.stability())

    def worded(self, objection: Objection) -> str:
        name = f"“{objection.column}”"
        is_time = objection.column == self.roles.one_of("time")
        if is_time:
            name = "the time"
            within = "Within the same periods"
        else:
            within = f"Within each value of {name}"

        if np.isnan(objection.remaining):
            return f"This cannot be told apart from {name}, which goes with it. "
        if objection.remaining:
            return f"{within}, only {objection.remaining:.0%} of this is left. "
        return f"{name[0].upper()}{name[1:]} explains this. {within}, there is no clear difference. "

    def count(self, topic: int, among: np.ndarray) -> str:
        """Say how many of some documents a topic leads."""
        return f"{np.count_nonzero(self.documents.leading[among] == topic):,} of {np.count_nonzero(among):,}"


def has_baseline(model: TopicModel) -> bool:
    return model.record.shares is not None and model.record.shares.shape == (2, model.num_topics)


def ratings_of(documents: Documents, roles: Roles) -> np.ndarray | None:
    column = roles.one_of("rating")
    if column is None:
        return None
    ratings = read_ratings(documents.columns, column)
    if ratings is None:
        return None
    return ratings.values
