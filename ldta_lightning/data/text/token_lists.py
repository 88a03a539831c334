"""Telling lists of tokens from lists of sentences, and from a table's rows."""

from collections.abc import Container, Sequence

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data.text.segmenting import script_of

_WORDS_OF_A_SENTENCE = 4
_CHARACTERS_OF_A_SENTENCE = 10
"""A sentence in a script without spaces has at least this many characters."""
_SAMPLE_SIZE = 200


def are_sentences(documents: Sequence[object], known: Container[str] = ()) -> bool:
    """Return whether the lists among some documents hold text that has not been cut. What a model knows is a token."""

    def words_in(item: object) -> int:
        if not isinstance(item, str) or item in known:
            return 1
        is_unspaced = len(item) >= _CHARACTERS_OF_A_SENTENCE and script_of(item[:100]) in ("chinese", "japanese")
        if is_unspaced:
            return _WORDS_OF_A_SENTENCE
        return len(item.split(None, _WORDS_OF_A_SENTENCE))

    lists = [
        document for document in documents if hasattr(document, "__len__") and not isinstance(document, str | dict)
    ]
    lengths = [[words_in(item) for item in items[:_SAMPLE_SIZE]] for items in lists[:_SAMPLE_SIZE] if len(items)]  # type: ignore[index, arg-type]
    sizes = [size for row in lengths for size in row]
    if 3 * sum(size >= _WORDS_OF_A_SENTENCE for size in sizes) > 2 * len(sizes):
        return True
    if len({len(row) for row in lengths}) != 1:
        return 2 * sum(size >= _WORDS_OF_A_SENTENCE for size in sizes) > len(sizes)
    columns = list(zip(*lengths, strict=True))
    if len(columns) == 1:
        return 2 * sum(size > 1 for size in sizes) > len(sizes)
    if any(2 * sum(size >= _WORDS_OF_A_SENTENCE for size in column) > len(column) for column in columns):
        raise LDTAError(
            f"each document is a list of {len(columns)} items, of which one is a sentence: these are a table's rows, "
            "such as (id, text), and not tokens. Give the texts alone, or a table with named columns."
        )
    return False
