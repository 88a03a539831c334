"""The user's own tokenizer, which is stored by its import path.

A stored model may come from anyone, and must not be able to hand text to a function such as ``sympy.sympify``. So only
three kinds of function are called on a file's word: the user's own code, the known tokenizers of installed packages,
and installed functions that are plainly named as tokenizers. The path is checked before anything is imported, and the
function afterwards, since any module may have imported another's function under a name of its own.
"""

import importlib.util
import inspect
import pkgutil
import re
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

from ldta_lightning.common.errors import LDTAError, warn

Tokenizer = Callable[[str], Iterable[str]]
UNNAMED = "?"
_STR_SPLIT = "builtins.str.split"
_KNOWN = {
    "gensim": ("simple_preprocess", "preprocess_string"),
    "jieba": ("cut", "lcut", "cut_for_search", "lcut_for_search"),
    "rjieba": ("cut", "cut_all", "cut_for_search"),
}
"""These functions of these packages are tokenizers, although their names do not say so."""
_PLAINLY_NAMED = re.compile(r"([a-z0-9]+_)?tokeni[sz]e(_(text|words?))?|(simple|word|regexp?)_tokeni[sz]er")
_NO_TOKENIZERS = sys.stdlib_module_names | {"ldta_lightning"}


def resolve(path: str) -> Tokenizer:
    try:
        function: Tokenizer = pkgutil.resolve_name(path)
    except (ImportError, AttributeError, ValueError) as error:
        raise LDTAError(
            f"the tokenizer {path!r} cannot be imported ({error}). Install it, or pass tokenizer=."
        ) from error
    if not callable(function):
        raise LDTAError(f"the tokenizer {path!r} is not a function.")
    return function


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
        if not self.is_from_file:
            return resolve(self.path)
        if _path_is_allowed(self.path) and _function_is_allowed(function := resolve(self.path)):
            return function
        if self.path == UNNAMED:
            problem = "has no import path"
        else:
            problem = f"is {self.path[:200]}, which a file may not name"
        raise LDTAError(
            f"this model's tokenizer {problem}. Give it again: load_from_checkpoint(path, tokenizer=...), or as the "
            "data's tokenizer."
        )

    def __call__(self, text: str) -> Iterable[str]:
        return self.function(text)


def _is_users_own(module: str) -> bool:
    """Return whether a module lies outside the standard library and the installed packages. Nothing is imported."""
    package = module.partition(".")[0]
    if package == "__main__" or package in _NO_TOKENIZERS:
        return package == "__main__"
    try:
        spec = importlib.util.find_spec(package)
    except (ImportError, ValueError):  # A module that was made at run time may have no spec.
        return package in sys.modules
    if spec is None:
        return True  # Importing it fails with a message that says so.
    places = [Path(place) for place in spec.submodule_search_locations or [spec.origin or "site-packages"]]
    is_installed = any({"site-packages", "dist-packages"} & set(place.parts) for place in places)
    # pip install --target leaves a package in any folder, with its record beside it.
    return not is_installed and not any(list(place.parent.glob("*.dist-info/RECORD")) for place in places)


def _is_tokenizer(module: str, name: str) -> bool:
    package = module.partition(".")[0]
    return package not in _NO_TOKENIZERS and (name in _KNOWN.get(package, ()) or bool(_PLAINLY_NAMED.fullmatch(name)))


def _path_is_allowed(path: str) -> bool:
    package, *rest = path.replace(":", ".").split(".")
    if path == _STR_SPLIT or not rest or not all(part.isidentifier() for part in (package, *rest)):
        return path == _STR_SPLIT
    return not any(part.startswith("__") for part in rest) and (
        _is_users_own(package) or _is_tokenizer(package, rest[-1])
    )


def _function_is_allowed(function: Tokenizer) -> bool:
    while isinstance(function, partial):
        function = function.func
    owner = getattr(function, "__self__", None)
    if function is str.split or isinstance(owner, re.Pattern):
        return True
    if inspect.isclass(function):
        return False
    module = getattr(function, "__module__", None) or getattr(owner, "__name__", None) or type(owner).__module__
    name = getattr(function, "__name__", None) or ("tokenize" if type(function).__name__.endswith("Tokenizer") else "")
    # rjieba's functions are methods of a compiled class, which does not say what module it is from.
    return _is_users_own(module) or _is_tokenizer("rjieba" if type(owner).__name__ == "Jieba" else module, name)


def can_be_restored(tokenizer: Tokenizer) -> bool:
    """Return whether a checkpoint can bring a tokenizer back without the user's help."""
    try:
        return callable(restore(name_of(tokenizer)).function)
    except LDTAError:
        return False


def vouch_for(stored: Tokenizer | None, given: Tokenizer | None) -> None:
    """A user who gives the data the tokenizer that a file names, or could not name, has allowed it."""
    if given and isinstance(stored, Imported) and stored.is_from_file and stored.path in (UNNAMED, name_of(given)):
        stored.function = given


def name_of(tokenizer: Tokenizer) -> str:
    if isinstance(tokenizer, Imported):
        return tokenizer.path
    path = f"{getattr(tokenizer, '__module__', 'builtins')}.{getattr(tokenizer, '__qualname__', '')}"
    try:
        if resolve(path) == tokenizer:
            return path
        return UNNAMED
    except LDTAError:
        return UNNAMED


def restore(path: str) -> Imported:
    if not isinstance(path, str):
        raise LDTAError("the stored vocabulary is damaged: its tokenizer is not an import path.")
    return Imported(path, is_from_file=True)


def warn_if_named_by_file(tokenizer: Tokenizer | None) -> None:
    """Before it is imported, tell the user whose code a stored model will hand its text to."""
    if isinstance(tokenizer, Imported) and tokenizer.is_from_file:
        path = tokenizer.path
    else:
        path = UNNAMED
    if path != _STR_SPLIT and _path_is_allowed(path):
        warn(
            f"this model cuts text with {path}, which will be imported and called when it reads text. "
            "If you do not trust that function, give counts or token lists, or load it with tokenizer=."
        )
