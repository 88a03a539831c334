"""Counting the words of many documents at once.

A block of text is cut at its spaces into tokens. Of the distinct ones, most are words as they stand, or stop words,
which Arrow tells. Python sees each of the others once, and a sparse product takes the tokens' counts to the words'.
"""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csr_matrix, vstack

from ldta_lightning.common.limits import MAX_CHARACTERS
from ldta_lightning.data import arrow
from ldta_lightning.data.text.analyzer import LANGUAGE_SAMPLE, Analyzer, check_length

_WITHOUT_MARKS = Analyzer(lowercase=False, keep_numbers=True).byte_table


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
    """Count the words of strings or token lists. The result is that of ``analyzer.words`` on each."""
    kind = documents.type
    if arrow.is_string(kind) and analyzer.tokenizer is None and not analyzer.joins_words:
        if analyzer.language_lists:
            return _count_by_language(analyzer, documents)
        tokens, distinct = _count_tokens(_prepared(analyzer, documents), analyzer.byte_table)
        return _product(tokens, _words_of_tokens(analyzer, distinct))
    if arrow.is_list(kind) and arrow.is_string(kind.value_type) and not analyzer.joins_words:
        distinct = documents.flatten().fill_null("").dictionary_encode()
        offsets = np.concatenate([[0], documents.value_lengths().fill_null(0).to_numpy().cumsum()])
        entries = np.ones(len(distinct), np.float32), distinct.indices.to_numpy(), offsets
        tokens = csr_matrix(entries, (len(documents), len(distinct.dictionary)))
        return _product(tokens, _of_lists([analyzer.words([token]) for token in distinct.dictionary.to_pylist()]))
    return _of_lists(list(map(analyzer.words, documents.to_pylist())))


def clue_counts(bag: Bag, clues: Sequence[frozenset[str]]) -> np.ndarray:
    """Return ``(M, lists)``: how many distinct words of each list a document has."""
    assert bag.terms is not None
    listed = [np.asarray(pc.is_in(bag.terms, pa.array(words, pa.string()))) for words in clues]
    return np.asarray(bag.counts.sign() @ np.stack(listed, 1).astype(np.float32))


def _count_by_language(analyzer: Analyzer, documents: pa.Array) -> Bag:
    beginnings = count(analyzer.clue_finder, pc.utf8_slice_codeunits(documents, 0, LANGUAGE_SAMPLE))
    _, _, clues, handicaps = zip(*analyzer.language_lists, strict=True)
    languages = (clue_counts(beginnings, clues) - np.array(handicaps)).argmax(1)
    bags = [
        count(of_language, documents.filter(languages == place))
        for place, of_language in enumerate(analyzer.by_language)
    ]
    distinct = pa.concat_arrays([bag.terms for bag in bags]).dictionary_encode()
    columns = np.split(distinct.indices.to_numpy(), np.cumsum([bag.counts.shape[1] for bag in bags]))
    parts = [
        csr_matrix((counts.data, joint[counts.indices], counts.indptr), (counts.shape[0], len(distinct.dictionary)))
        for (counts, _), joint in zip(bags, columns, strict=False)
    ]
    return Bag(vstack(parts, "csr")[np.argsort(np.argsort(languages, kind="stable"))], distinct.dictionary)


def _count_tokens(texts: pa.LargeStringArray, table: bytes) -> tuple[csr_matrix, pa.LargeStringArray]:
    """numba takes a while to import, and a model that reads a few texts does not need it here."""
    from ldta_lightning.data.text.scanning import count_tokens

    return count_tokens(texts, table)


def _prepared(analyzer: Analyzer, documents: pa.Array) -> pa.LargeStringArray:
    texts = documents.cast(pa.large_string()).fill_null("")
    if texts.nbytes > MAX_CHARACTERS:
        check_length(pc.max(pc.utf8_length(texts)).as_py())
    unplain = analyzer.need_preparing(texts)
    if not unplain.true_count:
        return texts
    prepared = [analyzer.prepare(text) for text in texts.filter(unplain).to_pylist()]
    return pc.replace_with_mask(texts, unplain, pa.array(prepared, texts.type))


def _words_of_tokens(analyzer: Analyzer, tokens: pa.LargeStringArray) -> Bag:
    """Return a bag with a row for each token."""
    is_plain = analyzer.are_plain(tokens)
    plain = np.flatnonzero(is_plain)
    others = np.flatnonzero(~is_plain)
    counts, runs = _count_tokens(tokens.take(plain), _WITHOUT_MARKS)
    entries = counts.tocoo()
    kept = np.flatnonzero(analyzer.keeps(runs)[entries.col])
    kept = kept.repeat(entries.data[kept].astype(int))
    plain_owners = plain[entries.row[kept]]
    plain_words = runs.take(entries.col[kept]).cast(pa.string())

    as_bytes = tokens.take(others).view(pa.large_binary()).to_pylist()
    owners, words = _flattened(list(map(analyzer.words_of_tokens.__getitem__, as_bytes)))
    return _counted(np.concatenate([plain_owners, others[owners]]), pa.concat_arrays([plain_words, words]), len(tokens))


def _of_lists(lists: Sequence[Sequence[str]]) -> Bag:
    return _counted(*_flattened(lists), len(lists))


def _flattened(lists: Sequence[Sequence[str]]) -> tuple[np.ndarray, pa.StringArray]:
    """Return all the lists' words, each with the place of its list."""
    owners = np.arange(len(lists)).repeat(np.fromiter(map(len, lists), np.int64, len(lists)))
    return owners, arrow.to_arrow(list(chain.from_iterable(lists))).cast(pa.string())


def _counted(owners: np.ndarray, words: pa.StringArray, size: int) -> Bag:
    distinct = words.dictionary_encode()
    entries = np.ones(len(words), np.float32), (owners, distinct.indices.to_numpy())
    return Bag(csr_matrix(entries, (size, len(distinct.dictionary))), distinct.dictionary)


def _product(tokens: csr_matrix, words_of_tokens: Bag) -> Bag:
    return Bag(tokens @ words_of_tokens.counts, words_of_tokens.terms)
