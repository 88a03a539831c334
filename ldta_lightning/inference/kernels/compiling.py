"""Compiling kernels once: where they are cached, and telling the user while they are built."""

import hashlib
import logging
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from ldta_lightning.common.files import cache_home
from ldta_lightning.inference import records, sites
from ldta_lightning.prior import special

log = logging.getLogger("ldta_lightning")
_njit: Any = numba.njit
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}

inlined = _njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)


@cache
def _cache_folder() -> str:
    """Numba watches only a kernel's own file, so the folder is named after all that goes into one."""
    sources = [
        *sorted(Path(__file__).parent.rglob("*.py")),
        *(Path(str(m.__file__)) for m in (records, sites, special)),
    ]
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in sources) + numba.__version__.encode())
    return str(Path(os.environ.get("NUMBA_CACHE_DIR") or cache_home()) / "kernels" / digest.hexdigest()[:16])


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, to run without the GIL, and cache outside the package's folder."""
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, _cache_folder()
    try:
        return _njit(function, cache=True, no_cfunc_wrapper=True, **_OPTIONS)
    except RuntimeError:
        log.warning("Kernels cannot be cached. Set LDTA_CACHE to a writable folder.")
        return _njit(function, no_cfunc_wrapper=True, **_OPTIONS)
    finally:
        config.CACHE_DIR = previous


class _Announcer(event.Listener):
    """Says so, once, when one of our kernels has to be compiled rather than loaded."""

    said = False

    def on_start(self, event: Any) -> None:
        if not self.said and event.data["dispatcher"].py_func.__module__.startswith("ldta_lightning."):
            log.warning("Compiling the CPU kernels. This takes some seconds, once.")
            self.said = True

    def on_end(self, event: Any) -> None:
        """Nothing is said when compiling ends."""


event.register("numba:compile", _Announcer())
