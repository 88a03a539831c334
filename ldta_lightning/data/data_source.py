"""A source with its settings, and all that can be asked of it. ``LDTADataModule`` adds the loaders for a Trainer."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from ldta_lightning.common.errors import LDTAError, check_choice, check_number
from ldta_lightning.common.files import is_url
from ldta_lightning.common.internal import HidesInternals
from ldta_lightning.data.cache import Cache
from ldta_lightning.data.columns.conditions import checked_conditions
from ldta_lightning.data.columns.date_text import check_date_format
from ldta_lightning.data.columns.labels import LABELS
from ldta_lightning.data.columns.mapping import ColumnMapping
from ldta_lightning.data.corpus import export, labelling
from ldta_lightning.data.corpus.encoding import Filter
from ldta_lightning.data.corpus.learning import Recipe
from ldta_lightning.data.corpus.origin import origin_of
from ldta_lightning.data.corpus.pipeline import Pipeline
from ldta_lightning.data.corpus.screening import Screen
from ldta_lightning.data.corpus.source import RowSettings
from ldta_lightning.data.corpus.vectorizer import Vectorizer
from ldta_lightning.data.embedding.settings import DEFAULT_BUDGET, Embedding
from ldta_lightning.data.readers.base import USER_OPTIONS, Options
from ldta_lightning.data.readers.files import FORMATS
from ldta_lightning.data.readers.objects import settled
from ldta_lightning.data.readers.sources import Opener
from ldta_lightning.data.readers.splits import SPLITS
from ldta_lightning.data.text.passages import DEFAULT_LENGTH
from ldta_lightning.data.text.settings import TextSettings
from ldta_lightning.data.text.tokenizers import Imported, vouch_for
from ldta_lightning.data.text.vocabulary import Limits, read_vocabulary

_SHORTEST_PASSAGE = 5
_LOWEST_VALUES = {
    "batch_size": 1,
    "max_words": 1,
    "visual_words": 1,
    "embedding_budget": 1,
    "min_length": 0,
    "header_row": 0,
    "skip_rows": 0,
    "seed": 0,
    "min_document_words": 0,
    "max_document_words": 0,
    "min_df": 0,
    "max_df": 0,
}


class DataSource(metaclass=HidesInternals):
    """Read documents from a source, and serve them as batches of word counts.

    Under a Trainer whose model is already fitted, the model's own vocabulary and text settings are used. That
    changes nothing here: ``vocabulary``, ``dataset`` and the rest always follow from the arguments alone.
    The source is read when one of those is first used, or by ``setup``.

    Args:
        source: A hub id, file, folder, URL, ``datasets`` object, data frame, Arrow table, AnnData object, gensim
            corpus, list of strings or token lists, or count matrix.
        text_column: The column with the text, or several to join. By default the one named text, or the only one. A
            nested one has a dotted name.
        label_column: The column with a label for each document; or with several, as a list, a row of zeros and ones, or
            text such as "price; service". Or a list of columns that each have 1 for one label. A blank is unlabelled.
        batch_size: The number of documents in a step, on each rank. By default it is 8192 for a topic model, 64 for a
            classifier and 256 for any other module.
        val_fraction: The share of the training rows to validate on instead. Default: ``0.0``.
        id_column: The column to carry through predict. By default the first of a format's own id, a column named id,
            barcode or doc_id, and a saved index whose values are unique.
        split_column: A column that says train, val or test for each row.
        image_column: The column with images or their paths.
        embedding_column: A column with a vector for each row, for a classifier.
        embedding_model: Let the topics use the texts' meaning too, by a sentence encoder: "auto" for a small one that
            suits the corpus's languages, the name or folder of a sentence-transformers model, or an object with
            ``encode``. This needs the extra [embeddings]. False makes a model that has one read the words alone.
        embeddings: Your own vectors for the same purpose: an array or a .npy file with a row for each document, or the
            name of a column. If both are given, ``embedding_model`` is kept for new texts.
        embedding_budget: A fit embeds about this many words at most, by a sample of the documents. None embeds all.
            Default: ``1500000``.
        word_column: The column with the word or item, in a long table that has a row for each word of each document.
        count_column: The column of such a table with the number of uses. By default each row counts once.
        metadata: Further columns: a data frame, a dict of lists or a file. Its rows are matched with the documents by a
            column or index that holds their ids, and by position only if there is none.
        metadata_key: The name of that column.
        passages: Cut each text into passages, at paragraphs and sentences: True for about 150 words, or their length.
            Each is a row, with its text's columns and ``document``, the text's id.
        questions: Several text columns, in the place of ``text_column``. Each answer is a row, with its row's columns,
            ``question``, and ``document``, the row's id.
        where: A condition such as "channel=web" or "date>=2024-03", or a list of which all must hold. The other rows
            keep their places, but are read as empty and are not trained on.
        skip_stock_replies: Treat empty texts and replies such as "No comment" in the same way.
        strip_boilerplate: Take out the signatures, footers and quoted replies that recur word for word.
        skip_copies: Do not train on a row that equals an earlier one in every column.
        ignore_order: Sample and shuffle the rows by what they hold, so that their order does not change a fit. By
            default this and the three before it are off, except in ``analyze``.
        date_format: A ``strftime`` form, such as "%d/%m/%Y", for dates that could be read in two ways.
        batch_columns: Columns to carry in each batch, as ``Batch.columns``.
        streaming: Read and encode the source again in each epoch instead of caching it. Default: ``False``.
        vocabulary: The words, as a list, a file with one a line or a gensim Dictionary; for counts, the columns' names.
            A fitted model gives its text settings too.
        min_df: Leave out words in fewer documents than this number, or this share if a float (``no_below`` in gensim).
            By default 5 for text (2 for few or short documents; none for a tiny corpus), and none for counts.
        max_df: Leave out words in more documents than this (``no_above`` in gensim). By default 0.5 for text, and none
            for counts.
        max_words: Keep only this many words, those in the most documents (``max_features`` in scikit-learn).
        min_document_words: Do not train or score on documents (cells) with fewer distinct words (genes).
            Default: ``0``.
        max_document_words: Do not train or score on documents with more distinct words than this.
        stop_words: "auto" for the lists of the corpus's own languages; a language; a file; None; or a list of words,
            which may begin with "auto" or the names of languages. Default: ``"auto"``.
        clean: Drop markup, links and addresses, keep terms such as il-6 and c++ whole, and find the words of text that
            is written without spaces. Without it, text is cut at everything but letters. Default: ``True``.
        min_length: The shortest word to keep. By default 2, or 1 with a tokenizer.
        lowercase: Fold the case. Default: ``True``.
        keep_numbers: Keep bare numbers too. Default: ``False``.
        normalize: The Unicode normal form, or None. Default: ``"NFKC"``.
        lemmas: Reduce words to their lemmas: True for the corpus's own languages, or a language. Default: ``False``.
        bigrams: Add frequent pairs of neighbours as words, such as neural_network. Default: ``False``.
        tokenizer: A function from a string to its tokens, or its import path. It takes the place of ``clean``.
        visual_words: The size of the codebook for images. Default: ``300``.
        format: The file's format, where its name does not tell.
        encoding: The encoding of text files, where it is neither marked nor UTF-8.
        separator: The separator of a CSV file.
        header_row: The line, from 1, of a table's header; 0 if it has none, when the columns are named 1, 2, ...
        skip_rows: Rows below the header that are no documents. By default those that survey tools mark.
        records: The dotted path to the list of records in a JSON file; "." if each file is one record.
        transpose: Whether counts have a row for each word (gene), and a column for each document (cell).
        sheet: The sheet of a workbook.
        layer: The layer of an AnnData object with the counts: a name, X or raw.
        genome: The genome to take from a 10x file with several.
        subset: The configuration of a Hugging Face dataset.
        split: Read only this split of a dataset or folder, as if it were the whole. For any other source, "test" or
            "val" says that it is held out.
        revision: The branch, tag or commit of a dataset on the hub.
        seed: The seed of the validation split, the order of training and the codebook. Default: ``0``.
        cache_dir: Where encoded corpora are kept. By default under LDTA_CACHE, or the user's cache folder.

    Raises:
        LDTAError: If a setting is out of range. When the source is read, also if it could be read in two ways or
            lacks a column. The message names the setting that decides.

    Example:
        >>> from ldta_lightning import LDTADataModule, examples
        >>> stories = examples.stories()
        >>> data = LDTADataModule(stories, label_column="label", val_fraction=0.1)
        >>> data.classes
        ['farm', 'music', 'oil', 'sport']
    """

    def __init__(
        self,
        source: Any = None,
        text_column: str | list[str] | None = None,
        label_column: str | list[str] | None = None,
        batch_size: int | None = None,
        val_fraction: float = 0.0,
        *,
        id_column: str | None = None,
        split_column: str | None = None,
        image_column: str | None = None,
        embedding_column: str | None = None,
        embedding_model: Any = None,
        embeddings: Any = None,
        embedding_budget: int | None = DEFAULT_BUDGET,
        word_column: str | None = None,
        count_column: str | None = None,
        metadata: Any = None,
        metadata_key: str | None = None,
        passages: bool | int | None = None,
        questions: str | list[str] | None = None,
        where: str | list[str] | None = None,
        skip_stock_replies: bool | None = None,
        strip_boilerplate: bool | None = None,
        skip_copies: bool | None = None,
        ignore_order: bool | None = None,
        date_format: str | None = None,
        batch_columns: str | list[str] | None = None,
        streaming: bool = False,
        vocabulary: Any = None,
        min_df: Any = None,  # Were these typed as numbers, the command line would turn a count of 1 into a share.
        max_df: Any = None,
        max_words: int | None = None,
        min_document_words: int = 0,
        max_document_words: int | None = None,
        stop_words: Any = "auto",
        clean: bool = True,
        min_length: int | None = None,
        lowercase: bool = True,
        keep_numbers: bool = False,
        normalize: str | None = "NFKC",
        lemmas: bool | str = False,
        bigrams: bool = False,
        tokenizer: Any = None,
        visual_words: int = 300,
        format: str | None = None,
        encoding: str | None = None,
        separator: str | None = None,
        header_row: int | None = None,
        skip_rows: int | None = None,
        records: str | None = None,
        transpose: bool | None = None,
        sheet: str | None = None,
        layer: str | None = None,
        genome: str | None = None,
        subset: str | None = None,
        split: str | None = None,
        revision: str | None = None,
        seed: int = 0,
        cache_dir: str | Path | None = None,
    ) -> None:
        arguments = dict(locals())
        super().__init__()
        _check_arguments(arguments)

        indicators = () if isinstance(label_column, str) else _names(label_column)
        mapping = ColumnMapping(
            text=_names(text_column) or tuple(dict.fromkeys(_names(questions))),
            image=image_column,
            id=id_column,
            label=LABELS if indicators else label_column,  # type: ignore[arg-type]
            split=split_column,
            embedding=embedding_column,
            carried=_names(batch_columns),
            word=word_column,
            count_column=count_column,
        )
        given = vectorizer_of(vocabulary)
        if given or vocabulary is None:
            words = None
        else:
            words = read_vocabulary(vocabulary, encoding)
        options = Options(
            **{name: arguments[name] for name in USER_OPTIONS},
            named_columns=(*mapping.text, *mapping.metadata_columns(), *indicators, *_names(word_column)),
            vocabulary=words,
        )
        if split is not None:
            options = options._replace(split=str(split))
        text = TextSettings(
            stop_words=_stop_words(stop_words),
            clean=bool(clean),
            min_length=None if min_length is None else int(min_length),
            lowercase=bool(lowercase),
            keep_numbers=bool(keep_numbers),
            normalize=normalize and str(normalize),
            lemmas=lemmas,
            bigrams=bool(bigrams),
            tokenizer=Imported(tokenizer) if isinstance(tokenizer, str) else tokenizer,
        )
        self.batch_size = batch_size
        self._data = Pipeline(
            source=settled(source),
            metadata=settled(metadata),
            options=options,
            settings=RowSettings(
                mapping,
                val_fraction,
                seed,
                has_text_settings=text != TextSettings(),
                passages=DEFAULT_LENGTH if passages is True else int(passages or 0) or None,
                metadata_key=metadata_key,
                date_format=date_format,
                has_questions=bool(questions),
                ignore_order=bool(ignore_order),
                indicators=indicators,
                screen=Screen(
                    checked_conditions(where), bool(skip_stock_replies), bool(strip_boilerplate), bool(skip_copies)
                ),
            ),
            recipe=Recipe(text, Limits(min_df, max_df, max_words), words, visual_words, seed),
            keep=Filter(min_document_words, max_document_words),
            cache=Cache(Path(cache_dir).expanduser()) if cache_dir else Cache.default(),
            given=given,
            origin=origin_of(arguments),
            embedding=Embedding.of(embedding_model, embeddings, embedding_budget),
        )
        self._for_a_model: Pipeline | None = None
        self._for_keywords: tuple[tuple[str, ...], Pipeline] = (), self._data

    def prepare(self) -> None:
        """Internal: read the source, choose its words, and encode it unless it is streamed."""
        self._data.learn()
        if not self._data.is_streamed():
            self._data.encode()

    @property
    def vocabulary(self) -> list[str]:
        """The words in column order."""
        return list(self._data.learn().words)

    @property
    def languages(self) -> list[str]:
        """The ISO 639-1 codes of the languages that were found or named, the commonest first."""
        return list(self._data.learn().analyzer.languages)

    @property
    def dataset(self) -> Any:
        """The encoded corpus as a memory-mapped ``datasets.Dataset``, which is itself a valid source.

        Each row has ``words``, as places in ``vocabulary``, and their ``counts``, beside the source's other columns.
        """
        return export.as_dataset(self._data)

    @property
    def id_column(self) -> str | None:
        """The name of the column that is carried through ``predict``, if any."""
        return self._data.id_column()

    @property
    def classes(self) -> list[Any]:
        """The labels of the training split, in the order of their numbers."""
        if not self._data.settings.mapping.label:
            return []
        return list(labelling.classes(self._data).names)

    def to_scipy(self, split: str = "train") -> csr_matrix:
        """Return the counts of a split.

        Args:
            split: "train", "val", "test" or "all". Default: ``"train"``.

        Returns:
            Documents by words, in the source's order.

        Example:
            >>> from ldta_lightning import examples
            >>> data = examples.data()
            >>> data.to_scipy("all").shape
            (200, 32)
        """
        data = self._data
        code = _code(split)
        rows = data.rows(code)
        if rows is not None:
            rows = np.sort(rows)
        counts = data.encode().counts
        if rows is None:
            return counts.to_scipy().copy()
        return counts.take(rows).to_scipy()

    def labels(self, split: str = "train") -> list[Any]:
        """Return the labels of a split.

        Args:
            split: "train", "val", "test" or "all". Default: ``"train"``.

        Returns:
            One for each row of ``to_scipy``: None where it is missing, and a tuple where there may be several.

        Example:
            >>> from ldta_lightning import examples
            >>> data = examples.data()
            >>> data.labels("all")[:2]
            ['oil', 'farm']
        """
        if self._data.settings.mapping.label is None:
            raise LDTAError("the data has no labels. Set label_column.")
        return labelling.labels(self._data, _code(split))

    def has_split(self, split: str) -> bool:
        """Check whether a split has any row.

        Args:
            split: "train", "val" or "test".

        Returns:
            True if it has at least one.

        Example:
            >>> from ldta_lightning import examples
            >>> data = examples.data()
            >>> data.has_split("test")
            False
        """
        code = _code(split)
        return code is None or self._data.has(code)

    @property
    def has_token_order(self) -> bool:
        """True for text and token lists; false for counts and images."""
        return self._data.has_text()

    def tokens(self, split: str = "train") -> Iterator[list[str]]:
        """Iterate over the words of a split's documents, for coherence or for other libraries.

        Args:
            split: "train", "val", "test" or "all". Default: ``"train"``.

        Returns:
            Each document's words in their order, before rare and common ones are left out.

        Example:
            >>> from ldta_lightning import LDTADataModule
            >>> next(LDTADataModule(["The price of oil"]).tokens())
            ['price', 'oil']
        """
        return self._data.tokens(_code(split))

    def open_with(self, opener: Opener) -> None:
        """Internal: have the source opened by this function. It must be called before anything is read."""
        self._data.opener = opener

    def pipeline(self, vectorizer: Vectorizer | None = None) -> Pipeline:
        """Internal: return the source as a fitted model reads it, or with None, under its own vocabulary."""
        if vectorizer is None:
            return self._data
        vouch_for(vectorizer.analyzer.tokenizer, self._data.recipe.text.tokenizer)
        if self._for_a_model is None or self._for_a_model.vectorizer() is not vectorizer:
            is_of_keywords = self._for_keywords[1].has_learned(vectorizer)
            if is_of_keywords:
                self._for_a_model = self._for_keywords[1]
            else:
                self._for_a_model = self._data.under(vectorizer)
        return self._for_a_model

    def with_keywords(self, keywords: tuple[str, ...]) -> Pipeline:
        """Internal: return the source as it is read for a new model that must have these words."""
        if keywords and self._for_keywords[0] != keywords:
            self._for_keywords = keywords, self._data.with_keywords(keywords)
        if keywords:
            return self._for_keywords[1]
        return self._data


def _check_arguments(arguments: dict[str, Any]) -> None:
    for name, lowest in _LOWEST_VALUES.items():
        if arguments[name] is not None:
            check_number(name, arguments[name], lowest, whole=name not in ("min_df", "max_df"))
    cache_dir = arguments["cache_dir"]
    if cache_dir and is_url(cache_dir):
        raise LDTAError(f"cache_dir={cache_dir} is a URL, but the cache is mapped into memory. Give a local folder.")
    check_number("val_fraction", arguments["val_fraction"], 0, 0.99)
    check_choice("format", arguments["format"] or "csv", FORMATS)
    check_choice("normalize", arguments["normalize"] or "NFC", ("NFC", "NFKC", "NFD", "NFKD"))
    check_date_format(arguments["date_format"])
    if not isinstance(arguments["passages"], bool | None):
        check_number("passages", arguments["passages"], _SHORTEST_PASSAGE, whole=True)

    has_content_column = arguments["text_column"] or arguments["image_column"]
    is_long_table = arguments["word_column"] is not None
    if arguments["metadata_key"] is not None and arguments["metadata"] is None:
        raise LDTAError("metadata_key names a column of metadata, and none is given.")
    if arguments["count_column"] is not None and not is_long_table:
        raise LDTAError("count_column is for a long table, which needs word_column too.")
    if arguments["questions"] and has_content_column:
        raise LDTAError("questions names the text columns, so there is no text_column or image_column. Leave one out.")
    if is_long_table and (has_content_column or arguments["questions"]):
        raise LDTAError("word_column gives the documents' words, so there is no text or image column. Leave one out.")


def vectorizer_of(holder: object) -> Vectorizer | None:
    """Return the vocabulary and text settings of a data module or a fitted model, or None for anything else."""
    if isinstance(holder, DataSource):
        return holder.pipeline().learn()
    return getattr(holder, "vectorizer", None)


def _stop_words(given: Any) -> str | os.PathLike[str] | tuple[str, ...] | None:
    """A set has no first item, so none of its words can be a language."""
    if isinstance(given, str | os.PathLike | None):
        return given
    if isinstance(given, set | frozenset):
        return ("", *sorted(map(str, given)))
    return tuple(map(str, given))


def _names(columns: str | list[str] | None) -> tuple[str, ...]:
    if isinstance(columns, str):
        return (columns,)
    return tuple(columns or ())


def _code(split: str) -> int | None:
    if split == "validation":
        split = "val"
    check_choice("split", split, ("train", "val", "test", "all"))
    if split == "all":
        return None
    return SPLITS.index(split)
