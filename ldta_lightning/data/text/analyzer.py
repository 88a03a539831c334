"""From a string to its words."""

import re
import string
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cache, cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldta_lightning.common.errors import LDTAError, require
from ldta_lightning.common.limits import MAX_CHARACTERS
from ldta_lightning.data.arrow import is_missing
from ldta_lightning.data.text import cleaning, mojibake, segmenting, terms
from ldta_lightning.data.text.terms import PhraseFinder
from ldta_lightning.data.text.tokenizers import Tokenizer, name_of, restore

Document = str | Sequence[Any] | None
_JOINERS = "\u200c\u200d"
_HYPHENS = "\u2010\u2011"
_LONGEST_WORD = 60
"""A word longer than this is neither remembered nor looked up as a lemma."""
_WORD_LISTS = ("stop_words", "bigrams", "stop_tokens", "phrases", "exact_phrases")
LANGUAGE_SAMPLE = 400
"""The number of characters from which a document's language is identified."""


class Language(NamedTuple):
    """One of several languages that a corpus has in the same script.

    Attributes:
        clues: the common words that occur in it, whether as stop words or not.
        handicap: subtracted from a document's number of clues, so that a rare language needs more evidence.
    """

    code: str
    stop_words: frozenset[str]
    clues: frozenset[str]
    handicap: int


class Memo(dict[Any, Any]):
    """A function as a dict, so that ``map`` and ``str.translate`` call it once a key and at C speed after."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function

    def __missing__(self, key: Any) -> Any:
        if len(self) > 250_000:
            self.clear()
        value = self.function(key)
        if isinstance(key, int) or len(key) <= _LONGEST_WORD:
            self[key] = value
        return value


@cache
def _character_table(categories: str, marks: str) -> Memo:
    """The table keeps a word's characters and vowel signs, drops invisible ones, and turns the rest into spaces."""

    def translated(code: int) -> int | str | None:
        if code in (0xAD, 0x2060, 0xFEFF) or 0xFE00 <= code <= 0xFE0F:
            return None
        if "-" in marks and chr(code) in _HYPHENS:
            return "-"
        if unicodedata.category(chr(code))[0] in categories or chr(code) in _JOINERS + marks:
            return code
        return " "

    return Memo(translated)


@dataclass(frozen=True)
class Analyzer:
    """The text settings, with all that was found in the corpus spelled out. ``LDTADataModule`` describes them.

    The defaults of the fields from ``clean`` on are how a model read text before they were added.

    Attributes:
        lemmas: the languages' codes, with commas between them.
        segmenters: for each script that is written without spaces, how it is cut.
        stop_tokens: the stop words that apply to token lists too.
        phrases: the keywords of several words in a model of format 2, which are matched after stop words are dropped.
        exact_phrases: keywords of several words, which are matched as written. Each counts as a word too.
        language_lists: further stop words, which apply only to the documents of their own language.
        dotless_i: whether I is lowered to ı, as in Turkish.
        mends: whether mojibake is repaired.
    """

    lowercase: bool = True
    normalize: str | None = "NFKC"
    keep_numbers: bool = False
    min_length: int = 1
    lemmas: str | None = None
    stop_words: frozenset[str] = frozenset()
    bigrams: frozenset[str] = frozenset()
    tokenizer: Tokenizer | None = field(default=None, compare=False)
    clean: bool = False
    languages: tuple[str, ...] = ()
    segmenters: tuple[tuple[str, str], ...] = ()
    stop_tokens: frozenset[str] = frozenset()
    phrases: frozenset[str] = frozenset()
    exact_phrases: frozenset[str] = frozenset()
    language_lists: tuple[Language, ...] = ()
    dotless_i: bool = False
    mends: bool = False

    @property
    def joins_words(self) -> bool:
        return bool(self.bigrams or self.phrases or self.exact_phrases)

    @property
    def all_stop_words(self) -> frozenset[str]:
        return self.stop_words.union(*(language.stop_words for language in self.language_lists))

    @cached_property
    def without_joins(self) -> "Analyzer":
        """The analyzer that gives single words only."""
        return replace(self, bigrams=frozenset(), phrases=frozenset(), exact_phrases=frozenset())

    @cached_property
    def verbatim(self) -> "Analyzer":
        """The analyzer that drops no word, whether it is a stop word, a number or short."""
        lists: dict[str, Any] = {"stop_words": frozenset(), "stop_tokens": frozenset(), "language_lists": ()}
        return replace(self.without_joins, **lists, min_length=1, keep_numbers=True)

    @cached_property
    def by_language(self) -> list["Analyzer"]:
        """An analyzer for each of ``language_lists``."""
        return [
            replace(
                self,
                stop_words=self.stop_words | language.stop_words,
                language_lists=(),
                dotless_i=language.code == "tr",
            )
            for language in self.language_lists
        ]

    @cached_property
    def clue_finder(self) -> "Analyzer":
        """The analyzer whose words identify a document's language."""
        return Analyzer(clean=True, mends=self.mends)

    def _language_of(self, text: str) -> int:
        words = set(self.clue_finder.words(text[:LANGUAGE_SAMPLE]))
        scores = [len(words & language.clues) - language.handicap for language in self.language_lists]
        return scores.index(max(scores))

    def words(self, document: Document) -> list[str]:
        """Return a string's words, a token list's tokens without stop words, or nothing for a missing value."""
        if isinstance(document, str) and self.language_lists:
            return self.by_language[self._language_of(document)].words(document)
        if isinstance(document, str):
            words = self._words_of_text(document)
        elif isinstance(document, list | tuple | np.ndarray):
            if any(isinstance(token, dict) for token in document):
                raise LDTAError("a token must be a string, not dict. Set text_column to a column of text.")
            tokens = (str(token) for token in document if token is not None)
            words = [token for token in tokens if token and token.lower() not in self.stop_tokens]
        elif is_missing(document):
            return []
        else:
            raise LDTAError(f"a document must be a string or a list of tokens, not {type(document).__name__}.")
        phrases = self._phrases.find(words) if self.phrases else []
        if self.exact_phrases and any(map(set(words).issuperset, self._signs_of_exact_phrases)):
            phrases += self._exact_phrases.find(self.verbatim.words(document))
        if self.bigrams:
            words = self._with_bigrams(words)
        return words + phrases

    def _words_of_text(self, text: str) -> list[str]:
        check_length(len(text))
        if self.tokenizer is None:
            runs = self.prepare(text).encode(errors="replace").translate(self.byte_table).split()
            return list(chain.from_iterable(map(self.words_of_tokens.__getitem__, runs)))
        tokens = self.tokenizer(self.prepare(text))
        if isinstance(tokens, str) or not isinstance(tokens, Iterable):
            raise LDTAError(f"the tokenizer must return a list of strings, not {type(tokens).__name__}.")
        return list(filter(None, map(self._forms.__getitem__, map(str, tokens))))

    def prepare(self, text: str) -> str:
        """The first step, and the only one that sees a whole document."""
        if self.clean:
            text = cleaning.without_markup(text)
        if self.mends and not text.isascii():
            text = mojibake.mended(text)
        if self.dotless_i and self.lowercase and self.tokenizer is None:
            text = self.lower(unicodedata.normalize("NFC", text))
        if text.isascii():
            return text
        if self.normalize:
            text = unicodedata.normalize(self.normalize, text)  # type: ignore[arg-type]
        if not self.lowercase or self.tokenizer is not None:
            return text
        if self.clean:
            # Python lowers the Turkish İ to an i with a second dot, which no other spelling of the word has.
            text = text.replace("İ", "i")
        return text.lower()

    def lower(self, text: str) -> str:
        if self.dotless_i:
            text = text.replace("İ", "i").replace("I", "ı")
        return text.lower()

    def need_preparing(self, texts: pa.Array) -> pa.BooleanArray:
        """Return True wherever ``prepare`` may change a text."""
        needs = pc.invert(pc.string_is_ascii(texts))
        if self.dotless_i:
            needs = pc.or_(needs, pc.match_substring(texts, "I"))
        if not self.clean:
            return needs
        return pc.or_(needs, pc.match_substring_regex(texts, cleaning.SIGNS_OF_MARKUP))

    @cached_property
    def byte_table(self) -> bytes:
        """The second step, on UTF-8: a space for each byte that no word has. Between spaces stand *tokens*."""
        if self.clean:
            kept = string.digits + terms.MARKS
        elif self.keep_numbers:
            kept = string.digits
        else:
            kept = ""
        table = bytes(
            code if code > 127 or chr(code).isalpha() or chr(code) in kept else ord(" ") for code in range(256)
        )
        if self.lowercase:
            return table.lower()
        return table

    @cached_property
    def words_of_tokens(self) -> Memo:
        """The last step."""
        return Memo(self._words_of_token)

    def are_plain(self, tokens: pa.Array) -> np.ndarray:
        """Return which tokens can skip the last step, since ``keeps`` alone decides on their runs of letters."""
        if self.lemmas is not None:
            return np.zeros(len(tokens), bool)
        is_plain = pc.ascii_is_alnum(tokens).to_numpy(zero_copy_only=False, writable=True)
        if self.clean:
            others = tokens.filter(~is_plain)
            if self.keep_numbers:
                pattern = terms.ONLY_JOINED
            else:
                pattern = f"{terms.ONLY_JOINED}|{terms.NO_LETTERS}"
            are = pc.and_not(*(pc.match_substring_regex(others, sought) for sought in (pattern, terms.WITH_PREFIX)))
            is_plain[~is_plain] = are.to_numpy(zero_copy_only=False)
        return np.asarray(is_plain)

    def keeps(self, words: pa.Array) -> np.ndarray:
        """Return which runs of ASCII letters and digits are words."""
        is_dropped = pc.is_in(pc.ascii_lower(words), self._stop_words.cast(words.type))
        if not self.keep_numbers:
            is_dropped = pc.or_(is_dropped, pc.ascii_is_decimal(words))
        is_long_enough = pc.greater_equal(pc.binary_length(words), max(1, self.min_length))
        return np.asarray(pc.and_not(is_long_enough, is_dropped))

    @cached_property
    def _stop_words(self) -> pa.Array:
        return pa.array([word for word in self.stop_words if word.isascii()], pa.string())

    def _words_of_token(self, token: bytes) -> tuple[str, ...]:
        text = token.decode()
        tokens: Iterable[str]
        if token.isalpha():
            tokens = (text,)
        elif not self.clean:
            tokens = text.translate(_character_table("LMN" if self.keep_numbers else "LM", "")).split()
        elif token.isascii():
            tokens = terms.terms_in(text, self.stop_words)
        else:
            text = segmenting.with_spaces(text.translate(_character_table("LMN", terms.MARKS)), dict(self.segmenters))
            tokens = terms.terms_in(text, self.stop_words)
        return tuple(filter(None, map(self._form, tokens)))

    @cached_property
    def _forms(self) -> Memo:
        return Memo(self._form)

    def _form(self, token: str) -> str | None:
        """Return the word that a token counts as, if any."""
        word = token.strip().strip(_JOINERS)
        if self.lowercase:
            word = self.lower(word)
        has_letters = word.isalpha() or any(map(str.isalnum if self.keep_numbers else str.isalpha, word))
        if not has_letters or word.lower() in self.stop_words:
            return None
        if self.lemmas and not (self.clean and (len(word) > _LONGEST_WORD or terms.is_technical(word))):
            word = require("simplemma", "text").lemmatize(word, lang=tuple(self.lemmas.split(",")))
            if self.lowercase:
                word = word.lower()
        if len(word) >= self.min_length and word.lower() not in self.stop_words:
            return word
        return None

    def _with_bigrams(self, words: list[str]) -> list[str]:
        joined = words[:1]
        for first, second in zip(words, words[1:], strict=False):
            pair = f"{first}_{second}"
            joined += (pair, second) if pair in self.bigrams else (second,)
        return joined

    @cached_property
    def _phrases(self) -> PhraseFinder:
        return PhraseFinder(phrase for phrase in self.phrases if phrase.replace(" ", "_") not in self.bigrams)

    @cached_property
    def _exact_phrases(self) -> PhraseFinder:
        return PhraseFinder(self.exact_phrases)

    @cached_property
    def _signs_of_exact_phrases(self) -> list[set[str]]:
        """For each phrase, words that a document must have to be worth cutting a second time."""
        stop_words = self.all_stop_words
        return [
            {word for word in phrase.split(" ") if word.isalpha() and not self.lemmas and self._form(word)} - stop_words
            for phrase in self.exact_phrases
        ]

    def state(self) -> dict[str, Any]:
        """Return builtins only. Lists of words are joined, which makes checkpoints much quicker to write."""
        state = self.__getstate__()
        state |= {name: _joined(state[name]) for name in _WORD_LISTS}
        state |= {"languages": list(self.languages), "segmenters": dict(self.segmenters)}
        state["language_lists"] = [
            [code, _joined(stop_words), _joined(clues), handicap]
            for code, stop_words, clues, handicap in self.language_lists
        ]
        return state | {"tokenizer": self.tokenizer and name_of(self.tokenizer)}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Analyzer":
        lists = {name: _split(state.get(name, "")) for name in _WORD_LISTS}
        values: dict[str, Any] = state | lists
        if state["tokenizer"] is None:
            values["tokenizer"] = None
        else:
            values["tokenizer"] = restore(state["tokenizer"])
        values["languages"] = tuple(map(str, state.get("languages", ())))
        values["language_lists"] = tuple(
            Language(str(code), _split(stop_words), _split(clues), int(handicap))
            for code, stop_words, clues, handicap in state.get("language_lists", ())
        )
        values["segmenters"] = tuple(dict(state.get("segmenters", {})).items())
        unknown = set(dict(values["segmenters"]).values()) - {segmenting.PAIRS, *segmenting.SEGMENTERS.values()}
        if unknown:
            raise LDTAError(f"the stored text settings name a segmenter that is not known: {unknown.pop()!r}.")
        analyzer = cls(**values)
        flags = analyzer.lowercase, analyzer.keep_numbers, analyzer.clean, analyzer.dotless_i, analyzer.mends
        is_typed = all(isinstance(value, int) for value in (*flags, analyzer.min_length))
        are_codes = analyzer.lemmas is None or re.fullmatch("([a-z]{2,3}(,[a-z]{2,3})*)?", str(analyzer.lemmas))
        if not is_typed or not are_codes or str(analyzer.normalize) not in ("None", "", "NFC", "NFKC", "NFD", "NFKD"):
            raise LDTAError("the stored vocabulary is damaged: its text settings have wrong values.")
        return analyzer

    def __getstate__(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}


def _joined(words: frozenset[str]) -> str:
    return "\0".join(sorted(words))


def _split(words: str) -> frozenset[str]:
    return frozenset(filter(None, words.split("\0")))


def check_length(characters: int) -> None:
    if characters > MAX_CHARACTERS:
        raise LDTAError(f"a document has {characters:,} characters; the limit is {MAX_CHARACTERS:,}. Split it.")
