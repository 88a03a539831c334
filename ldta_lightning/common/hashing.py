"""Random numbers that are a function of their place, so that they do not depend on batches or ranks."""

import numpy as np
from scipy.sparse import csr_matrix


def scramble(values: np.ndarray, seed: int = 0) -> np.ndarray:
    """Map whole numbers to uniform uint64 values, by the SplitMix64 finaliser."""
    x = values.astype(np.uint64) + np.uint64((seed + 1) * 0x9E3779B97F4A7C15 % 2**64)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


def distinct_keys(hashes: np.ndarray) -> np.ndarray:
    """Return uniform uint64 keys for some hashes. Equal hashes get different keys, in the order in which they come."""
    order = np.argsort(hashes, kind="stable")
    ordered = hashes[order]
    occurrences = np.empty(len(hashes), np.uint64)
    occurrences[order] = np.arange(len(hashes)) - np.searchsorted(ordered, ordered)
    return scramble(scramble(hashes) + occurrences)


def hashed_fractions(count: int) -> np.ndarray:
    """Return numbers in [0, 1) that look random, and are always the same."""
    return scramble(np.arange(count)) / 2.0**64


def row_fingerprints(counts: csr_matrix) -> np.ndarray:
    """Return a number for each document, which is the same for those with the same counts."""
    return np.asarray(counts.sorted_indices() @ hashed_fractions(counts.shape[1]))
