"""The Dirichlet-tree family."""

from typing import Any

import torch
from torch import Tensor
from torch.distributions import ExponentialFamily, Gamma, constraints, register_kl

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.prior.newton import match_moments
from ldta_lightning.prior.sweeps import Sweeps
from ldta_lightning.prior.tree import Tree


class DirichletTree(ExponentialFamily):
    """A distribution over the simplex: each inner node of a tree splits its mass by a Dirichlet of its own.

    Example::

        prior = DirichletTree(Tree([[0, 1], 2]), torch.tensor([2.0, 2.0, 1.0, 1.0]))
        prior.mean  # tensor([0.25, 0.25, 0.50])

    Args:
        tree: a ``Tree`` or its spec.
        concentration: ``(..., D)``, positive: ξ for each branch, in the tree's branch order.
    """

    arg_constraints = {"concentration": constraints.independent(constraints.positive, 1)}
    support = constraints.simplex
    has_rsample = True
    _mean_carrier_measure = 0

    def __init__(
        self, tree: Any, concentration: Any, validate_args: bool | None = None, *, sweeps: Sweeps | None = None
    ) -> None:
        self.tree = tree if isinstance(tree, Tree) else Tree(tree)
        value = concentration if isinstance(concentration, Tensor) else torch.as_tensor(concentration)
        self.concentration = value if value.is_floating_point() else value.to(torch.get_default_dtype())
        if value.shape[-1:] != (self.tree.num_branches,):
            raise LDTAError(
                f"concentration has shape {tuple(value.shape)}, but the tree has {self.tree.num_branches} branches. "
                "Give one value for each branch."
            )
        self.sweeps = sweeps or Sweeps.of(self.tree, self.concentration)
        super().__init__(value.shape[:-1], torch.Size([self.tree.num_topics]), validate_args)

    @classmethod
    def symmetric(cls, tree: Tree, alpha: float | Tensor = 1.0) -> "DirichletTree":
        """The symmetric Dirichlet(alpha) on any tree: ξ_t = alpha × the leaves under t."""
        alpha = alpha if isinstance(alpha, Tensor) else torch.tensor(float(alpha))
        return cls(tree, Sweeps.of(tree, alpha).up(alpha[..., None].expand(*alpha.shape, tree.num_topics)))

    @classmethod
    def from_expected_statistics(cls, tree: Tree, statistics: Tensor) -> "DirichletTree":
        """The member whose ``expected_statistics`` are those given, ``(..., D)``, by Newton's method."""
        target = statistics.cpu().double()
        sweeps = Sweeps.of(tree, target)
        if target.shape[-1:] != (tree.num_branches,) or not bool((sweeps.nodes(target.exp()) < 1).all()):
            raise LDTAError(
                f"no Dirichlet-tree has these statistics: give {tree.num_branches} values of E[u], "
                "whose exponentials sum to less than 1 at each node."
            )
        return cls(tree, match_moments(sweeps, target).to(statistics))

    def expand(self, batch_shape: Any, _instance: Any = None) -> "DirichletTree":
        return self._with(self.concentration.expand(*batch_shape, -1))

    def rsample(self, sample_shape: Any = ()) -> Tensor:
        concentration = self.concentration.expand(*sample_shape, *self.concentration.shape)
        tiny = torch.finfo(concentration.dtype).tiny
        # Gamma(a) = Gamma(a + 1)·U^(1/a), in logs: the draws themselves underflow when a is small.
        boosted = Gamma(concentration + 1, torch.ones_like(concentration), validate_args=False).rsample()
        draws = boosted.log() + torch.rand_like(concentration).clamp(min=tiny).log() / concentration
        parents = self.sweeps.parents.expand(draws.shape)
        peaks = torch.zeros_like(draws).scatter_reduce(-1, parents, draws.detach(), "amax", include_self=False)
        draws = draws - peaks.gather(-1, parents)
        return self.sweeps.down(draws - self.sweeps.siblings(draws.exp()).log()).softmax(-1).clamp(min=tiny)

    def log_prob(self, value: Tensor) -> Tensor:
        if self._validate_args:
            self._validate_sample(value)
        return (self.natural_parameters * self.sufficient_statistics(value)).sum(-1) - self.log_normalizer

    def entropy(self) -> Tensor:
        return self.log_normalizer - (self.natural_parameters * self.expected_statistics).sum(-1)

    @property
    def mean(self) -> Tensor:
        return self.sweeps.mean(self.concentration)

    @property
    def variance(self) -> Tensor:
        again = (self.concentration + 1) / (self.sweeps.siblings(self.concentration) + 1)
        return self.mean * (self.sweeps.down(again.log()).exp() - self.mean)

    @property
    def covariance_matrix(self) -> Tensor:
        """``(..., K, K)``, from E[θ_i θ_j] = E[θ_i]·E[θ_j | one more count of i]."""
        return self.mean[..., None] * (self.base_posteriors().mean - self.mean[..., None, :])

    @property
    def correlation_matrix(self) -> Tensor:
        """``(..., K, K)``."""
        covariance = self.covariance_matrix
        deviation = covariance.diagonal(dim1=-2, dim2=-1).sqrt()
        return covariance / (deviation[..., None] * deviation[..., None, :])

    @property
    def natural_parameters(self) -> Tensor:
        """η_t = ξ_t − the leaves under t, ``(..., D)``."""
        return self.concentration - self._leaf_counts

    def sufficient_statistics(self, value: Tensor) -> Tensor:
        """u_t|s = log(Θ_t / Θ_s), from ``(..., K)`` to ``(..., D)``."""
        masses = self.sweeps.up(value.to(self.concentration).clamp(min=torch.finfo(value.dtype).tiny))
        return masses.log() - self.sweeps.siblings(masses).log()

    @property
    def expected_statistics(self) -> Tensor:
        """E[u], ``(..., D)``."""
        return self.sweeps.expected_log_shares(self.concentration)

    @property
    def log_normalizer(self) -> Tensor:
        """log g = Σ_s log B(ξ_s)."""
        return self.concentration.lgamma().sum(-1) - self.sweeps.nodes(self.concentration).lgamma().sum(-1)

    @property
    def expected_log(self) -> Tensor:
        """E[log θ], ``(..., K)``."""
        return self.sweeps.down(self.expected_statistics)

    def log_moment(self, powers: Tensor) -> Tensor:
        """log E[Π θ_k^n_k] for ``(..., K)`` powers."""
        return self.add_counts(powers).log_normalizer - self.log_normalizer

    def moment(self, powers: Tensor) -> Tensor:
        """E[Π θ_k^n_k] for ``(..., K)`` powers."""
        return self.log_moment(powers).exp()

    @property
    def selection_matrix(self) -> Tensor:
        """``(D, K)``: one where a topic lies under a branch."""
        members = self.sweeps.members
        return torch.cat([torch.eye(members.shape[1], dtype=members.dtype, device=members.device), members])

    def add_counts(self, counts: Tensor) -> "DirichletTree":
        """Bayesian addition: the posterior after ``(..., K)`` topic counts."""
        return self._with(self.concentration + self.sweeps.up(counts.to(self.concentration)))

    def subtract_counts(self, counts: Tensor) -> "DirichletTree":
        """The inverse of ``add_counts``."""
        return self.add_counts(-counts)

    def base_posteriors(self) -> "DirichletTree":
        """The posteriors after one count of each topic, along a new last batch dimension of size K."""
        return self._with(self.concentration[..., None, :] + self.selection_matrix.T)

    @property
    def derived_expectations(self) -> Tensor:
        """``(..., K, D)``: E[θ_k u_d] / E[u_d], the means of the derived distributions."""
        after = self.base_posteriors().expected_statistics
        return self.mean[..., None] * after / self.expected_statistics[..., None, :]

    def group_masses(self, value: Tensor | None = None) -> Tensor:
        """Θ of each of ``tree.groups``, for ``(..., K)`` proportions or else on average."""
        return (self.mean if value is None else value.to(self.concentration)) @ self.sweeps.members.T

    @property
    def _leaf_counts(self) -> Tensor:
        return self.sweeps.up(self.concentration.new_ones(self.tree.num_topics))

    @property
    def _natural_params(self) -> tuple[Tensor]:
        return (self.natural_parameters,)

    def _log_normalizer(self, *natural: Tensor) -> Tensor:
        return self._with(natural[0] + self._leaf_counts).log_normalizer

    def _with(self, concentration: Tensor) -> "DirichletTree":
        return DirichletTree(self.tree, concentration, self._validate_args, sweeps=self.sweeps)


@register_kl(DirichletTree, DirichletTree)
def _kl(p: DirichletTree, q: DirichletTree) -> Tensor:
    if p.tree != q.tree:
        raise LDTAError("KL divergence needs two distributions on the same tree.")
    return ((p.concentration - q.concentration) * p.expected_statistics).sum(-1) - p.log_normalizer + q.log_normalizer
