"""The text settings as the user gave them, and the analyzer that they make for a corpus."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain

from ldta_lightning.common.errors import LDTAError, require, warn
from ldta_lightning.common.files import PathLike
from ldta_lightning.data.text import stop_words
from ldta_lightning.data.text.analyzer import Analyzer, Document, lacks_spaces
from ldta_lightning.data.tokenizers import Tokenizer


@dataclass(frozen=True)
class TextSettings:
    """``LDTADataModule`` describes them."""

    stop_words: PathLike | tuple[str, ...] | None = "english"
    min_length: int | None = None
    lowercase: bool = True
    keep_numbers: bool = False
    normalize: str | None = "NFKC"
    lemmas: bool | str = False
    bigrams: bool = False
    tokenizer: Tokenizer | None = None

    def key(self) -> "TextSettings":
        """For the cache: with a file's words in the place of its name, and no function."""
        stops = tuple(stop_words.load(self.stop_words)) if stop_words.is_file(self.stop_words) else self.stop_words
        return replace(self, stop_words=stops, tokenizer=None)

    def analyzer_for(self, sample: Callable[[], Sequence[Document]]) -> Analyzer:
        """Without its bigrams yet."""
        lemmas = stop_words.language_code("en" if self.lemmas is True else self.lemmas) if self.lemmas else None
        if lemmas:
            _check_lemmas(lemmas)
        # A stop word is cut as the text is, so that "don't" stops the "don" that the text gives.
        cutter = Analyzer(normalize=self.normalize, keep_numbers=True)
        given = stop_words.load(self.stop_words)
        pieces = [piece for word in given if "'" in word or not word.isascii() for piece in cutter.words(word)]
        analyzer = Analyzer(
            lowercase=self.lowercase,
            normalize=self.normalize,
            keep_numbers=self.keep_numbers,
            min_length=(1 if self.tokenizer else 2) if self.min_length is None else self.min_length,
            lemmas=lemmas,
            stop_words=frozenset(word.lower() for word in given + pieces),
            tokenizer=self.tokenizer,
        )
        if self.tokenizer is None and lacks_spaces(chain.from_iterable(map(analyzer.words, sample()))):
            warn(
                "the text seems to be written without spaces, so whole phrases would count as words. "
                "Set tokenizer to a word segmenter for its language."
            )
        return analyzer


def _check_lemmas(language: str) -> None:
    simplemma = require("simplemma", "text")
    try:
        simplemma.lemmatize("words", lang=language)
    except ValueError as error:
        raise LDTAError(f"lemmas={language!r} is not a language that simplemma has: {error}") from error
