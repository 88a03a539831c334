"""Stop words by language, from a file, or as given."""

import os
from collections.abc import Iterable

from ldta_lightning.common.errors import LDTAError, require, some
from ldta_lightning.common.files import PathLike
from ldta_lightning.data.readers.decoding import read_lines

_CODES = {
    "arabic": "ar",
    "chinese": "zh",
    "dutch": "nl",
    "english": "en",
    "french": "fr",
    "german": "de",
    "hindi": "hi",
    "italian": "it",
    "japanese": "ja",
    "portuguese": "pt",
    "russian": "ru",
    "spanish": "es",
}
# scikit-learn's English list takes out a few words that carry topics, and leaves in the halves of contractions.
_TOPICAL = {"bill", "fire", "interest", "mill", "system"}
_CONTRACTIONS = "aren couldn did didn does doesn don hadn hasn haven isn just ll shouldn ve wasn weren wouldn"


def language_code(language: str) -> str:
    return _CODES.get(language.lower(), language.lower())


def is_file(setting: object) -> bool:
    return isinstance(setting, os.PathLike) or (
        isinstance(setting, str) and setting.lower() not in _CODES and os.path.isfile(setting)
    )


def load(setting: PathLike | Iterable[str] | None) -> list[str]:
    if setting is None:
        return []
    if not isinstance(setting, str | os.PathLike):
        return [str(word) for word in setting]
    if is_file(setting):
        return [word for line in read_lines(setting) if not line.startswith("#") for word in line.split()]
    code = language_code(str(setting))
    if code == "en":
        from sklearn.feature_extraction.text import ENGLISH_STOP_WORDS

        return [*(ENGLISH_STOP_WORDS - _TOPICAL), *_CONTRACTIONS.split()]
    lists = require("stopwordsiso", "text")
    if not lists.has_lang(code):
        raise LDTAError(f"stop_words={setting!r} is neither a file nor a language: {some(sorted(lists.langs()), 60)}.")
    return list(lists.stopwords(code))
