"""What people give a code to: a whole row, or one of its passages or answers."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ldta_lightning.study.documents import Documents


@dataclass(frozen=True, eq=False)
class Cases:
    """The N things that can be coded. A column's codes are of rows, and those of ``ldta sample`` are of documents.

    Mostly a row is one document, and the two are the same.
    """

    documents: Documents
    are_rows: bool

    @cached_property
    def of_documents(self) -> np.ndarray:
        """The ``(M,)`` case of each document."""
        if not self.are_rows:
            return np.arange(len(self.documents))
        return np.asarray(np.unique(self.documents.row_numbers, return_inverse=True)[1])

    @cached_property
    def firsts(self) -> np.ndarray:
        """The ``(N,)`` first document of each case, whose columns stand for it."""
        return np.asarray(np.unique(self.of_documents, return_index=True)[1])

    @cached_property
    def texts(self) -> list[str]:
        texts = self.documents.all_texts()
        ends = [*self.firsts[1:], len(texts)]
        return ["\n".join(texts[start:end]) for start, end in zip(self.firsts, ends, strict=True)]

    @cached_property
    def digests(self) -> list[str]:
        """A text is known again by these in a later file."""
        return [hashlib.blake2b(text.encode(), digest_size=8).hexdigest() for text in self.texts]

    @property
    def unit(self) -> str:
        if len(self) < len(self.documents):
            return "rows"
        return self.documents.provenance.unit

    def __len__(self) -> int:
        return len(self.firsts)
