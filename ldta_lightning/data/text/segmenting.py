"""Words in scripts that are written without spaces: by a segmenter from an extra, or else as pairs of characters."""

import re
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from importlib.util import find_spec

from ldta_lightning.common.errors import require

PAIRS = "pairs"
SEGMENTERS = {"chinese": "rjieba", "japanese": "fugashi", "thai": "pythainlp"}
"""Each script's segmenter is a package of the extra that has the script's name."""

HAN = "\u3005\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003134f"
_HIRAGANA = "\u3041-\u309f"
_KATAKANA = "\u30a1-\u30ff"
THAI = "\u0e01-\u0e4e"
_OTHERS = "\u0e81-\u0eff\u1000-\u109f\u1780-\u17dd"  # Lao, Burmese and Khmer
KANA = re.compile(f"[{_HIRAGANA}{_KATAKANA}]")
_RUNS = re.compile(f"(?P<cjk>[{HAN}{_HIRAGANA}{_KATAKANA}]+)|(?P<thai>[{THAI}]+)|(?P<other>[{_OTHERS}]+)")
UNSPACED_LETTER = rf"(?=\w)[{HAN}{_HIRAGANA}{_KATAKANA}{THAI}{_OTHERS}]"
_CHARACTERS_A_WORD = {"cjk": 1.7, "thai": 4.5, "other": 4.5}
_ONE_SCRIPT = re.compile(f"[{HAN}]+|[{_KATAKANA}]+|[{_HIRAGANA}]+")
_LONGEST_RUN = 1000
"""A segmenter gets this many characters at once, as some take quadratic time."""
_SPACES_A_CHARACTER = {"cjk": 0.25, "thai": 0.12, "other": 0.12}
"""A text with this many spaces for each character has already been cut into words."""

_one_at_a_time = threading.Lock()


def choose(texts: Sequence[str]) -> dict[str, str]:
    """Return how each script is to be cut. One that these texts write with spaces is left out."""
    characters = dict.fromkeys(_SPACES_A_CHARACTER, 0)
    spaces = dict.fromkeys(_SPACES_A_CHARACTER, 0)
    scripts = set()
    for text in texts:
        for run in () if text.isascii() else _RUNS.finditer(text):
            script = run.lastgroup or ""
            characters[script] += len(run[0])
            spaces[script] += text[run.end() : run.end() + 1] == " " and bool(
                _RUNS.match(text, run.end() + 1, run.end() + 2)
            )
        scripts |= {script_of(text)}
    methods = {
        script: name if script in scripts and _is_installed(name) else PAIRS for script, name in SEGMENTERS.items()
    }
    if "chinese" not in scripts and "japanese" in scripts:
        methods["chinese"] = methods["japanese"]
    methods["other"] = PAIRS
    is_spaced = {script: spaces[script] > least * characters[script] for script, least in _SPACES_A_CHARACTER.items()}
    return {script: method for script, method in methods.items() if not is_spaced.get(script, is_spaced["cjk"])}


def script_of(text: str) -> str | None:
    """Return the script without spaces that a fair part of a text is in, if any."""
    runs = [] if text.isascii() else list(_RUNS.finditer(text))
    if not runs or 4 * sum(len(run[0]) for run in runs) <= sum(map(str.isalpha, text)):
        return None
    script = max(runs, key=lambda run: len(run[0])).lastgroup
    if script != "cjk":
        return script
    if KANA.search(text):
        return "japanese"
    return "chinese"


def word_count(text: str) -> float:
    """Estimate the number of words in a text of any script."""
    runs = () if text.isascii() else _RUNS.finditer(text)
    unspaced = sum(len(run[0]) / _CHARACTERS_A_WORD[str(run.lastgroup)] for run in runs)
    return unspaced + (len(re.findall(r"\w+", _RUNS.sub(" ", text))) if unspaced else len(text.split()))


def _is_installed(name: str) -> bool:
    try:
        return all(map(find_spec, (name, "ipadic") if name == "fugashi" else (name,)))
    except ValueError:
        return False


def installed() -> list[str]:
    return list(filter(_is_installed, SEGMENTERS.values()))


def with_spaces(text: str, methods: Mapping[str, str]) -> str:
    """Return a text with its runs of such scripts cut into words."""

    def cut(run: re.Match[str]) -> str:
        if run.lastgroup != "cjk":
            script = run.lastgroup
        elif KANA.search(run[0]):
            script = "japanese"
        else:
            script = "chinese"
        method = methods.get(script or "")
        if method is None:
            return run[0]
        if method == PAIRS:
            if run.lastgroup == "cjk":
                return f" {' '.join(_cjk_pairs(run[0]))} "
            return f" {' '.join(_pairs(_with_marks(run[0])))} "
        with _one_at_a_time:
            parts = [run[0][start : start + _LONGEST_RUN] for start in range(0, len(run[0]), _LONGEST_RUN)]
            return f" {' '.join(word for part in parts for word in _segmenter(method)(part))} "

    return _RUNS.sub(cut, text)


@cache
def _segmenter(name: str) -> Callable[[str], Iterable[str]]:
    if name == "rjieba":
        return require("rjieba", "chinese").cut  # type: ignore[no-any-return]
    if name == "pythainlp":
        return require("pythainlp.tokenize", "thai").word_tokenize  # type: ignore[no-any-return]
    tagger = require("fugashi", "japanese").GenericTagger(require("ipadic", "japanese").MECAB_ARGS + " -Owakati")
    return lambda text: tagger.parse(text).split()


def _pairs(characters: Sequence[str]) -> list[str]:
    return ["".join(characters[start : start + 2]) for start in range(max(1, len(characters) - 1))]


def _with_marks(run: str) -> list[str]:
    """Return each letter with the vowel signs and tone marks that follow it."""
    return re.findall(r".\W*", run)


def _cjk_pairs(run: str) -> Iterator[str]:
    """In Japanese a run of katakana is a word, and the hiragana between other characters is grammar."""
    for part in _ONE_SCRIPT.findall(run):
        if re.match(f"[{_KATAKANA}]", part):
            yield part
        elif part == run or not KANA.match(part):
            yield from _pairs(part)
