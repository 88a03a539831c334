"""Choosing the data settings that the user has left open: the text, the id, passages and embeddings."""

from itertools import islice, pairwise
from statistics import median
from typing import Any

import pyarrow as pa

from ldta_lightning.common.errors import LDTAError, first_few, silencing_warnings, warn
from ldta_lightning.data import arrow
from ldta_lightning.data.columns import ids
from ldta_lightning.data.columns.mapping import SeveralTexts
from ldta_lightning.data.corpus.pipeline import Pipeline
from ldta_lightning.data.data_source import DataSource
from ldta_lightning.data.embedding import encoders
from ldta_lightning.data.embedding.passages import as_text
from ldta_lightning.data.readers.base import Table
from ldta_lightning.data.readers.sources import KeptSource
from ldta_lightning.study.console import tell_choice
from ldta_lightning.study.roles.text import TOKEN, choose_text, likeliest_id, profile_of
from ldta_lightning.topic_model import TopicModel

# Texts are cut into passages if they usually have this many words.
LONG_TEXT_WORDS = 400
LONG_TEXT_WORDS_IN_SMALL_CORPUS = 250
SMALL_CORPUS_DOCUMENTS = 500
# Embeddings gain much on texts shorter than this, and little on longer ones, where they also take longest.
SHORT_TEXT_WORDS = 200
# In prose about half of the neighbouring words are in alphabetical order.
_SORTED_PAIRS_IN_A_BAG = 0.9
_BLOCKS_LOOKED_AT = 2
SCREENING = {"skip_stock_replies": True, "strip_boilerplate": True, "skip_copies": True}
"""A data module leaves these off, and a study turns them on."""
_REMEMBERED_SETTINGS = ("passages", "questions", "where", "ignore_order", *SCREENING)


class Reader:
    """Opens one source under several settings, and reads its file only once."""

    def __init__(self, source: Any) -> None:
        self._source = source
        self._kept = KeptSource()

    def open(self, settings: dict[str, Any]) -> DataSource:
        data = DataSource(self._source, **settings)
        data.open_with(self._kept)
        return data


def choose_data_settings(reader: Reader, given: dict[str, Any]) -> tuple[dict[str, Any], DataSource]:
    """Return the settings for a new fit, and the source as they read it. Each choice is printed."""
    settings = dict(given)
    with silencing_warnings():
        uncut, doubt = _choose_text_and_id(reader, settings)
        size = uncut.open().size or sum(len(block.numbers) for block in uncut.open().read([]))
        length = _usual_length(uncut, size)
    if doubt is not None:
        warn(doubt)
    if uncut.has_text() and uncut.open().encoded is None and not uncut.is_streamed():
        settings = SCREENING | settings
    if not uncut.open().mapping.image and not uncut.is_streamed():
        settings.setdefault("ignore_order", True)

    is_long = length >= (LONG_TEXT_WORDS_IN_SMALL_CORPUS if size < SMALL_CORPUS_DOCUMENTS else LONG_TEXT_WORDS)
    # The user's vectors are of whole rows, so the rows must stay whole.
    may_cut = "passages" not in given and given.get("embeddings") is None and uncut.open().has_uncut_text
    if is_long and may_cut:
        settings["passages"] = True

    data = reader.open(settings)
    text_columns = data.pipeline().open().mapping.text
    if text_columns:
        tell_choice("Text", ", ".join(map(repr, text_columns)), "questions" if "questions" in given else "text_column")
    tell_choice("Id", _described_id(data.pipeline()), "id_column")
    if not text_columns:
        return settings, data

    texts = "long texts" if length >= LONG_TEXT_WORDS else f"texts of about {length:,.0f} words"
    if settings.get("passages"):
        treatment = "cut into passages"
    else:
        treatment = "read whole"
    tell_choice("Passages", f"{texts} are {treatment}", "passages")
    if "embedding_model" not in given and "embeddings" not in given:
        settings["embedding_model"], reason = _choose_embeddings(data, length, size)
        tell_choice("Embeddings", reason, "embedding_model")
        if settings["embedding_model"]:
            data = reader.open(settings)
    return settings, data


def remember_reading(model: TopicModel, settings: dict[str, Any]) -> None:
    model.record.reading = {name: settings[name] for name in _REMEMBERED_SETTINGS if settings.get(name) is not None}


def remembered_reading(model: TopicModel, given: dict[str, Any]) -> dict[str, Any]:
    """Return the data settings under which a later file is comparable with the model's own documents.

    Those that are ``given`` go first.
    """
    stored = model.record.origin | model.record.reading
    settings = {name: stored[name] for name in _REMEMBERED_SETTINGS if name in stored}
    if given.get("text_column"):
        settings.pop("questions", None)
    return settings | given


def joins_copies(model: TopicModel, given: dict[str, Any]) -> bool:
    """Copies count as one piece of evidence, unless the user has turned that off for this study or the model's own."""
    return bool((model.record.reading | given).get("skip_copies", True))


def _choose_text_and_id(reader: Reader, settings: dict[str, Any]) -> tuple[Pipeline, str | None]:
    """Add them to the settings where they have to be guessed. Return the source as it is written, and any doubt."""

    def opened() -> Pipeline:
        pipeline = reader.open(settings).pipeline().as_written()
        pipeline.open()
        return pipeline

    doubt = None
    try:
        uncut = opened()
    except SeveralTexts as error:
        settings["text_column"], doubt = _likeliest_text(error.table, error.columns)
        if not settings["text_column"]:
            raise LDTAError(f"{doubt} To use one of them all the same, set text_column.") from error
        uncut = opened()
    else:
        source = uncut.open()
        is_guessed = not (source.settings.mapping.content() or source.table.text or source.encoded or uncut.given)
        if is_guessed and source.mapping.text:
            others = source.mapping.metadata_columns()
            chosen, doubt = _likeliest_text(source.table, [name for name in source.table.columns if name not in others])
            if doubt is None and [chosen] != list(source.mapping.text):
                settings["text_column"] = chosen
                uncut = opened()

    if "id_column" not in settings and uncut.id_column() is None:
        id_column = likeliest_id(uncut)
        if id_column:
            settings["id_column"] = id_column
    return uncut, doubt


def _likeliest_text(table: Table, columns: list[str]) -> tuple[str | list[str], str | None]:
    """Return ``text_column``, which may be empty. If it is not free text, also say what each column has instead."""
    blocks = list(islice(table.blocks([name for name in columns if name not in table.media]), _BLOCKS_LOOKED_AT))
    cells = arrow.concatenate(blocks, columns if table.untyped else ())
    profiles = {field.name: profile_of(cells[field.name]) for field in cells.schema if _holds_strings(field.type)}
    chosen = choose_text(profiles)
    if not chosen:
        kinds = first_few([f"{name!r} {profile.kind}" for name, profile in profiles.items()], 8)
        varied = [name for name, profile in profiles.items() if profile.variety]
        best = max(varied, key=lambda name: profiles[name].variety, default="")
        return (
            best,
            f"{table.name} has no free text, so its topics would mean little: {kinds or 'it has only numbers'}.",
        )
    if len(chosen) == 1:
        return chosen[0], None
    return chosen, None


def _holds_strings(kind: pa.DataType) -> bool:
    return arrow.is_string(kind.value_type if arrow.is_list(kind) else kind)


def _described_id(data: Pipeline) -> str:
    name = data.as_written().id_column()
    if name is None:
        return "the row's number"
    if ids.is_unnamed(name):
        return "the saved index"
    return repr(name)


def _usual_length(data: Pipeline, size: int) -> float:
    """Return the median number of words in the texts. The sample has only their beginnings."""
    if not data.has_text():
        return 0
    texts = data.sample() if size >= SMALL_CORPUS_DOCUMENTS else islice(data.contents(None), size)
    return median([len(TOKEN.findall(text) if isinstance(text, str) else text) for text in texts if text] or [0])


def _are_bags_of_words(data: Pipeline) -> bool:
    """Return whether the words of the texts are sorted, so that there are no sentences for an encoder to read."""
    pairs = [first <= second for text in data.sample() for first, second in pairwise(as_text(text).split()[:50])]
    return sum(pairs) > _SORTED_PAIRS_IN_A_BAG * len(pairs)


def _choose_embeddings(data: DataSource, length: float, size: int) -> tuple[str | bool, str]:
    """Return ``embedding_model``, and the reason."""
    languages = data.languages
    if not languages:
        return False, "none, since the text is not prose in a known language"
    if _are_bags_of_words(data.pipeline()):
        return False, "none, since the words of the texts are sorted"
    if length >= SHORT_TEXT_WORDS and len(languages) == 1:
        return False, "none, since they add little to texts of this length"
    if not encoders.is_installed():
        return False, "none; they would help, but need the extra [embeddings]"
    try:
        encoder = encoders.choose(encoders.AUTO, lambda: languages)
        encoder.embed(["a probe"])
    except LDTAError:
        return False, "none; they would help, but the encoder could not be downloaded or loaded"

    reason = f"by {encoder}, since the texts are {'short' if len(languages) == 1 else 'in several languages'}"
    budget = data.pipeline().embedding.budget
    if budget is not None and length * size > budget:
        reason += "; a sample of them is embedded, and words carry the rest"
    return encoders.AUTO, reason
