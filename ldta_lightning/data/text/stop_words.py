"""Stop words by language, from a file, or as given."""

import os
import re
import runpy
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from importlib.resources import files
from importlib.util import find_spec
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import stopwordsiso

from ldta_lightning.common.errors import LDTAError, first_few
from ldta_lightning.common.files import PathLike
from ldta_lightning.data.readers.decoding import read_lines

AUTO = "auto"
NAMES = {
    "af": "Afrikaans", "ar": "Arabic", "bg": "Bulgarian", "bn": "Bengali", "br": "Breton", "ca": "Catalan",
    "cs": "Czech", "da": "Danish", "de": "German", "el": "Greek", "en": "English", "eo": "Esperanto", "es": "Spanish",
    "et": "Estonian", "eu": "Basque", "fa": "Persian", "fi": "Finnish", "fr": "French", "ga": "Irish",
    "gl": "Galician", "gu": "Gujarati", "ha": "Hausa", "he": "Hebrew", "hi": "Hindi", "hr": "Croatian",
    "hu": "Hungarian", "hy": "Armenian", "id": "Indonesian", "it": "Italian", "ja": "Japanese", "ko": "Korean",
    "ku": "Kurdish", "la": "Latin", "lt": "Lithuanian", "lv": "Latvian", "mr": "Marathi", "ms": "Malay",
    "nl": "Dutch", "no": "Norwegian", "pl": "Polish", "pt": "Portuguese", "ro": "Romanian", "ru": "Russian",
    "sk": "Slovak", "sl": "Slovenian", "so": "Somali", "st": "Sotho", "sv": "Swedish", "sw": "Swahili", "th": "Thai",
    "tl": "Tagalog", "tr": "Turkish", "uk": "Ukrainian", "ur": "Urdu", "vi": "Vietnamese", "yo": "Yoruba",
    "zh": "Chinese", "zu": "Zulu",
}  # fmt: skip
"""The languages that have a list, by their ISO 639-1 codes."""
_CODES = {name.lower(): code for code, name in NAMES.items()}
# scikit-learn's English list takes out a few words that carry topics, and leaves in the halves of contractions.
_TOPICAL = {"bill", "fire", "interest", "mill", "system"}
_CONTRACTIONS = "aren couldn did didn does doesn don hadn hasn haven isn just ll shouldn ve wasn weren wouldn"
_MISSPELLED = {"el": str.maketrans("∆", "δ"), "lt": str.maketrans("àáæèëðøûþ", "ąįęčėšųūž")}
"""stopwords-iso has these letters in the wrong code page."""
WHEN_CLEANING = {"en": ["e.g.", "i.e.", "a.m.", "p.m.", "www", "com"], "de": ["z.b.", "d.h.", "u.a."]}
"""Further stop words under ``clean``: abbreviations that it leaves whole, and what is left of a broken link."""

Setting = PathLike | Sequence[str] | None


class Wanted(NamedTuple):
    """What the setting ``stop_words`` asks for.

    Attributes:
        is_auto: whether the corpus's own languages are wanted.
        languages: the codes of those that it names.
        words: those that it gives.
    """

    is_auto: bool = False
    languages: tuple[str, ...] = ()
    words: tuple[str, ...] = ()


def language_code(language: str) -> str:
    return _CODES.get(language.lower(), language.lower())


def parse(setting: Setting) -> Wanted:
    """In a list, only the first items can be languages, by their names: "it" and "no" are also words."""
    if setting is None:
        return Wanted()
    if not isinstance(setting, str | os.PathLike):
        names = [name.lower() for name in takewhile(lambda word: word.lower() in (AUTO, *_CODES), setting)]
        return Wanted(
            AUTO in names, tuple(_CODES[name] for name in names if name != AUTO), tuple(setting[len(names) :])
        )
    if isinstance(setting, os.PathLike) or (
        setting.lower() not in (AUTO, *_CODES) and os.path.isfile(os.path.expanduser(setting))
    ):
        return Wanted(words=tuple(word for line in read_lines(setting) if line[:1] != "#" for word in line.split()))
    if setting.lower() == AUTO:
        return Wanted(is_auto=True)
    if language_code(setting) not in NAMES:
        raise LDTAError(f"stop_words={setting!r} is neither a file nor a language: {first_few(sorted(_CODES), 60)}.")
    return Wanted(languages=(language_code(setting),))


def common_words(code: str) -> list[str]:
    """Return all the words that are listed for a language. They identify it, but not all of them are stop words."""
    if code == "en":
        return [*(_of_scikit_learn() - _TOPICAL), *_CONTRACTIONS.split()]
    return [word.translate(_MISSPELLED.get(code, {})) for word in stopwordsiso.stopwords(code)]


def of_language(code: str) -> list[str]:
    """Return a language's function words."""
    listed = _subject_words().get(code, [])
    if listed[:1] == ["only"]:
        return listed[1:]
    subjects = {word.translate(_MISSPELLED.get(code, {})) for word in listed}
    return [word for word in common_words(code) if word not in subjects]


@cache
def _subject_words() -> dict[str, list[str]]:
    text = files(__package__).joinpath("subject_words.txt").read_text("utf-8")
    entries = (entry.split() for entry in re.split(r"\n(?=\S)", text) if not entry.startswith("#"))
    return {code: words for code, *words in entries}


def _of_scikit_learn() -> frozenset[str]:
    """Its English list is a file with no imports. Reading that alone spares a second's wait for the whole library."""
    spec = find_spec("sklearn")
    with suppress(OSError, KeyError, ImportError):
        path = Path(str(spec and spec.origin)).parent / "feature_extraction" / "_stop_words.py"
        return frozenset(runpy.run_path(str(path))["ENGLISH_STOP_WORDS"])
    from sklearn.feature_extraction.text import ENGLISH_STOP_WORDS

    return frozenset(ENGLISH_STOP_WORDS)
