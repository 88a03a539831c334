"""Finding the signatures, footers and quoted replies that recur word for word, and taking them out of the texts.

A text is cut into segments, which are its lines and their sentences. A run of segments that recur in many different
texts is boilerplate if it is long, or if it stands on lines of its own at the text's end, as a signature does.
"""

from collections import Counter
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

# A segment recurs if it is in this many different texts, and in this share of them.
_FEWEST_TEXTS = 5
_LEAST_SHARE_OF_TEXTS = 0.002
# People seldom write this many words alike by chance.
_WORDS_OF_A_LONG_RUN = 12
_SHORTEST_WORD = 3
# A text with fewer characters of its own is a repeated message, such as a retweet, and not one with a footer.
_FEWEST_OWN_CHARACTERS = 25
_ENDS_OF_SEGMENTS = ("\n", ". ", "! ", "? ", "。")
_CUT = "\x00\x1e"
_MARGINS = " \t\r\n\u00a0>"


class Stripped(NamedTuple):
    """Some texts without their boilerplate. ``removed`` has each run that was taken out, with its number of texts."""

    texts: pa.Array
    removed: Counter[str]
    num_changed: int


def strip_boilerplate(texts: pa.Array) -> Stripped:
    encoded = pc.dictionary_encode(texts.cast(pa.large_string()))
    distinct = encoded.dictionary
    segments = _segments(distinct)
    owners = pc.list_parent_indices(segments).to_numpy()
    keys = pc.dictionary_encode(pc.utf8_trim(segments.flatten(), _MARGINS))
    recurs = _recurring(keys, owners, len(distinct))
    is_blank = pc.equal(keys.dictionary, "").take(keys.indices).to_numpy(zero_copy_only=False)

    uses = np.bincount(encoded.indices.drop_null().to_numpy(), minlength=len(distinct))
    offsets = segments.offsets.to_numpy()
    removed: Counter[str] = Counter()
    changed = {}
    for text in _suspects(keys, owners, recurs, is_blank).tolist():
        part = slice(offsets[text], offsets[text + 1])
        kept, runs = _without_runs(segments[text].as_py(), recurs[part], is_blank[part])
        if runs:
            changed[text] = kept
            removed.update(dict.fromkeys(runs, int(uses[text])))
    if len(changed) < _FEWEST_TEXTS:
        return Stripped(texts, Counter(), 0)

    is_changed = np.isin(np.arange(len(distinct)), list(changed))
    distinct = pc.replace_with_mask(distinct, pa.array(is_changed), pa.array(changed.values(), pa.large_string()))
    return Stripped(distinct.take(encoded.indices).cast(texts.type), removed, int(uses[is_changed].sum()))


def _segments(texts: pa.Array) -> pa.Array:
    """Return a list for each text, which joins to the text again."""
    for end in _ENDS_OF_SEGMENTS:
        texts = pc.replace_substring(texts, end, end + _CUT)
    return pc.split_pattern(texts, _CUT)


def _recurring(keys: pa.DictionaryArray, owners: np.ndarray, num_texts: int) -> np.ndarray:
    """Return which segments recur beside other text. ``owners`` has each one's text."""
    numbers = keys.indices.to_numpy().astype(np.int64)
    lengths = pc.binary_length(keys.dictionary).to_numpy()
    least = max(_FEWEST_TEXTS, _LEAST_SHARE_OF_TEXTS * num_texts)

    candidates = np.flatnonzero(((np.bincount(numbers, minlength=len(lengths)) >= least) & (lengths > 0))[numbers])
    segment_of_pair, text_of_pair = np.divmod(
        np.unique(numbers[candidates] * num_texts + owners[candidates]), num_texts
    )
    texts_with = np.bincount(segment_of_pair, minlength=len(lengths))
    recurs = texts_with >= least

    is_link = pc.starts_with(keys.dictionary, "http").to_numpy(zero_copy_only=False)
    own_characters = np.bincount(owners, (lengths * ~recurs * ~is_link)[numbers], num_texts)
    is_message = own_characters[text_of_pair] < _FEWEST_OWN_CHARACTERS
    messages_with = np.bincount(segment_of_pair, is_message, len(lengths))
    return np.asarray((recurs & (2 * messages_with < texts_with))[numbers])


def _suspects(keys: pa.DictionaryArray, owners: np.ndarray, recurs: np.ndarray, is_blank: np.ndarray) -> np.ndarray:
    """Return the texts that are worth a closer look: those with a run that may be long, or that ends them."""
    lengths = pc.binary_length(keys.dictionary).to_numpy()[keys.indices.to_numpy()][~is_blank]
    owners = owners[~is_blank]
    recurs = recurs[~is_blank]
    is_last = np.diff(owners, append=-1) != 0
    runs = np.cumsum(~recurs)
    may_be_long = np.bincount(runs, lengths * recurs)[runs] >= _SHORTEST_WORD * _WORDS_OF_A_LONG_RUN
    return np.unique(owners[recurs & (is_last | may_be_long)])


def _without_runs(segments: list[str], recurs: np.ndarray, is_blank: np.ndarray) -> tuple[str, list[str]]:
    """Return what is left of one text, and the runs that were taken out. Blank lines do not break a run."""
    kept = ""
    runs = []
    for is_run, group in groupby(range(len(segments)), (recurs | is_blank).__getitem__):
        places = list(group)
        text = "".join(segments[place] for place in places)
        words = text.replace(">", " ").split()
        is_last = places[-1] == len(segments) - 1
        if is_run and words and (len(words) >= _WORDS_OF_A_LONG_RUN or (is_last and _is_signature(kept, text))):
            runs.append(" ".join(words))
            kept += "\n"
        else:
            kept += text
    return kept.strip(), runs


def _is_signature(before: str, run: str) -> bool:
    """A last line that begins in lower case or with a digit is only the end of a sentence that was wrapped."""
    margin = run[: len(run) - len(run.lstrip())]
    begins_a_line = before.endswith("\n") or "\n" in margin
    first = run.lstrip()[0]
    return bool(before.strip()) and begins_a_line and not (first.islower() or first.isdigit())
