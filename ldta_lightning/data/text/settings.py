"""The text settings as the user gave them, and the analyzer that they make for a corpus."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from ldta_lightning.common.errors import LDTAError, require, warn
from ldta_lightning.data.text import mojibake, segmenting, stop_words
from ldta_lightning.data.text.analyzer import Analyzer
from ldta_lightning.data.text.languages import find_languages, language_lists, sharing_a_script
from ldta_lightning.data.text.tokenizers import Tokenizer

_SAMPLED_CHARACTERS = 1000
"""This many characters of each document are used to identify its language."""


@dataclass(frozen=True)
class TextSettings:
    """``LDTADataModule`` describes them."""

    stop_words: "stop_words.Setting" = stop_words.AUTO
    clean: bool = True
    min_length: int | None = None
    lowercase: bool = True
    keep_numbers: bool = False
    normalize: str | None = "NFKC"
    lemmas: bool | str = False
    bigrams: bool = False
    tokenizer: Tokenizer | None = None

    def key(self) -> object:
        """Return all that decides the analyzer, apart from the corpus and the tokenizer, for the cache's key."""
        return replace(self, stop_words=None, tokenizer=None), stop_words.parse(self.stop_words), segmenting.installed()

    def analyzer_for(self, sample: Sequence[object]) -> Analyzer:
        """Make an analyzer from some of a corpus's documents. It has no bigrams yet."""
        texts = [document[:_SAMPLED_CHARACTERS] for document in sample if isinstance(document, str)]
        wanted = stop_words.parse(self.stop_words)
        must_find = wanted.is_auto or (self.lemmas is True and not wanted.languages)
        languages = list(wanted.languages)
        if must_find:
            languages += find_languages([mojibake.mended(text) for text in texts])
        languages = list(dict.fromkeys(languages))
        cleans = self.clean and self.tokenizer is None
        mojibake.warn_if_garbled(texts, cleans)
        if wanted.is_auto:
            detected = [code for code in languages if code not in wanted.languages]
        else:
            detected = []
        rivals = sharing_a_script(languages) if detected else []
        # Without a search for languages, Turkish still shows by a letter that hardly any other language has.
        if languages:
            is_turkish = "tr" in languages[:1]
        else:
            is_turkish = 2 * sum("ı" in text for text in texts) > len(texts)
        is_turkish |= "tr" in detected and "tr" not in rivals
        given = self._stop_words(wanted.languages, wanted.words, is_turkish)
        min_length = self.min_length
        if min_length is None:
            min_length = 1 if self.tokenizer else 2
        return Analyzer(
            lowercase=self.lowercase,
            normalize=self.normalize,
            keep_numbers=self.keep_numbers,
            min_length=min_length,
            lemmas=self._lemmas(languages),
            stop_words=given | self._stop_words(code for code in detected if code not in rivals),
            tokenizer=self.tokenizer,
            clean=cleans,
            languages=tuple(languages),
            segmenters=self._segmenters(texts),
            stop_tokens=given,
            language_lists=language_lists(texts, {code: self._stop_words([code]) for code in rivals}),
            dotless_i=is_turkish,
            mends=cleans,
        )

    def keeps_named(self, words: Sequence[str] | None, source: str) -> list[bool] | None:
        """Apply the settings to counts whose columns are these words. None means that no setting concerns them."""
        refused = [name for name in ("lemmas", "bigrams", "tokenizer") if getattr(self, name)]
        if refused:
            raise LDTAError(f"{refused[0]} needs text, and {source} holds counts. Leave it out.")
        wanted = stop_words.parse(self.stop_words)
        if not (wanted.languages or wanted.words or self.min_length):
            return None
        if words is None:
            setting = "min_length" if self.min_length else "stop_words"
            raise LDTAError(f"{setting} needs words with names, and the counts of {source} have none. Set vocabulary.")
        dropped = self._stop_words(wanted.languages, wanted.words)
        return [word.lower() not in dropped and len(word) >= (self.min_length or 0) for word in words]

    def _stop_words(
        self, languages: Iterable[str], words: Iterable[str] = (), dotless_i: bool = False
    ) -> frozenset[str]:
        listed = [*words, *(map(Analyzer(dotless_i=True).lower, words) if dotless_i else ())]
        for code in languages:
            listed += stop_words.of_language(code) + (stop_words.WHEN_CLEANING.get(code, []) if self.clean else [])
        # A stop word is cut as the text is, so that "don't" stops the "don" that the text gives.
        cutter = Analyzer(normalize=self.normalize, keep_numbers=True, clean=self.clean)
        to_cut = [word for word in listed if ("'" in word or not word.isascii()) and not (self.clean and " " in word)]
        return frozenset(word.lower() for word in listed + [part for word in to_cut for part in cutter.words(word)])

    def _lemmas(self, languages: list[str]) -> str | None:
        if not self.lemmas:
            return None
        if isinstance(self.lemmas, str):
            code = stop_words.language_code(self.lemmas)
            if not _has_lemmas(code):
                raise LDTAError(f"lemmas={self.lemmas!r} is not a language that simplemma has.")
            return code
        codes = {code: {"no": "nb", "hr": "hbs"}.get(code, code) for code in languages or ["en"]}
        lacking = [stop_words.NAMES[code] for code, theirs in codes.items() if not _has_lemmas(theirs)]
        if lacking:
            warn(f"there are no lemmas for {' or '.join(lacking)}, whose words stay as they are.")
        return ",".join(filter(_has_lemmas, codes.values())) or None

    def _segmenters(self, texts: list[str]) -> tuple[tuple[str, str], ...]:
        if self.tokenizer is not None:
            return ()
        methods = segmenting.choose(texts)
        if not self.clean and 4 * sum(segmenting.script_of(text) in methods for text in texts) > len(texts):
            warn(
                "the text seems to be written without spaces, so whole phrases would count as words. "
                "Leave clean on, or set tokenizer to a word segmenter for its language."
            )
        if not self.clean:
            return ()
        return tuple(methods.items())


def _has_lemmas(language: str) -> bool:
    simplemma = require("simplemma", "text")
    try:
        simplemma.lemmatize("words", lang=language)
    except ValueError:
        return False
    return True
