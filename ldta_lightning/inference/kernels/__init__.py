"""The E-steps as fused SIMD kernels for the CPU. This module imports nothing heavy, so that ``ahead`` can use it."""

import hashlib
import os
from pathlib import Path

from ldta_lightning.common.files import cache_home


def folder_of_sources() -> Path:
    """Return a cache folder that is named after all the code in the kernels. numba watches only a kernel's own file."""
    kernels, inference, package = Path(__file__).parents[:3]
    sources = [
        *sorted(kernels.rglob("*.py")),
        inference / "records.py",
        inference / "sites.py",
        package / "prior/special.py",
    ]
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in sources))
    return Path(os.environ.get("NUMBA_CACHE_DIR") or cache_home()) / "kernels" / digest.hexdigest()[:16]
