"""Compiling kernels once: where they are cached, and telling the user while they are built."""

import hashlib
import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.files import check_folder
from ldta_lightning.inference.kernels import folder_of_sources

log = logging.getLogger("ldta_lightning")
_njit: Any = numba.njit
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}

inlined = _njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)


@cache
def _cache_folder() -> str:
    """Numba numbers the files of CPUs as they come, so machines with one home could overwrite each other's."""
    target = numba.__version__, cpu_target.target_context.codegen().magic_tuple()
    return str(folder_of_sources() / hashlib.sha256(repr(target).encode()).hexdigest()[:16])


class _KernelCache(FunctionCache):
    """A kernel that cannot be stored, or whose file is damaged, is simply compiled."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except (OSError, EOFError, pickle.UnpicklingError):
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except (OSError, EOFError, pickle.UnpicklingError):
            _say_not_cached()


@cache
def _say_not_cached() -> None:
    log.warning("Kernels cannot be cached, so each run compiles them. Set LDTA_CACHE to a writable folder.")


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, to run without the GIL, and cache outside the package's folder."""
    compiled = _njit(function, no_cfunc_wrapper=True, **_OPTIONS)
    config: Any = numba.config
    previous = config.CACHE_DIR
    config.CACHE_DIR = _cache_folder()
    try:
        check_folder(_cache_folder())  # Numba would otherwise fall back to the package's folder.
        compiled._cache = _KernelCache(function)
    except (LDTAError, RuntimeError):
        _say_not_cached()
    finally:
        config.CACHE_DIR = previous
    return compiled


class _Announcer(event.Listener):
    """Says so, once, when one of our kernels has to be compiled rather than loaded."""

    has_announced = False

    def on_start(self, event: Any) -> None:
        if not self.has_announced and event.data["dispatcher"].py_func.__module__.startswith("ldta_lightning."):
            log.warning("Compiling the CPU kernels. This takes some seconds, once.")
            self.has_announced = True

    def on_end(self, event: Any) -> None:
        """Nothing is said when compiling ends."""


event.register("numba:compile", _Announcer())
