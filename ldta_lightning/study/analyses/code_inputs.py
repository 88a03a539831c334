"""What lets an analysis speak of people's codes as it does of topics."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ldta_lightning.study.analyses.inputs import Inputs, Parts
from ldta_lightning.study.analyses.objections import Objection
from ldta_lightning.study.coding.coding import Coding
from ldta_lightning.study.roles.names import words_of
from ldta_lightning.topic_model import TopicModel


def first_code(model: TopicModel) -> int:
    """In tables and sentences the codes are numbered like nodes, after the tree's root."""
    return model.tree.num_branches + 1


@dataclass(frozen=True)
class CodeInputs(Inputs):
    """Each case has one document here, whose proportions are the probabilities of the codes."""

    noun = "code"
    takes = "is in"
    part = "them"

    @classmethod
    def of(cls, inputs: Inputs) -> "CodeInputs":
        coding = inputs.coding
        assert coding is not None
        documents = inputs.documents.standing_for(coding.cases.firsts, coding.probabilities)
        return cls(inputs.model, documents, inputs.roles, {}, inputs.later, coding)

    @property
    def _coding(self) -> Coding:
        assert self.coding is not None
        return self.coding

    @property
    def first(self) -> int:
        return first_code(self.model)

    @property
    def whole(self) -> str:
        return f"the {self._coding.cases.unit}"

    @property
    def leads(self) -> str:
        if self._coding.is_corrected:
            return "In the coded sample it is in"
        return "It is predicted for"

    @property
    def has_earlier_shares(self) -> bool:
        return not self._coding.is_corrected

    @property
    def caveat_of_all(self) -> Parts:
        if not self._coding.is_corrected:
            return ["These are predictions that no coded sample corrects, so a true difference may be larger."]
        if self._coding.doubt is not None:
            return ["The coded rows do not look like a random sample, so these shares may be off."]
        return []

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each code. A later file's shares move with its predictions, and keep the earlier correction."""
        codebook = self._coding.codebook
        table = pd.DataFrame({"node": self.first + np.arange(len(codebook.names)), "name": codebook.names})
        table["coded"] = codebook.figure("coded").astype(int)
        for name in ("precision", "recall"):
            table[name] = codebook.figure(name)
        if self._coding.is_corrected:
            shift = 0
        else:
            shift = self.documents.shares - codebook.figure("predicted")
        for name in ("share", "share_low", "share_high"):
            table[name] = (codebook.figure(name) + shift).clip(0, 1)
        return table

    def subjects(self, table: pd.DataFrame) -> pd.DataFrame:
        return table

    def mean_shares(self, among: np.ndarray | slice = slice(None)) -> pd.Series:
        return pd.Series(self._coding.unbiased[among].mean(0).clip(0, 1), self.table["node"])

    def leading_words(self, node: int, count: int) -> list[str]:
        return words_of(self._coding.names[node - self.first]).split()

    def baseline(self) -> np.ndarray:
        codebook = self._coding.codebook
        return np.stack([codebook.figure("predicted"), codebook.figure("predicted_variance")])

    def variance_of_a_document(self) -> np.ndarray:
        return np.asarray(self.documents.proportions.var(0))

    def count(self, node: int, among: np.ndarray) -> str:
        coding = self._coding
        if coding.is_corrected:
            among = among & np.isin(np.arange(len(among)), coding.sample)
        return f"{np.count_nonzero(coding.marks[among, node - self.first]):,} of {np.count_nonzero(among):,}"

    def caveat(self, node: int, objection: Objection | None = None) -> Parts:
        if objection is None:
            return self.caveat_of_all
        return [self.worded(objection), *self.caveat_of_all]
