"""The user's own tokenizer, which is stored by its import path."""

import pkgutil
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

from ldta_lightning.common.errors import LDTAError

Tokenizer = Callable[[str], Iterable[str]]
UNNAMED = "?"


def resolve(path: str) -> Tokenizer:
    try:
        found = pkgutil.resolve_name(path)
    except (ImportError, AttributeError, ValueError) as error:
        raise LDTAError(
            f"the tokenizer {path!r} cannot be imported ({error}). Install it, or pass tokenizer=."
        ) from error
    if not callable(found):
        raise LDTAError(f"the tokenizer {path!r} is not a function.")
    return found  # type: ignore[no-any-return]


@dataclass
class Imported:
    """A tokenizer that is imported only when text has to be read."""

    path: str

    @cached_property
    def function(self) -> Tokenizer:
        return resolve(self.path)

    def __call__(self, text: str) -> Iterable[str]:
        if self.path == UNNAMED:
            raise LDTAError(
                "this model's tokenizer has no import path that a checkpoint may name. "
                "Give it again: load_from_checkpoint(path, tokenizer=...)."
            )
        return self.function(text)


def _may_be_named(path: str) -> bool:
    """A checkpoint must not be able to hand text to the likes of ``os.system`` or ``eval``."""
    parts = set(path.replace(":", ".").split(".")[:-1])
    return path == "builtins.str.split" or not parts & (sys.stdlib_module_names - {"tokenize"})


def name_of(tokenizer: Tokenizer) -> str:
    if isinstance(tokenizer, Imported):
        path = tokenizer.path
    else:
        path = f"{getattr(tokenizer, '__module__', 'builtins')}.{getattr(tokenizer, '__qualname__', '')}"
        try:
            path = path if resolve(path) == tokenizer else UNNAMED
        except LDTAError:
            return UNNAMED
    return path if _may_be_named(path) else UNNAMED


def restore(path: str) -> Tokenizer:
    return Imported(path if _may_be_named(path) else UNNAMED)
