"""Which split a table is of, by the name of its file or the name that its dataset gives it."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np

from ldta_lightning.common.errors import LDTAError, first_few, warn
from ldta_lightning.common.hashing import scramble

SPLITS = ("train", "val", "test", "other")
TRAIN, VAL, TEST, OTHER = range(4)
SPLIT_NAMES = {"train": TRAIN, "training": TRAIN, "test": TEST, "testing": TEST} | dict.fromkeys(
    ("val", "valid", "validation", "dev"), VAL
)
_FILLING = {"of", "set", "data", "split", "part"}
"""These words say nothing about a file's content."""


def split_code(name: object) -> int:
    return SPLIT_NAMES.get(str(name).strip().lower(), OTHER)


def held_out(numbers: np.ndarray, fraction: float, seed: int) -> np.ndarray:
    """Choose one row at random from each run of 1/fraction. The share is exact, and no row depends on any other."""
    run = np.floor(numbers * fraction + 1e-9)
    start, stop = (np.ceil((edge - 1e-9) / fraction).astype(np.int64) for edge in (run, run + 1))
    return numbers == start + (scramble(run.astype(np.int64), seed) >> np.uint64(1)).astype(np.int64) % (stop - start)


def codes_of_splits(names: Collection[str]) -> dict[str, int]:
    """A name such as ``validation_matched`` counts where no split has the plain name."""
    if len(names) == 1:
        return dict.fromkeys(names, TRAIN)
    exact = {name: split_code(name) for name in names}
    begun = {name: split_code(re.split(r"[\W_]", name)[0]) for name in names}
    codes = {name: exact[name] if begun[name] in exact.values() else begun[name] for name in names}
    training = [name for name in names if codes[name] == TRAIN]
    if not training:
        raise LDTAError(f"none of the splits {first_few(names)} is named train. Set split to one of them.")
    if len(training) > 1 and TRAIN not in exact.values():
        raise LDTAError(
            f"the splits {first_few(training)} could each be the one to train on. Set split to one of them."
        )
    return codes


def files_by_split(folder: Path, files: list[Path]) -> dict[str, list[Path]]:
    """``test.csv`` and ``test/a.csv`` are of the test split. So is ``news_test.csv``, beside ``news_train.csv``."""
    named = {file: _split_and_subject(file.relative_to(folder)) for file in files}
    trained = {subject for code, subject in named.values() if code in (TRAIN, None)}
    splits: dict[str, list[Path]] = {}
    doubtful = []
    for file, (code, subject) in named.items():
        if code in (VAL, TEST) and subject and subject not in trained:
            doubtful.append(file.name)
            code = TRAIN
        splits.setdefault(SPLITS[code or TRAIN], []).append(file)
    if doubtful and len(files) > 1:
        warn(
            f"{folder}: these files are trained on, although a word of their names is that of a split: "
            f"{first_few(doubtful, 5)}. To hold a file out, name it test or val, or put it in a folder of that name."
        )
    return splits


def _split_and_subject(path: Path) -> tuple[int | None, tuple[str, ...]]:
    """Return the split that a path names, and its other words. A file or folder named just as a split has none."""
    stems = [*path.parts[:-1], path.name.partition(".")[0]]
    for stem in stems:
        words = [word for word in re.findall("[a-z]+", stem.lower()) if word not in _FILLING]
        if len(words) == 1 and words[0] in SPLIT_NAMES:
            return SPLIT_NAMES[words[0]], ()
    words = re.findall("[a-z]+", str(path).lower())
    code = next((SPLIT_NAMES[word] for word in words if word in SPLIT_NAMES), None)
    return code, tuple(word for word in words if word not in SPLIT_NAMES and word not in _FILLING)
