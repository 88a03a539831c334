"""The regression of documents' priors on their terms under fixed topics, by stochastic EM.

At each inner node s, the branches' mean shares p are a multinomial logit in a document's row x, and the total is
log-linear in it. The totals maximise the likelihood. The shares solve

    Σ_d x_d·r_d = 0,    r_dt = E[Θ_t | words] − p_dt·E[Θ_s | words].

That is unbiased at any length of document, since the posteriors are under this very prior. And where documents are
long it is a regression of their plain proportions, whether or not those follow a Dirichlet tree.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from ldta_lightning.common.limits import MAX_CONCENTRATION, MIN_CONCENTRATION
from ldta_lightning.inference.chains import Chains, Expected
from ldta_lightning.prior.regression import branches_of
from ldta_lightning.prior.tree import Tree

# The variance of the Gaussian penalty on the shares' weights. It matters only where a topic is all but absent.
WEIGHT_VARIANCE = 16.0

# The precision of the penalty on the totals' weights, which are measured from the model's own totals.
_TOTAL_PRECISION = 1.0

# EM slows down as topics grow hard to tell apart.
_MOMENTUM = 0.6
_FIRST_STEPS = 10
_LARGEST_STEP = 1.5
_LARGEST_STEP_OF_A_TOTAL = 0.5

# At most this share of the information is taken to be missing.
MAX_MISSING_INFORMATION = 0.95
_MOST_PRODUCTS_AT_ONCE = 2**22


class Rows(NamedTuple):
    """The design, with each distinct row once."""

    distinct: np.ndarray  # (G, P)
    places: np.ndarray  # (M,), each document's row


class Effort(NamedTuple):
    """How long the sampler runs. It makes ``sweeps`` in each iteration."""

    iterations: int
    sweeps: int
    last_sweeps: int


class Estimate(NamedTuple):
    """A fitted regression of the shares.

    Attributes:
        weights: The ``(P, D)`` logits of the branches' shares.
        residuals: Each document's ``(M, D)`` influence on a node's share, as if it had been measured with noise.
        evidence: The ``(M,)`` weights of the documents, which grow with their lengths. The mean is one.
        inseparable: The nodes whose fraction of missing information is over ``MAX_MISSING_INFORMATION``.
        centres: The ``(G, D)`` shares from which the residuals are taken, one small step short of ``weights``.
    """

    weights: np.ndarray
    residuals: np.ndarray
    evidence: np.ndarray
    inseparable: list[int]
    centres: np.ndarray


def shares_at(rows: np.ndarray, weights: np.ndarray, tree: Tree) -> np.ndarray:
    """Return each branch's share of its node, as ``(G, D)``."""
    return branches_of(tree).shares(np.exp(np.clip(rows @ weights, -30, 30)))


def masses_at(rows: np.ndarray, weights: np.ndarray, tree: Tree) -> np.ndarray:
    """Return each node's share of a document, as ``(G, D)``."""
    return branches_of(tree).masses(shares_at(rows, weights, tree))


def weighted_products(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return Σ_g weights_gt·x_g·x_gᵀ, as ``(D, P, P)``."""
    size = rows.shape[1]
    products = np.zeros((weights.shape[1], size, size))
    if size > weights.shape[1]:
        for product, column in zip(products, weights.T, strict=True):
            product += (rows.T * column) @ rows
        return products
    step = max(1, _MOST_PRODUCTS_AT_ONCE // size**2)
    for start in range(0, len(rows), step):
        part = rows[start : start + step]
        pairs = (part[:, :, None] * part[:, None, :]).reshape(len(part), -1)
        products += (weights[start : start + step].T @ pairs).reshape(products.shape)
    return products


def newton_step(
    rows: np.ndarray, information: np.ndarray, gradient: np.ndarray, penalty: np.ndarray | float
) -> np.ndarray:
    """Return ``(P, D)`` Newton steps, from ``(G, D)`` information."""
    ridge = np.reshape(penalty, (-1, 1, 1)) * np.eye(rows.shape[1])
    hessians = weighted_products(rows, information) + ridge
    return np.asarray(np.linalg.solve(hessians, gradient.T[..., None])[..., 0].T)


def limited(rows: np.ndarray, step: np.ndarray, largest: float = _LARGEST_STEP) -> np.ndarray:
    """Scale a step so that no document's logit rises by more than ``largest``, or falls by more than twice that."""
    moves = rows @ step
    return np.asarray(step / np.maximum(1, np.maximum(moves.max(0), -moves.min(0) / 2) / largest))


def penalty_for(masses: np.ndarray) -> np.ndarray:
    """The equations are not a likelihood's, so the ``(D,)`` penalty is scaled by how far they are from one."""
    dispersion = (np.square(masses).sum(0) + 1e-12) / (masses.sum(0) + 1e-9)
    return np.asarray(np.maximum(dispersion, 1e-3) / WEIGHT_VARIANCE)


class Estimation:
    """``weights`` are for sampling. ``counts`` are ``(M, K)`` rough topic counts under ``concentration``."""

    def __init__(
        self, rows: Rows, weights: np.ndarray, tree: Tree, concentration: np.ndarray, counts: np.ndarray
    ) -> None:
        self._rows = rows.distinct
        self._places = rows.places
        self._tree = tree
        self._branches = branches = branches_of(tree)
        size = len(rows.places)
        self._by_row = csr_matrix((weights.astype(np.float32), (rows.places, np.arange(size))))
        self._own_totals = branches.nodes(concentration)
        self._total_weights = np.zeros((self._rows.shape[1], len(self._own_totals)))
        self._weights = np.zeros((self._rows.shape[1], tree.num_branches))
        self._weights[0] = np.log(branches.shares(concentration))
        self._centre = self._weights.copy()

        under = np.hstack([counts, counts @ tree.members[:-1].T.astype(counts.dtype)])
        posterior = concentration.astype(counts.dtype) + under
        masses = branches.masses(branches.shares(posterior)) * under / posterior
        self._penalty = penalty_for(masses)
        self._fit_shares(masses, _FIRST_STEPS)

    def run(self, chains: Chains, effort: Effort, strata: np.ndarray) -> Estimate:
        previous = self._weights
        for left in reversed(range(effort.iterations)):
            expected = chains.visit(self._concentration(), effort.sweeps)
            self._fit_totals(expected)
            self._fit_shares(expected.masses, 1)
            step = self._weights - previous
            previous = self._weights
            if left > 1:
                self._weights = self._weights + _MOMENTUM * step
        return self._finish(*chains.last_visit(self._concentration(), effort.last_sweeps, strata), strata)

    def _shares(self) -> np.ndarray:
        return shares_at(self._rows, self._weights, self._tree)

    def _concentration(self) -> np.ndarray:
        totals = self._own_totals * np.exp(np.clip(self._rows @ self._total_weights, -10, 10))
        totals = np.clip(totals, MIN_CONCENTRATION, MAX_CONCENTRATION)
        return np.asarray(np.maximum(self._shares() * self._branches.spread(totals), 1e-8))

    def _siblings(self, values: np.ndarray) -> np.ndarray:
        return self._branches.spread(self._branches.nodes(values))

    def _step_of_shares(self, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a Newton step for ``(G, D)`` summed masses, and the information that it rests on."""
        expected = self._shares() * self._siblings(observed)
        gradient = self._rows.T @ (observed - expected) - self._penalty * (self._weights - self._centre)
        return newton_step(self._rows, expected, gradient, self._penalty), expected

    def _fit_shares(self, masses: np.ndarray, steps: int) -> None:
        observed = (self._by_row @ masses).astype(np.float64)
        for _ in range(steps):
            self._weights = self._weights + limited(self._rows, self._step_of_shares(observed)[0])

    def _fit_totals(self, expected: Expected) -> None:
        """Fit the nodes' totals by Fisher scoring, with the squared scores for the information."""
        scores = self._branches.nodes(expected.tables) - expected.node_tables
        gradient = self._rows.T @ (self._by_row @ scores) - _TOTAL_PRECISION * self._total_weights
        step = newton_step(
            self._rows, (self._by_row @ np.square(scores)).astype(np.float64), gradient, _TOTAL_PRECISION
        )
        self._total_weights += limited(self._rows, step, _LARGEST_STEP_OF_A_TOTAL)

    def _finish(self, expected: Expected, missing: np.ndarray, strata: np.ndarray) -> Estimate:
        """Allow for the missing information, in a last step and in the documents' influence.

        A change of the logits moves the residuals by (I − C) times itself, where I is the information if each token's
        topic were known, and C is the missing information. Both vary with the shares, so with the stratum.
        """
        branches = self._branches
        shares = self._shares().astype(np.float32)
        masses = branches.masses(shares)[self._places]
        information = shares[self._places] * self._siblings(expected.masses)
        step, information_by_row = self._step_of_shares((self._by_row @ expected.masses).astype(np.float64))
        smooth = information * (self._rows @ step).astype(np.float32)[self._places]
        residuals = expected.masses - information
        evidence = branches.nodes(expected.masses)[:, -1]
        for stratum, covariance in enumerate(missing):
            members = slice(*np.searchsorted(strata, [stratum, stratum + 1]))
            known = information[members].sum(0, dtype=np.float64) + self._penalty
            complete = np.diag(known) - self._spread_of_shares(shares[self._places[members]], information[members])
            inverse = (_inverse(complete, covariance)[0] @ complete / known).astype(np.float32)
            smooth[members] = smooth[members] @ inverse * known
            residuals[members] = residuals[members] @ inverse * masses[members].sum(0)
            evidence[members] /= evidence[members].mean() + 1e-12
        gradient = self._rows.T @ (self._by_row @ smooth) + self._penalty * step
        weights = self._weights + limited(
            self._rows, newton_step(self._rows, information_by_row, gradient, self._penalty)
        )
        inseparable = _inverse(np.diag(information_by_row.sum(0) + self._penalty), missing.sum(0))[1]
        residuals = masses * branches.down(residuals / np.maximum(masses, 1e-20))
        return Estimate(weights, residuals, evidence, inseparable, branches.masses(shares))

    def _spread_of_shares(self, shares: np.ndarray, information: np.ndarray) -> np.ndarray:
        """Return the ``(D, D)`` information that is lost as siblings' shares vary among documents, as with donors."""
        weights = self._siblings(information).astype(np.float64)
        parents = np.array(self._tree.parents)
        deviations = np.sqrt(weights) * (shares - (weights * shares).sum(0) / (weights.sum(0) + 1e-300))
        return np.asarray(deviations.T @ deviations * (parents[:, None] == parents))


def _inverse(information: np.ndarray, missing: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """Return (I − C)⁻¹, and the nodes that lead in the directions in which next to nothing is left."""
    roots = np.sqrt(information.diagonal())
    values, vectors = np.linalg.eigh(information / np.outer(roots, roots))
    whitener = (vectors / np.sqrt(np.maximum(values, 1e-6)) @ vectors.T) / roots[:, None]
    fractions, directions = np.linalg.eigh(whitener.T @ (missing + missing.T) @ whitener / 2)
    scaled = whitener @ directions
    leading = np.flatnonzero(np.square(directions[:, fractions > MAX_MISSING_INFORMATION]).sum(1) > 0.25)
    return scaled / (1 - fractions.clip(0, MAX_MISSING_INFORMATION)) @ scaled.T, leading.tolist()
