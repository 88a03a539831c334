"""What was read from a source, in words."""

import os

import numpy as np

from ldta_lightning.common.errors import some
from ldta_lightning.data.corpus.pipeline import Prepared
from ldta_lightning.data.corpus.source import Documents
from ldta_lightning.data.readers.splits import SPLITS
from ldta_lightning.data.text import stop_words
from ldta_lightning.data.text.segmenting import PAIRS


def one_line(data: Prepared, with_folders: bool = True) -> str:
    """What is stored, or put on a page to share, names the source without the user's folders."""
    documents = data.documents
    name = documents.name if with_folders else os.path.basename(documents.name)
    identifier = documents.roles.id
    is_index = identifier == "" or str(identifier).startswith("__index_level_")
    parts = [
        _rows(data),
        _contents(documents),
        "no id" if identifier is None else "id from the saved index" if is_index else f"id {identifier!r}",
        f"{len(data.vectorizer.words):,} words",
    ]
    reading = how_text_is_read(data)
    return f"Read {name}: {', '.join(parts)}." + (f" The text is {reading}." if reading else "")


def how_text_is_read(data: Prepared) -> str | None:
    """Its languages, and how those without spaces are cut. None where no language has been looked for or named."""
    analyzer = data.vectorizer.analyzer
    if not analyzer.languages:
        has_looked = data.given is None and stop_words.parse(data.recipe.text.stop_words).is_auto
        return "in no language that has stop words" if has_looked and data.documents.has_uncut_text else None
    methods, parts = dict(analyzer.segmenters), []
    for code in analyzer.languages:
        name = stop_words.NAMES.get(code, code)
        method = methods.get(name.lower())
        pairs = f"as pairs of characters; the extra [{name.lower()}] finds words"
        parts.append(name if method is None else f"{name} ({pairs if method == PAIRS else f'cut by {method}'})")
    return " and ".join(parts)


def _rows(data: Prepared) -> str:
    if data.streamed:
        return "a stream" if data.training_size is None else f"a stream of {data.training_size:,} training rows"
    sizes = np.bincount(data.corpus.splits, minlength=len(SPLITS))
    splits = [f"{size:,} {name}" for name, size in zip(SPLITS, sizes, strict=True) if size]
    return f"{sizes.sum():,} rows" + (f" ({', '.join(splits)})" if len(splits) > 1 else "")


def _contents(documents: Documents) -> str:
    if documents.counts is not None or documents.encoded is not None:
        return "counts"
    if documents.roles.image:
        return f"images from {documents.roles.image!r}"
    return f"text from {some(list(map(repr, documents.roles.text)))}"
