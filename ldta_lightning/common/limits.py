"""Sizes past which input is refused, before memory or time is spent on it."""

from ldta_lightning.common import machine
from ldta_lightning.common.errors import LDTAError

MAX_TOPICS = 10_000
MAX_WORDS = 50_000_000
MAX_DOCUMENTS = 2_000_000_000
MAX_TOKENS = 1_000_000_000
MAX_CHARACTERS = 200_000_000
# A checkpoint or a YAML file can describe more values than it holds, by referring to one many times.
MAX_EXTRA_VALUES = 100_000
MAX_DEPTH = 400
MAX_STORED_ITERATIONS = 100_000
MIN_CONCENTRATION = 1e-4
MAX_CONCENTRATION = 1e4


def check_memory(what: str, size: int, way_out: str) -> None:
    """Refuse ``size`` bytes where that is more than the machine has."""
    memory = machine.memory()
    if size > memory:
        raise LDTAError(
            f"{what} would take {size / 2**30:,.1f} GiB of memory; this machine has {memory / 2**30:,.1f}. {way_out}"
        )


def check_shape(name: str, documents: int, words: int, entries: int) -> None:
    """Refuse a matrix past the limits, or one that is enormous and yet next to empty."""
    is_nearly_empty = max(documents, words) > max(10_000_000, 100 * entries)
    if min(documents, words, entries) < 0 or documents > MAX_DOCUMENTS or words > MAX_WORDS or is_nearly_empty:
        raise LDTAError(
            f"{name} declares {documents:,} documents by {words:,} words with {entries:,} entries. The limits are "
            f"{MAX_DOCUMENTS:,} documents and {MAX_WORDS:,} words, and past ten million, 100 for each entry."
        )
