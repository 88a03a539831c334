"""The independent units of a regression, which are its clusters or else its documents, and their leverage.

A fit is drawn towards each unit, so its residuals are too small. Bell and McCaffrey's CR2 undoes that, by multiplying
a unit's residuals by (I − H)^(−1/2), where H is the unit's block of the hat matrix. An eigenvalue of one belongs to a
fixed effect, and is left out, after Pustejovsky and Tipton. H is that of weighted least squares on the design, so that
one serves for all the nodes. A *cell* is the documents of one unit that have one row of the design.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_matrix

from ldta_lightning.analysis.effects.estimation import Rows, weighted_products

_FIXED_EFFECT = 0.99
"""A direction with more leverage than this is fitted by one unit alone, so its residual says nothing."""
_MAX_LEVERAGE = 1 - 1e-4
_NUMBERS_AT_ONCE = 2**21


def _sums(groups: np.ndarray, weights: np.ndarray | None = None, size: int | None = None) -> csr_matrix:
    """Return the matrix that adds up weighted rows by their groups."""
    values = np.ones(len(groups)) if weights is None else weights
    return csr_matrix((values, (groups, np.arange(len(groups)))), (size or groups.max() + 1, len(groups)))


class Units:
    """``clusters`` are numbers from 0, and ``weights`` are zero for documents without words."""

    def __init__(self, rows: Rows, clusters: np.ndarray | None, weights: np.ndarray) -> None:
        self._rows = rows.distinct
        self._places = rows.places
        self._weights = weights
        if clusters is None:
            units = np.arange(len(weights))
        else:
            units = clusters
        keys, cells = np.unique(units.astype(np.int64) * len(rows.distinct) + rows.places, return_inverse=True)
        self._unit_of, self._row_of = np.divmod(keys, len(rows.distinct))
        self._by_cell = _sums(cells, weights)
        self._cells_by_unit = _sums(self._unit_of)
        self.by_unit = _sums(units, weights > 0)
        self._roots = np.sqrt(np.bincount(cells, weights) + 1e-300)[:, None]

        self._row_weights = np.bincount(rows.places, weights, len(rows.distinct))
        values, vectors = np.linalg.eigh((self._rows.T * self._row_weights) @ self._rows)
        is_used = values > 1e-10 * values[-1]
        self._whitener = vectors[:, is_used] / np.sqrt(values[is_used])
        self._white = self._rows @ self._whitener

        # Most units have one cell, whose leverage is a number. The others are decomposed in batches of equal size.
        sizes = np.bincount(self._unit_of)
        self._leverages = self._roots**2 * np.square(self._white).sum(1)[self._row_of, None]
        self._leverages[sizes[self._unit_of] > 1] = 0
        self._blocks = []
        for size in np.unique(sizes[sizes > 1]):
            block_cells = np.flatnonzero(sizes[self._unit_of] == size).reshape(-1, size)
            directions, singular, _ = np.linalg.svd(
                self._roots[block_cells] * self._white[self._row_of[block_cells]], full_matrices=False
            )
            self._blocks.append((block_cells, directions, singular[..., None] ** 2))
        leverages = [self._leverages, *(block[2] for block in self._blocks)]
        self.has_fixed_effects = any((of_block > _FIXED_EFFECT).any() for of_block in leverages)

    def _transformed(self, values: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Multiply each unit's ``(cells, n)`` values by a function of its block of the hat matrix."""
        result = values * function(self._leverages)
        at_zero = function(np.zeros(()))
        for block_cells, directions, leverages in self._blocks:
            result[block_cells] += directions @ (
                (function(leverages) - at_zero) * (directions.swapaxes(1, 2) @ values[block_cells])
            )
        return np.asarray(result)

    def fitted(self, values: np.ndarray) -> np.ndarray:
        """Return the least-squares fit to ``(M, D)`` values."""
        sums = _sums(self._places, self._weights, len(self._rows)) @ values
        return np.asarray((self._white @ (self._white.T @ sums))[self._places])

    def meat(self, residuals: np.ndarray, deviations: np.ndarray | None) -> np.ndarray:
        """Return the ``(D, P, P)`` covariance of the scores of ``(M, D)`` residuals.

        A unit with a fixed effect is still one of a sample. Where its residual has been fitted away, it counts with
        its ``deviations`` from the others instead. That widens a share's interval, and cancels in a difference.
        """

        def corrected(leverage: np.ndarray) -> np.ndarray:
            return np.asarray((leverage <= _FIXED_EFFECT) / np.sqrt(1 - np.minimum(leverage, _FIXED_EFFECT)))

        scores = self._transformed(self._by_cell @ residuals / self._roots, corrected)
        if deviations is not None:
            factor = np.sqrt(1 + 1 / max(1, self.by_unit.shape[0] - 1))
            scores += self._transformed(
                self._by_cell @ deviations / self._roots, lambda h: factor * (h > _FIXED_EFFECT)
            )
        scores *= self._roots
        if not self._blocks:
            return weighted_products(self._rows, _sums(self._row_of, size=len(self._rows)) @ np.square(scores))
        shape = (self.by_unit.shape[0], len(self._rows))
        places = (self._unit_of, self._row_of)
        sums = (csr_matrix((column, places), shape) @ self._rows for column in scores.T)
        return np.stack([by_unit.T @ by_unit for by_unit in sums])

    def _influence(self, targets: np.ndarray) -> np.ndarray:
        """Return the ``(G, n)`` influence of a document of unit weight on each of ``(n, P)`` linear targets."""
        return np.asarray(self._white @ (targets @ self._whitener).T)

    def degrees_of_freedom(self, targets: np.ndarray) -> np.ndarray:
        """Return Satterthwaite's approximation for each of ``(n, P)`` linear targets.

        It takes a cluster's documents to be alike, which is the cautious case. It is exact for Welch's test and for the
        paired test.
        """
        degrees = []
        for part in np.array_split(targets, -(-len(targets) * len(self._row_of) // _NUMBERS_AT_ONCE)):
            plain = self._roots * self._influence(part)[self._row_of]
            corrected = self._transformed(plain, lambda leverage: (1 - np.minimum(leverage, _MAX_LEVERAGE)) ** -0.5)
            variances = np.square(self._cells_by_unit @ (self._roots * np.abs(plain)))
            inflation = self._cells_by_unit @ corrected**2 / (self._cells_by_unit @ plain**2 + 1e-300)
            degrees.append(variances.sum(0) ** 2 / ((inflation * variances**2).sum(0) + 1e-300))
        return np.concatenate(degrees)

    def pooled_parts(self, residuals: np.ndarray) -> np.ndarray:
        """Return the ``(2, D)`` variances of the residuals that a document has alone, and shares with its cluster."""
        sizes = self.by_unit.sum(1).A1
        squares = np.square(residuals).sum(0, dtype=np.float64)
        total = squares / sizes.sum()
        shared = np.zeros_like(squares)
        pairs = sizes @ (sizes - 1)
        if pairs:
            shared = np.clip((np.square(self.by_unit @ residuals).sum(0) - squares) / pairs, 0, total)
        return np.stack([total - shared, shared])

    def exposure(self, targets: np.ndarray) -> np.ndarray:
        """Return the ``(n, 2)`` factors by which those two variances enter each of ``(n, P)`` linear targets."""
        influence = self._influence(targets)
        size = len(self._rows)
        of_documents = np.bincount(self._places, self._weights**2, size) @ np.square(influence)
        if self.by_unit.shape[0] == len(self._places):
            return np.c_[of_documents, of_documents]
        totals = csr_matrix((self._roots[:, 0] ** 2, (self._unit_of, self._row_of)), (self.by_unit.shape[0], size))
        return np.c_[of_documents, np.square(totals @ influence).sum(0)]
