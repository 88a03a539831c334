"""From a string to its words."""

import string
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields
from functools import cache, cached_property
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ldta_lightning.common.errors import LDTAError, require
from ldta_lightning.common.limits import MAX_CHARACTERS
from ldta_lightning.data.arrow import is_missing
from ldta_lightning.data.tokenizers import Tokenizer, name_of, restore

Document = str | Sequence[Any] | None
_JOINERS = "\u200c\u200d"


class Memo(dict[Any, Any]):
    """A function as a dict, so that ``map`` and ``str.translate`` call it once a key and at C speed after."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function

    def __missing__(self, key: Any) -> Any:
        if len(self) > 1_000_000:
            self.clear()
        self[key] = value = self.function(key)
        return value


def _word_character(code: int, categories: str) -> int | str | None:
    """Keep a word's characters, vowel signs among them; drop invisible ones; turn the rest into spaces."""
    if code in (0xAD, 0x2060, 0xFEFF) or 0xFE00 <= code <= 0xFE0F:
        return None
    return code if unicodedata.category(chr(code))[0] in categories or chr(code) in _JOINERS else " "


_TABLES = {False: Memo(lambda code: _word_character(code, "LM")), True: Memo(lambda code: _word_character(code, "LMN"))}


@cache
def _byte_table(lowercase: bool, kept: str) -> bytes:
    """Turns each ASCII character into a space, unless it is a letter or among ``kept``."""
    table = bytes(code if code > 127 or chr(code).isalpha() or chr(code) in kept else ord(" ") for code in range(256))
    return table.lower() if lowercase else table


@dataclass(frozen=True)
class Analyzer:
    """The text settings, with the stop words and bigrams spelled out. ``LDTADataModule`` describes them."""

    lowercase: bool = True
    normalize: str | None = "NFKC"
    keep_numbers: bool = False
    min_length: int = 1
    lemmas: str | None = None
    stop_words: frozenset[str] = frozenset()
    bigrams: frozenset[str] = frozenset()
    tokenizer: Tokenizer | None = field(default=None, compare=False)

    def words(self, document: Document) -> list[str]:
        """A string's words; a token list's tokens as they are; nothing for a missing value."""
        if isinstance(document, str):
            words = self._words_of_text(document)
        elif isinstance(document, list | tuple | np.ndarray):
            if any(isinstance(token, dict) for token in document):
                raise LDTAError("a token must be a string, not dict. Set text_column to a column of text.")
            words = [str(token) for token in document if token is not None and token != ""]
        elif is_missing(document):
            return []
        else:
            raise LDTAError(f"a document must be a string or a list of tokens, not {type(document).__name__}.")
        return self._with_bigrams(words) if self.bigrams else words

    def _words_of_text(self, text: str) -> list[str]:
        check_length(len(text))
        if self.tokenizer is None:
            pieces = self.with_spaces(self.prepare(text).encode(errors="replace")).split()
            return list(chain.from_iterable(map(self.words_of_pieces.__getitem__, pieces)))
        tokens = self.tokenizer(self.prepare(text))
        if isinstance(tokens, str) or not isinstance(tokens, Iterable):
            raise LDTAError(f"the tokenizer must return a list of strings, not {type(tokens).__name__}.")
        return list(filter(None, map(self._forms.__getitem__, map(str, tokens))))

    def prepare(self, text: str) -> str:
        """The first step, and the only one that sees a whole document."""
        if text.isascii():
            return text
        if self.normalize:
            text = unicodedata.normalize(self.normalize, text)  # type: ignore[arg-type]
        return text.lower() if self.lowercase and self.tokenizer is None else text

    def need_preparing(self, texts: pa.Array) -> pa.BooleanArray:
        """True wherever ``prepare`` may change a text."""
        return pc.invert(pc.string_is_ascii(texts))

    def with_spaces(self, content: bytes) -> bytes:
        """The second step, on UTF-8: a space for each byte that no word has. Between spaces stand *pieces*."""
        return content.translate(_byte_table(self.lowercase, string.digits if self.keep_numbers else ""))

    @cached_property
    def words_of_pieces(self) -> Memo:
        """The last step."""
        return Memo(self._words_of_piece)

    def plain_words(self, pieces: pa.Array) -> tuple[np.ndarray, np.ndarray]:
        """Which pieces are too plain to need the last step, and which of those are words."""
        is_plain = pc.ascii_is_alpha(pieces).to_numpy(zero_copy_only=False) & (self.lemmas is None)
        is_stopped = pc.is_in(pc.ascii_lower(pieces), self._stop_words.cast(pieces.type)).to_numpy(zero_copy_only=False)
        return is_plain, ~is_stopped & (pc.binary_length(pieces).to_numpy() >= self.min_length)

    @cached_property
    def _stop_words(self) -> pa.Array:
        return pa.array([word for word in self.stop_words if word.isascii()], pa.string())

    def _words_of_piece(self, piece: bytes) -> tuple[str, ...]:
        text = piece.decode()
        tokens = (text,) if piece.isalpha() else text.translate(_TABLES[self.keep_numbers]).split()
        return tuple(filter(None, map(self._form, tokens)))

    @cached_property
    def _forms(self) -> Memo:
        return Memo(self._form)

    def _form(self, token: str) -> str | None:
        """The word that a token counts as, if any."""
        word = token.strip().strip(_JOINERS)
        word = word.lower() if self.lowercase else word
        if word.lower() in self.stop_words or not any(map(str.isalnum if self.keep_numbers else str.isalpha, word)):
            return None
        if self.lemmas:
            word = require("simplemma", "text").lemmatize(word, lang=self.lemmas)
            word = word.lower() if self.lowercase else word
        return word if len(word) >= self.min_length and word.lower() not in self.stop_words else None

    def _with_bigrams(self, words: list[str]) -> list[str]:
        joined = words[:1]
        for first, second in zip(words, words[1:], strict=False):
            pair = f"{first}_{second}"
            joined += (pair, second) if pair in self.bigrams else (second,)
        return joined

    def state(self) -> dict[str, Any]:
        """Builtins only. Lists of words are joined, which makes checkpoints much quicker to write."""
        state = {item.name: getattr(self, item.name) for item in fields(self)}
        lists = {name: "\0".join(sorted(state[name])) for name in ("stop_words", "bigrams")}
        return state | lists | {"tokenizer": self.tokenizer and name_of(self.tokenizer)}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Analyzer":
        lists = {name: frozenset(filter(None, state[name].split("\0"))) for name in ("stop_words", "bigrams")}
        values: dict[str, Any] = state | lists | {"tokenizer": state["tokenizer"] and restore(state["tokenizer"])}
        return cls(**values)

    def __getstate__(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}


def check_length(characters: int) -> None:
    if characters > MAX_CHARACTERS:
        raise LDTAError(f"a document has {characters:,} characters; the limit is {MAX_CHARACTERS:,}. Split it.")


def lacks_spaces(words: Iterable[str]) -> bool:
    """Whether much of the text is long runs of Thai, Lao, Burmese, Khmer, Japanese or Chinese characters."""
    scripts = (("\u0e00", "\u0eff", 15), ("\u1000", "\u109f", 15), ("\u1780", "\u17ff", 15), ("\u3040", "\u9fff", 5))
    runs = everything = 0
    for word in words:
        everything += len(word)
        runs += len(word) * any(first <= word[-1] <= last and len(word) > most for first, last, most in scripts)
    return runs > 0.3 * everything
