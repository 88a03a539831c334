"""Counting the words of many documents at once.

Arrow cuts a block of text at its spaces and finds the distinct pieces. Most are a word as they stand, or a stop
word. Python sees each of the others once, and a sparse product takes the pieces' counts to the words'.
"""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csr_matrix

from ldta_lightning.common.limits import MAX_CHARACTERS
from ldta_lightning.data import arrow
from ldta_lightning.data.text.analyzer import Analyzer, check_length


class Bag(NamedTuple):
    """The counts of some documents, before there is a vocabulary.

    Attributes:
        counts: documents by terms, with each term at most once in a row, in any order.
        terms: what the columns stand for; None where they are the source's own numbers.
    """

    counts: csr_matrix
    terms: pa.StringArray | None

    def take(self, rows: np.ndarray) -> "Bag":
        return Bag(self.counts[rows], self.terms)


def count(analyzer: Analyzer, documents: pa.Array) -> Bag:
    """From strings or token lists. The result is that of ``analyzer.words`` on each."""
    kind = documents.type
    if arrow.is_string(kind) and analyzer.tokenizer is None and not analyzer.bigrams:
        pieces = _pieces(analyzer, documents.cast(pa.large_string()).fill_null(""))
        distinct = pieces.flatten().dictionary_encode()
        return _bag(pieces.offsets.to_numpy(), distinct, *_words_of_pieces(analyzer, distinct.dictionary))
    if arrow.is_list(kind) and arrow.is_string(kind.value_type) and not analyzer.bigrams:
        distinct = documents.flatten().fill_null("").dictionary_encode()
        tokens = [analyzer.words([token]) for token in distinct.dictionary.to_pylist()]
        lengths = documents.value_lengths().fill_null(0).to_numpy()
        return _bag(np.concatenate([[0], lengths.cumsum()]), distinct, *_flattened(tokens))
    owners, words = _flattened(list(map(analyzer.words, documents.to_pylist())))
    return _counted(owners, words, len(documents))


def _pieces(analyzer: Analyzer, texts: pa.LargeStringArray) -> pa.ListArray:
    if texts.nbytes > MAX_CHARACTERS:
        check_length(pc.max(pc.utf8_length(texts)).as_py())
    unplain = analyzer.need_preparing(texts)
    if unplain.true_count:
        prepared = [analyzer.prepare(text) for text in texts.filter(unplain).to_pylist()]
        texts = pc.replace_with_mask(texts, unplain, pa.array(prepared, texts.type))
    _, edges, content = texts.buffers()
    offsets = np.frombuffer(edges, np.int64)[texts.offset : texts.offset + len(texts) + 1]
    spaced = analyzer.with_spaces(content[int(offsets[0]) : int(offsets[-1])].to_pybytes())
    texts = pa.LargeStringArray.from_buffers(len(texts), pa.py_buffer(offsets - offsets[0]), pa.py_buffer(spaced))
    return pc.ascii_split_whitespace(texts)


def _words_of_pieces(analyzer: Analyzer, pieces: pa.LargeStringArray) -> tuple[np.ndarray, pa.StringArray]:
    """All the pieces' words, each with the place of its piece."""
    is_plain, is_word = analyzer.plain_words(pieces)
    others = np.flatnonzero(~is_plain)
    as_bytes = pieces.take(others).view(pa.large_binary()).to_pylist()
    owners, words = _flattened(list(map(analyzer.words_of_pieces.__getitem__, as_bytes)))
    whole = np.flatnonzero(is_plain & is_word)
    return np.concatenate([whole, others[owners]]), pa.concat_arrays([pieces.take(whole).cast(pa.string()), words])


def _flattened(lists: Sequence[Sequence[str]]) -> tuple[np.ndarray, pa.StringArray]:
    """All the lists' words, each with the place of its list."""
    owners = np.arange(len(lists)).repeat(np.fromiter(map(len, lists), np.int64, len(lists)))
    return owners, arrow.to_arrow(list(chain.from_iterable(lists))).cast(pa.string())


def _counted(owners: np.ndarray, words: pa.StringArray, size: int) -> Bag:
    distinct = words.dictionary_encode()
    entries = np.ones(len(words), np.float32), (owners, distinct.indices.to_numpy())
    return Bag(csr_matrix(entries, (size, len(distinct.dictionary))), distinct.dictionary)


def _bag(offsets: np.ndarray, pieces: pa.DictionaryArray, owners: np.ndarray, words: pa.StringArray) -> Bag:
    """From the documents' pieces, and the words of the distinct ones."""
    to_terms = _counted(owners, words, len(pieces.dictionary))
    entries = np.ones(len(pieces), np.float32), pieces.indices.to_numpy(), offsets
    return Bag(csr_matrix(entries, (len(offsets) - 1, len(pieces.dictionary))) @ to_terms.counts, to_terms.terms)
