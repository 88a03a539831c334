"""A study's cases with their codes: people's where they gave any, and the classifier's for the rest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ldta_lightning.study.coding.cases import Cases
from ldta_lightning.study.coding.codebook import Codebook
from ldta_lightning.study.coding.given import FEWEST_CODED

# The values of ``Coding.status``.
NOT_CODED = 0
CODED_AT_RANDOM = 1
CODED_FROM_THE_LIST = 2
LISTED = 3


@dataclass(frozen=True, eq=False)
class Coding:
    """N cases under C codes.

    Attributes:
        status: ``(N,)``: whether and why each case was coded, or is listed as worth coding next.
        probabilities: ``(N, C)``. A coded case has those of a classifier that did not see its codes.
        marks: ``(N, C)`` booleans: people's codes, or else the predicted ones.
        warnings: Those of reading and checking the codes.
        doubt: Why the coded cases do not look like a random sample, if they do not.
    """

    codebook: Codebook
    cases: Cases
    status: np.ndarray
    probabilities: np.ndarray
    marks: np.ndarray
    warnings: list[str]
    doubt: str | None

    @property
    def names(self) -> list[str]:
        return self.codebook.names

    @property
    def is_coded(self) -> np.ndarray:
        return np.isin(self.status, [CODED_AT_RANDOM, CODED_FROM_THE_LIST])

    @cached_property
    def sample(self) -> np.ndarray:
        """The cases that correct the estimates. A later file may have none."""
        places = np.flatnonzero(self.status == CODED_AT_RANDOM)
        if len(places) >= FEWEST_CODED:
            return places
        return places[:0]

    @property
    def is_corrected(self) -> bool:
        return len(self.sample) > 0

    @cached_property
    def unbiased(self) -> np.ndarray:
        """``(N, C)`` values whose mean over any large set of cases is that set's share, however poor the classifier.

        Each sampled case adds its error on behalf of all the cases that it stands for.
        """
        values = self.probabilities.astype(float)
        if self.is_corrected:
            values[self.sample] += len(values) / len(self.sample) * (self.marks[self.sample] - values[self.sample])
        return values

    def codes_of(self, case: int) -> frozenset[str]:
        return frozenset(self.names[code] for code in np.flatnonzero(self.marks[case]))
