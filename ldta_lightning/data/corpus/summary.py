"""What was read from a source, in words."""

import os

import numpy as np

from ldta_lightning.common.errors import first_few
from ldta_lightning.data.columns.ids import is_unnamed
from ldta_lightning.data.corpus.pipeline import Pipeline
from ldta_lightning.data.corpus.source import Source
from ldta_lightning.data.readers.splits import SPLITS
from ldta_lightning.data.text import stop_words
from ldta_lightning.data.text.segmenting import PAIRS

_SMALL_CORPUS_TEXTS = 500
_LONG_TEXT_WORDS = 500


def one_line(data: Pipeline, with_folders: bool = True, with_screening: bool = True) -> str:
    """What is put on a page to share names the source without the user's folders."""
    source = data.open()
    rows = _rows(data)
    identifier = data.id_column()
    if with_folders:
        name = source.name
    else:
        name = os.path.basename(source.name)
    if identifier is None:
        ids = "no id"
    elif is_unnamed(identifier):
        ids = "id from the saved index"
    else:
        ids = f"id {identifier!r}"
    parts = [rows, _contents(source), ids, f"{len(data.learn().words):,} words"]
    return " ".join([f"Read {name}: {', '.join(parts)}.", *findings(data, with_screening)])


def findings(data: Pipeline, with_screening: bool = True) -> list[str]:
    """Return a sentence each on the language, the metadata, the embeddings and what is left out."""
    reading = _how_text_is_read(data)
    joined = data.open().joined
    sentences = [f"The text is {reading}." if reading else None, joined and joined.summary, _how_it_is_embedded(data)]
    screening = data.open().screening
    if with_screening and screening is not None:
        sentences += screening.sentences()
    return [sentence for sentence in sentences if isinstance(sentence, str)]


def _how_it_is_embedded(data: Pipeline) -> str | None:
    """This does not itself embed anything."""
    if "vectorizer" not in data.stages or data.embedding.model is False:
        return None
    landmarks = data.vectorizer().landmarks
    if not landmarks:
        return None
    if data.embedding.vectors is not None or landmarks.encoder is None:
        origin = "your own"
    else:
        origin = f"by {landmarks.encoder}"
    sentence = f"Embeddings are {origin}, at {len(landmarks):,} landmarks."
    if landmarks.share < 1:
        sentence += f" To stay within embedding_budget, the fit embeds {landmarks.share:.0%} of the documents"
        sentence += ", and words carry the rest."
    return sentence


def advice_on_length(data: Pipeline) -> str | None:
    """Return a suggestion to use passages, if the corpus is a few long texts."""
    if data.is_streamed() or not data.has_text() or data.open().document_column is not None:
        return None
    size = len(data.encode().splits)
    tokens = data.encode().tokens
    if size >= _SMALL_CORPUS_TEXTS or tokens <= _LONG_TEXT_WORDS * size:
        return None
    return (
        f"the corpus is {size:,} long texts, of {tokens / size:,.0f} counted words on average. Topics are found from "
        "the words that occur together, so they will be vague. Set passages=True to cut the texts into passages."
    )


def _how_text_is_read(data: Pipeline) -> str | None:
    """Return its languages, and how those without spaces are cut; or None if none was looked for or named."""
    analyzer = data.learn().analyzer
    if not analyzer.languages:
        has_looked = data.given is None and stop_words.parse(data.recipe.text.stop_words).is_auto
        if has_looked and data.open().has_uncut_text:
            return "in no language that has stop words"
        return None
    methods = dict(analyzer.segmenters)
    parts = []
    for code in analyzer.languages:
        name = stop_words.NAMES.get(code, code)
        method = methods.get(name.lower())
        if method is None:
            parts.append(name)
        elif method == PAIRS:
            parts.append(f"{name} (as pairs of characters; the extra [{name.lower()}] finds words)")
        else:
            parts.append(f"{name} (cut by {method})")
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def unit_of(data: Pipeline) -> str:
    """Return what the documents are: rows, passages or answers."""
    if data.open().document_column is None:
        return "rows"
    if data.settings.has_questions and not data.settings.passages:
        return "answers"
    return "passages"


def _rows(data: Pipeline) -> str:
    column = data.open().document_column
    unit = unit_of(data)
    if data.is_streamed():
        if data.training_size is None:
            return "a stream"
        return f"a stream of {data.training_size:,} training {unit}"
    sizes = np.bincount(data.encode().splits, minlength=len(SPLITS))
    if column is not None:
        wholes = "rows" if data.settings.has_questions else "texts"
        unit += f" of {len(data.columns().read([column])[column].unique()):,} {wholes}"
    names = SPLITS if data.open().screening is None else SPLITS[:-1]  # What is left out has sentences of its own.
    splits = [f"{size:,} {name}" for name, size in zip(names, sizes, strict=False) if size]
    return f"{sizes.sum():,} {unit}" + (f" ({', '.join(splits)})" if len(splits) > 1 else "")


def _contents(source: Source) -> str:
    if source.mapping.word is not None:
        return f"counts of {source.mapping.word!r}"
    if source.counts is not None or source.encoded is not None:
        return "counts"
    if source.mapping.image:
        return f"images from {source.mapping.image!r}"
    return f"text from {first_few(list(map(repr, source.mapping.text)))}"
