"""The Dirichlet-tree family."""

from collections.abc import Sequence
from functools import cached_property

import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch.distributions import ExponentialFamily, Gamma, constraints, register_kl

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.internal import HidesInternals
from ldta_lightning.prior.newton import match_moments
from ldta_lightning.prior.spec import Spec
from ldta_lightning.prior.sweeps import Sweeps
from ldta_lightning.prior.tree import Tree


class DirichletTree(ExponentialFamily, metaclass=HidesInternals):
    """A distribution over the simplex: each inner node of a tree splits its mass by a Dirichlet of its own.

    Args:
        tree: A ``Tree`` or its spec.
        concentration: ``(..., D)``, positive: ξ for each branch, in the tree's branch order.
        validate_args: See ``torch.distributions``.

    Example:
        >>> from ldta_lightning import DirichletTree
        >>> prior = DirichletTree([[0, 1], 2], [2.0, 2.0, 1.0, 1.0])
        >>> prior.mean
        tensor([0.2500, 0.2500, 0.5000])
    """

    arg_constraints = {"concentration": constraints.independent(constraints.positive, 1)}
    support = constraints.simplex
    has_rsample = True
    _mean_carrier_measure = 0

    def __init__(self, tree: Tree | Spec, concentration: Tensor | ArrayLike, validate_args: bool | None = None) -> None:
        self.tree = tree if isinstance(tree, Tree) else Tree(tree)
        if isinstance(concentration, Tensor):
            value = concentration
        else:
            value = torch.as_tensor(concentration)
        if value.is_floating_point():
            self.concentration = value
        else:
            self.concentration = value.to(torch.get_default_dtype())
        if value.shape[-1:] != (self.tree.num_branches,):
            raise LDTAError(
                f"concentration has shape {tuple(value.shape)}, but the tree has {self.tree.num_branches} branches. "
                "Give one value for each branch."
            )
        super().__init__(value.shape[:-1], torch.Size([self.tree.num_topics]), validate_args)

    @cached_property
    def sweeps(self) -> Sweeps:
        """Internal: the tree as tensors."""
        return Sweeps.of(self.tree, self.concentration)

    def with_concentration(self, concentration: Tensor) -> "DirichletTree":
        """Internal: return another member on the same tree, whose tensors it shares."""
        other = DirichletTree(self.tree, concentration, self._validate_args)
        other.sweeps = self.sweeps
        return other

    def check_serves(self, num_documents: int) -> None:
        """Internal: refuse to be a prior, unless there is one for all documents or one for each."""
        if self.batch_shape not in ((), (num_documents,)):
            raise LDTAError(
                f"the prior has batch shape {tuple(self.batch_shape)}, but there are {num_documents:,} documents. "
                "Give one prior, or one for each document."
            )

    @classmethod
    def symmetric(cls, tree: Tree, alpha: float | Tensor = 1.0) -> "DirichletTree":
        """Make the symmetric Dirichlet on any tree.

        Args:
            tree: The tree.
            alpha: The concentration of each topic. Default: ``1.0``.

        Returns:
            The member with ξ_t = alpha × the leaves under t.

        Example:
            >>> from ldta_lightning import DirichletTree, Tree
            >>> DirichletTree.symmetric(Tree([[0, 1], 2]), 0.5).concentration
            tensor([0.5000, 0.5000, 0.5000, 1.0000])
        """
        if not isinstance(alpha, Tensor):
            alpha = torch.tensor(float(alpha))
        leaves = alpha[..., None].expand(*alpha.shape, tree.num_topics)
        return cls(tree, Sweeps.of(tree, alpha).up(leaves))

    @classmethod
    def from_expected_statistics(cls, tree: Tree, statistics: Tensor) -> "DirichletTree":
        """Match moments by Newton's method.

        Args:
            tree: The tree.
            statistics: ``(..., D)`` values of E[u].

        Returns:
            The member whose ``expected_statistics`` are those.

        Example:
            >>> from ldta_lightning import DirichletTree
            >>> prior = DirichletTree([[0, 1], 2], [2.0, 2.0, 1.0, 1.0])
            >>> DirichletTree.from_expected_statistics(prior.tree, prior.expected_statistics).concentration
            tensor([2.0000, 2.0000, 1.0000, 1.0000])
        """
        target = statistics.cpu().double()
        sweeps = Sweeps.of(tree, target)
        if target.shape[-1:] != (tree.num_branches,) or not bool((sweeps.nodes(target.exp()) < 1).all()):
            raise LDTAError(
                f"no Dirichlet-tree has these statistics: give {tree.num_branches} values of E[u], "
                "whose exponentials sum to less than 1 at each node."
            )
        return cls(tree, match_moments(sweeps, target).to(statistics))

    def expand(self, batch_shape: Sequence[int], _instance: object = None) -> "DirichletTree":
        """Repeat the distribution.

        Args:
            batch_shape: The batch shape to have.

        Returns:
            A distribution that shares this one's memory.

        Example:
            >>> from ldta_lightning import DirichletTree
            >>> prior = DirichletTree([[0, 1], 2], [2.0, 2.0, 1.0, 1.0])
            >>> prior.expand([5]).mean.shape
            torch.Size([5, 3])
        """
        return self.with_concentration(self.concentration.expand(*batch_shape, -1))

    def rsample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        """Draw proportions, through which gradients flow.

        Args:
            sample_shape: The shape of the sample.

        Returns:
            A result of shape ``(*sample_shape, ..., K)``.

        Example:
            >>> from ldta_lightning import DirichletTree
            >>> prior = DirichletTree([[0, 1], 2], [2.0, 2.0, 1.0, 1.0])
            >>> prior.rsample([2]).sum(-1).round(decimals=4)
            tensor([1., 1.])
        """
        concentration = self.concentration.expand(*sample_shape, *self.concentration.shape)
        tiny = torch.finfo(concentration.dtype).tiny
        # Gamma(a) = Gamma(a + 1)·U^(1/a), in logs: the draws themselves underflow when a is small.
        boosted = Gamma(concentration + 1, torch.ones_like(concentration), validate_args=False).rsample()
        draws = boosted.log() + torch.rand_like(concentration).clamp(min=tiny).log() / concentration
        parents = self.sweeps.parents.expand(draws.shape)
        peaks = torch.zeros_like(draws).scatter_reduce(-1, parents, draws.detach(), "amax", include_self=False)
        draws = draws - peaks.gather(-1, parents)
        log_shares = draws - self.sweeps.siblings(draws.exp()).log()
        return self.sweeps.down(log_shares).softmax(-1).clamp(min=tiny)

    def log_prob(self, value: Tensor) -> Tensor:
        """Compute the log density.

        Args:
            value: ``(..., K)`` proportions.

        Returns:
            A result of shape ``(...)``.

        Example:
            >>> from ldta_lightning import DirichletTree
            >>> prior = DirichletTree([[0, 1], 2], [2.0, 2.0, 1.0, 1.0])
            >>> prior.log_prob(prior.mean)
            tensor(1.0986)
        """
        if self._validate_args:
            self._validate_sample(value)
        return (self.natural_parameters * self.sufficient_statistics(value)).sum(-1) - self.log_normalizer

    def entropy(self) -> Tensor:
        """Compute the differential entropy.

        Returns:
            ``(...)``, in nats.

        Example:
            >>> from ldta_lightning import DirichletTree
            >>> prior = DirichletTree([[0, 1], 2], [2.0, 2.0, 1.0, 1.0])
            >>> prior.entropy()
            tensor(-1.1251)
        """
        return self.log_normalizer - (self.natural_parameters * self.expected_statistics).sum(-1)

    @property
    def mean(self) -> Tensor:
        """E[θ], ``(..., K)``."""
        return self.sweeps.mean(self.concentration)

    @property
    def variance(self) -> Tensor:
        """``(..., K)``, from E[θ_k²] = E[θ_k]·E[θ_k | one more count of k]."""
        shares_after = (self.concentration + 1) / (self.sweeps.siblings(self.concentration) + 1)
        mean_after = self.sweeps.down(shares_after.log()).exp()
        return self.mean * (mean_after - self.mean)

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
        """Compute u_t|s = log(Θ_t / Θ_s): the log of each branch's share of its node.

        Args:
            value: ``(..., K)`` proportions.

        Returns:
            A result of shape ``(..., D)``.

        Example:
            >>> import torch
            >>> from ldta_lightning import DirichletTree
            >>> prior = DirichletTree([[0, 1], 2], [2.0, 2.0, 1.0, 1.0])
            >>> prior.sufficient_statistics(torch.tensor([0.1, 0.3, 0.6])).exp()
            tensor([0.2500, 0.7500, 0.6000, 0.4000])
        """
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
        """Compute the logarithm of ``moment``, which does not underflow.

        Args:
            powers: ``(..., K)``: n.

        Returns:
            log E[Π θ_k^n_k], ``(...)``.

        Example:
            >>> import torch
            >>> from ldta_lightning import DirichletTree
            >>> prior = DirichletTree([[0, 1], 2], [2.0, 2.0, 1.0, 1.0])
            >>> prior.log_moment(torch.tensor([0, 0, 1]))
            tensor(-0.6931)
        """
        return self.add_counts(powers).log_normalizer - self.log_normalizer

    def moment(self, powers: Tensor) -> Tensor:
        """Compute a mixed moment.

        Args:
            powers: ``(..., K)``: n.

        Returns:
            E[Π θ_k^n_k], ``(...)``.

        Example:
            >>> import torch
            >>> from ldta_lightning import DirichletTree
            >>> prior = DirichletTree([[0, 1], 2], [2.0, 2.0, 1.0, 1.0])
            >>> prior.moment(torch.tensor([0, 0, 2]))
            tensor(0.3333)
        """
        return self.log_moment(powers).exp()

    @property
    def selection_matrix(self) -> Tensor:
        """``(D, K)``: one where a topic lies under a branch."""
        members = self.sweeps.members
        return torch.cat([torch.eye(members.shape[1], dtype=members.dtype, device=members.device), members])

    def add_counts(self, counts: Tensor) -> "DirichletTree":
        """Condition on topic counts, by Bayesian addition.

        Args:
            counts: ``(..., K)`` topic counts.

        Returns:
            The posterior, in which each branch has gained the counts below it.

        Example:
            >>> import torch
            >>> from ldta_lightning import DirichletTree
            >>> prior = DirichletTree([[0, 1], 2], [2.0, 2.0, 1.0, 1.0])
            >>> prior.add_counts(torch.tensor([3, 0, 0])).concentration
            tensor([5., 2., 1., 4.])
        """
        return self.with_concentration(self.concentration + self.sweeps.up(counts.to(self.concentration)))

    def subtract_counts(self, counts: Tensor) -> "DirichletTree":
        """Undo ``add_counts``.

        Args:
            counts: ``(..., K)`` topic counts.

        Returns:
            The distribution of which this is the posterior.

        Example:
            >>> import torch
            >>> from ldta_lightning import DirichletTree
            >>> prior = DirichletTree([[0, 1], 2], [2.0, 2.0, 1.0, 1.0])
            >>> prior.subtract_counts(torch.tensor([0.5, 0, 0])).concentration
            tensor([1.5000, 2.0000, 1.0000, 0.5000])
        """
        return self.add_counts(-counts)

    def base_posteriors(self) -> "DirichletTree":
        """Make the posteriors after one count of each topic.

        Returns:
            A distribution with a new last batch dimension, of size K.

        Example:
            >>> from ldta_lightning import DirichletTree
            >>> prior = DirichletTree([[0, 1], 2], [2.0, 2.0, 1.0, 1.0])
            >>> prior.base_posteriors().concentration[2]
            tensor([2., 2., 2., 1.])
        """
        return self.with_concentration(self.concentration[..., None, :] + self.selection_matrix.T)

    @property
    def derived_expectations(self) -> Tensor:
        """``(..., K, D)``: E[θ_k u_d] / E[u_d], the means of the derived distributions."""
        after = self.base_posteriors().expected_statistics
        return self.mean[..., None] * after / self.expected_statistics[..., None, :]

    def group_masses(self, value: Tensor | None = None) -> Tensor:
        """Compute Θ, the share of the whole that lies in each group.

        Args:
            value: ``(..., K)`` proportions; by default the mean.

        Returns:
            ``(..., groups)``, in the order of ``tree.groups``.

        Example:
            >>> import torch
            >>> from ldta_lightning import DirichletTree
            >>> prior = DirichletTree([[0, 1], 2], [2.0, 2.0, 1.0, 1.0])
            >>> prior.group_masses(torch.tensor([0.1, 0.3, 0.6]))
            tensor([0.4000])
        """
        if value is None:
            proportions = self.mean
        else:
            proportions = value.to(self.concentration)
        return proportions @ self.sweeps.members.T

    @property
    def _leaf_counts(self) -> Tensor:
        return self.sweeps.up(self.concentration.new_ones(self.tree.num_topics))

    @property
    def _natural_params(self) -> tuple[Tensor]:
        return (self.natural_parameters,)

    def _log_normalizer(self, *natural: Tensor) -> Tensor:
        return self.with_concentration(natural[0] + self._leaf_counts).log_normalizer


@register_kl(DirichletTree, DirichletTree)
def _kl(p: DirichletTree, q: DirichletTree) -> Tensor:
    if p.tree != q.tree:
        raise LDTAError("KL divergence needs two distributions on the same tree.")
    return ((p.concentration - q.concentration) * p.expected_statistics).sum(-1) - p.log_normalizer + q.log_normalizer
