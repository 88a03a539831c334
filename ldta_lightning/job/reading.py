"""The choices of how to read a source that the user has left open: its text, id, passages, embeddings and clusters."""

import re
from collections.abc import Callable
from itertools import islice
from statistics import median
from typing import Any

import numpy as np

from ldta_lightning.common.errors import LDTAError, silencing_warnings
from ldta_lightning.data.columns import categories, ids
from ldta_lightning.data.columns.mapping import SeveralTexts
from ldta_lightning.data.corpus.pipeline import Pipeline
from ldta_lightning.data.data_source import DataSource
from ldta_lightning.data.embedding import encoders
from ldta_lightning.report.columns import words_of

Tell = Callable[[str, str, str], None]
"""It prints a choice: what it is of, what was chosen, and the setting that changes it."""
_TOKEN = re.compile("[\u0e00-\u0e7f]{1,4}|[\u3040-\u30ff\u3400-\u9fff]{1,2}|\\S+")
_ROWS = 2000
_ANSWERS = re.compile(r".*\b(reply|replies|agent|developer|owner|admin)\b.*")
_TITLES = re.compile(r"(.* )?(title|headline|subject)")
_IDS = re.compile(r"(.* )?(id|uuid|key)")
_CLUSTERS = re.compile(
    r"(donor|patient|participant|respondent|individual|mouse|sample|speech|interview|author|user|speaker)"
    r"( ?(id|name))?|subject id"
)
_LONG, _LONG_IF_FEW, _FEW = 400, 250, 500
"""Texts are cut if their usual length in words is the first, or the second where there are fewer than the third."""
_SHORT = 200
"""Embeddings gain much on texts shorter than this, and little on longer ones, where they also take longest."""
_MOST_EMBEDDED = 2_000_000
"""This many words take a few minutes to embed on two cores. More are embedded unasked only in several languages."""
_FEWEST_CLUSTERS = 4


def settle(source: Any, given: dict[str, Any], tell: Tell) -> tuple[dict[str, Any], DataSource]:
    """Return the settings for a new fit, and the source as they read it."""
    settings = dict(given)
    with silencing_warnings():
        try:
            first = _opened(source, settings)
        except SeveralTexts as error:
            settings["text_column"] = _likeliest_text(error)
            first = _opened(source, settings)
        if "id_column" not in given and first.id_column() is None and (name := _likely_id(first)):
            settings["id_column"] = name
        length, size = _usual_length(first), first.open().size
        if size is None:
            size = sum(len(block.numbers) for block in first.open().read([]))
    if "passages" not in given and length >= (_LONG_IF_FEW if size < _FEW else _LONG) and first.open().has_uncut_text:
        settings["passages"] = True

    data = DataSource(source, **settings)
    opened = data.pipeline().open()
    if opened.mapping.text:
        tell("Text", ", ".join(map(repr, opened.mapping.text)), "text_column")
    identifier = data.pipeline().uncut().id_column() if settings.get("passages") else data.id_column
    tell(
        "Id",
        "the row's number"
        if identifier is None
        else "the saved index"
        if ids.is_unnamed(identifier)
        else repr(identifier),
        "id_column",
    )
    if opened.mapping.text:
        size_of_texts = "long texts" if length >= _LONG else f"texts of about {length:,.0f} words"
        tell(
            "Passages",
            f"{size_of_texts} are {'cut into passages' if settings.get('passages') else 'read whole'}",
            "passages",
        )
        if not {"embedding_model", "embeddings"} & set(given):
            settings["embedding_model"], reason = _embeddings(data, length, size)
            tell("Embeddings", reason, "embedding_model")
            data = DataSource(source, **settings) if settings["embedding_model"] else data
    return settings, data


def _opened(source: Any, settings: dict[str, Any]) -> Pipeline:
    pipeline = DataSource(source, **{name: settings[name] for name in settings.keys() - {"passages"}}).pipeline()
    pipeline.open()
    return pipeline


def _likeliest_text(error: SeveralTexts) -> str | list[str]:
    """Choose the column with the most different runs of three words, which names, labels and stock replies lack.

    A title goes in front of it.
    """
    block = next(error.table.blocks(error.columns)).slice(0, _ROWS)

    def variety(name: str) -> tuple[float, int]:
        texts = {
            " ".join(map(str, value)) if isinstance(value, list) else str(value)
            for value in block[name].drop_null().to_pylist()
        }
        tokens = [_TOKEN.findall(text[:2000]) for text in texts]
        runs = len({run for own in tokens for run in zip(own, own[1:], own[2:], strict=False)})
        return runs / (10 if _ANSWERS.fullmatch(words_of(name)) else 1), sum(map(len, tokens))

    scores = {name: variety(name) for name in error.columns}
    best = max(scores, key=scores.__getitem__)
    if not scores[best][0]:
        raise error
    titles = [
        name
        for name in scores
        if name != best and _TITLES.fullmatch(words_of(name)) and scores[name][0] > len(block) / 2
    ]
    return [titles[0], best] if titles else best


def _likely_id(data: Pipeline) -> str | None:
    names = [name for name in data.open().columns if _IDS.fullmatch(words_of(name))]
    return ids.choose(names, lambda name: data.columns().read([name])[name], "", False)


def _usual_length(data: Pipeline) -> float:
    """Return the median number of words in the texts. The sample has only their beginnings."""
    if not data.has_text():
        return 0
    texts = data.sample() if (data.open().size or _FEW) >= _FEW else islice(data.contents(None), _FEW)
    return median([len(_TOKEN.findall(text) if isinstance(text, str) else text) for text in texts if text] or [0])


def _embeddings(data: DataSource, length: float, size: int) -> tuple[str | bool, str]:
    """Return ``embedding_model``, and the reason."""
    languages = data.languages
    if not languages:
        return False, "none, since the text is not prose in a known language"
    if length >= _SHORT and len(languages) == 1:
        return False, "none, since they add little to texts of this length"
    if length * size > _MOST_EMBEDDED and len(languages) == 1:
        return False, f"none; they would help, but {length * size / 1e6:.0f} million words take long to embed"
    try:
        encoder = encoders.choose(encoders.AUTO, lambda: languages) if encoders.is_installed() else None
        if encoder is not None:
            encoder.embed(["a probe"])
    except LDTAError:
        return False, "none; they would help, but the encoder could not be downloaded or loaded"
    if encoder is None:
        return False, "none; they would help, but need the extra [embeddings]"
    return (
        encoders.AUTO,
        f"by {encoder}, since the texts are {'short' if len(languages) == 1 else 'in several languages'}",
    )


def likely_cluster(data: Pipeline) -> str | None:
    """Return a column that names who or what several rows come from, such as a donor. Those are not independent."""
    for name in (name for name in data.open().columns if _CLUSTERS.fullmatch(words_of(name))):
        labels, places = categories.labels(data.columns().read([name])[name])
        sizes = np.bincount(places[places >= 0])
        if _FEWEST_CLUSTERS <= len(labels) <= len(places) / 1.5 and sizes.max() < len(places) / 2 < sizes.sum():
            return name
    return None
