"""The user's own tokenizer, which is stored by its import path."""

import pkgutil
import re
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial

from ldta_lightning.common.errors import LDTAError, warn

Tokenizer = Callable[[str], Iterable[str]]
UNNAMED = "?"
_NO_TOKENIZERS = sys.stdlib_module_names | {
    *("ldta_lightning", "torch", "torchmetrics", "lightning", "pytorch_lightning", "jsonargparse", "numba", "numpy"),
    *("scipy", "pandas", "pyarrow", "datasets", "fsspec", "dill", "joblib", "yaml", "jinja2", "pip", "setuptools"),
}
"""The standard library and what is installed with us. They have functions that would run or open a text."""
_HARMLESS = "builtins.str.split"


def resolve(path: str) -> Tokenizer:
    try:
        found: Tokenizer = pkgutil.resolve_name(path)
    except (ImportError, AttributeError, ValueError) as error:
        raise LDTAError(
            f"the tokenizer {path!r} cannot be imported ({error}). Install it, or pass tokenizer=."
        ) from error
    if not callable(found):
        raise LDTAError(f"the tokenizer {path!r} is not a function.")
    return found


@dataclass
class Imported:
    """A tokenizer that is imported only when text has to be read.

    Attributes:
        is_from_file: whether a stored model named it, and not the user.
    """

    path: str
    is_from_file: bool = False

    @cached_property
    def function(self) -> Tokenizer:
        function = None if self.path == UNNAMED else resolve(self.path)
        if function is None or (self.is_from_file and not _is_third_party(function)):
            raise LDTAError(
                "this model's tokenizer has no import path that a checkpoint may name. "
                "Give it again: load_from_checkpoint(path, tokenizer=...)."
            )
        return function

    def __call__(self, text: str) -> Iterable[str]:
        return self.function(text)


def _may_be_named(path: str) -> bool:
    """A checkpoint must not be able to hand text to the likes of ``os.system``, nor to run a package's main module."""
    package, *rest = path.replace(":", ".").split(".")
    if path == _HARMLESS:
        return True
    return package not in _NO_TOKENIZERS and not any(part.startswith("__") for part in rest)


def _is_third_party(function: Tokenizer) -> bool:
    """Any module may have imported ``os.system`` under a name of its own, so what counts is where it was defined."""
    if function is str.split:
        return True
    while isinstance(function, partial):
        function = function.func
    home = getattr(function, "__module__", None) or type(getattr(function, "__self__", function)).__module__
    return home.partition(".")[0] not in _NO_TOKENIZERS or isinstance(getattr(function, "__self__", None), re.Pattern)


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
    return Imported(path if _may_be_named(path) else UNNAMED, is_from_file=True)


def warn_if_named_by_file(tokenizer: Tokenizer | None) -> None:
    """Before it is imported, tell the user whose code a stored model will hand its text to."""
    if isinstance(tokenizer, Imported) and tokenizer.is_from_file and tokenizer.path not in (UNNAMED, _HARMLESS):
        warn(
            f"this model cuts text with {tokenizer.path}, which will be imported and called when it reads text. "
            "If you do not trust that function, give counts or token lists, or load it with tokenizer=."
        )
