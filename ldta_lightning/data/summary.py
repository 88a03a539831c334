"""What was read from a source, in words."""

import numpy as np

from ldta_lightning.common.errors import some
from ldta_lightning.data.documents import Documents
from ldta_lightning.data.prepared import Prepared
from ldta_lightning.data.readers.splits import SPLITS


def one_line(data: Prepared) -> str:
    documents = data.documents
    identifier = documents.roles.id
    is_index = identifier == "" or str(identifier).startswith("__index_level_")
    parts = [
        _rows(data),
        _contents(documents),
        "no id" if identifier is None else "id from the saved index" if is_index else f"id {identifier!r}",
        f"{len(data.vectorizer.words):,} words",
    ]
    return f"Read {documents.name}: {', '.join(parts)}."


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
