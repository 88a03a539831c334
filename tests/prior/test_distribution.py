import numpy as np
import pytest
import torch
from hypothesis import given
from scipy import stats
from scipy.special import digamma, gammaln
from torch.distributions import Dirichlet, kl_divergence
from torch.testing import assert_close

from ldta_lightning import DirichletTree, LDTAError, Tree
from tests.helpers import random_prior, random_tree, seeds

THETA = np.array([0.1, 0.25, 0.45, 0.2])


def close(actual, expected, tolerance=1e-10):
    np.testing.assert_allclose(np.asarray(actual), np.asarray(expected), rtol=tolerance, atol=tolerance)


def test_the_flat_tree_is_scipys_dirichlet():
    alpha = np.array([0.4, 2.0, 1.3, 5.0])
    ours, theirs = DirichletTree(Tree.dirichlet(4), alpha), stats.dirichlet(alpha)
    close(ours.log_prob(torch.tensor(THETA)), theirs.logpdf(THETA))
    close(ours.mean, theirs.mean())
    close(ours.variance, theirs.var())
    close(ours.covariance_matrix, theirs.cov())
    close(ours.entropy(), theirs.entropy())


def test_beta_liouville_has_the_papers_closed_forms():
    inner, beta, alpha = np.array([0.7, 2.0, 1.5]), 0.8, 3.0
    ours = DirichletTree(Tree.beta_liouville(4), np.r_[inner, beta, alpha])
    mass = THETA[:3].sum()
    density = gammaln(inner.sum()) + gammaln(alpha + beta) - gammaln(alpha) - gammaln(beta) - gammaln(inner).sum()
    density += (inner - 1) @ np.log(THETA[:3]) + (alpha - inner.sum()) * np.log(mass) + (beta - 1) * np.log(1 - mass)
    close(ours.log_prob(torch.tensor(THETA)), density)
    close(ours.mean[:3], alpha / (alpha + beta) * inner / inner.sum())
    close(ours.natural_parameters, np.r_[inner - 1, beta - 1, alpha - 3])
    close(ours.expected_log[:3], digamma(inner) - digamma(inner.sum()) + digamma(alpha) - digamma(alpha + beta))


def test_generalized_dirichlet_has_the_papers_closed_forms():
    alpha, kappa = np.array([0.6, 2.0, 1.4]), np.array([3.0, 0.9, 2.2])
    ours = DirichletTree(Tree.generalized_dirichlet(4), np.r_[alpha, kappa[::-1]])
    gamma = np.r_[kappa[:-1] - alpha[1:] - kappa[1:], kappa[-1] - 1]
    density = (gammaln(alpha + kappa) - gammaln(alpha) - gammaln(kappa)).sum()
    density += (alpha - 1) @ np.log(THETA[:3]) + gamma @ np.log(1 - THETA[:3].cumsum())
    close(ours.log_prob(torch.tensor(THETA)), density)
    mean = alpha / (alpha + kappa) * np.r_[1, (kappa / (alpha + kappa)).cumprod()[:-1]]
    before = np.r_[1, ((kappa + 1) / (alpha + kappa + 1)).cumprod()[:-1]]
    close(ours.mean[:3], mean)
    close(ours.variance[:3], mean * ((alpha + 1) / (alpha + kappa + 1) * before - mean))
    close(ours.covariance_matrix[1, 2], mean[2] * (alpha[1] / (alpha[1] + kappa[1] + 1) * before[1] - mean[1]))


@pytest.mark.parametrize("tree", [Tree.beta_liouville(5), Tree.generalized_dirichlet(5), Tree([[0, 3], [[1, 4], 2]])])
def test_moments_match_samples(tree):
    torch.manual_seed(0)
    p, q = (DirichletTree(tree, 1 + 2 * torch.rand(tree.num_branches, dtype=torch.float64)) for _ in range(2))
    draws, powers = p.sample((200_000,)), torch.tensor([1.0, 0, 2, 0, 0.5])
    statistics = p.sufficient_statistics(draws)
    close(draws.mean(0), p.mean, 2e-3)
    close(draws.T.cov(), p.covariance_matrix, 5e-4)
    close(draws.T.corrcoef(), p.correlation_matrix, 1e-2)
    close(draws.log().mean(0), p.expected_log, 1e-2)
    close(statistics.mean(0), p.expected_statistics, 1e-2)
    close((draws**powers).prod(1).mean() / p.moment(powers), 1, 2e-2)
    close(-p.log_prob(draws).mean(), p.entropy(), 1e-2)
    close((p.log_prob(draws) - q.log_prob(draws)).mean(), kl_divergence(p, q), 2e-2)
    close(draws.T @ statistics / statistics.sum(0), p.derived_expectations, 3e-3)
    close(draws[:, tree.leaves(tree.groups[0])].sum(1).mean(), p.group_masses()[0], 2e-3)


@given(seeds)
def test_every_tree_contains_the_symmetric_dirichlet(seed):
    ours = DirichletTree.symmetric(random_tree(np.random.default_rng(seed), 4), torch.tensor(0.7, dtype=torch.float64))
    close(
        ours.log_prob(torch.tensor(THETA)),
        Dirichlet(torch.full((4,), 0.7, dtype=torch.float64)).log_prob(torch.tensor(THETA)),
    )


@given(seeds)
def test_bayesian_addition_is_bayes_rule(seed):
    prior, theta, counts = (
        random_prior(np.random.default_rng(seed), 4),
        torch.tensor(THETA),
        torch.tensor([3.0, 0, 1.5, 2]),
    )
    posterior = prior.add_counts(counts)
    close(posterior.log_prob(theta), prior.log_prob(theta) + (counts * theta.log()).sum() - prior.log_moment(counts))
    close(posterior.concentration, prior.concentration + prior.selection_matrix @ counts.double())
    close(posterior.subtract_counts(counts).concentration, prior.concentration)
    close(prior.base_posteriors().mean[2], prior.add_counts(torch.eye(4)[2]).mean)


def test_a_batch_is_its_members():
    tree, concentration = Tree([[0, 1], 2, 3]), 0.5 + torch.rand(2, 3, 5, dtype=torch.float64)
    batch, one = DirichletTree(tree, concentration), DirichletTree(tree, concentration[1, 2])
    assert batch.rsample((7,)).shape == (7, 2, 3, 4)
    assert_close(batch.covariance_matrix[1, 2], one.covariance_matrix)
    assert_close(batch.log_prob(torch.tensor(THETA))[1, 2], one.log_prob(torch.tensor(THETA)))
    assert_close(one.expand((6,)).entropy(), one.entropy().expand(6))


def test_rsample_has_the_gradient_of_the_mean():
    torch.manual_seed(0)
    concentration = torch.tensor([0.5, 2.0, 1.0, 1.5], dtype=torch.float64, requires_grad=True)
    prior = DirichletTree([[0, 1], 2], concentration)
    estimate = torch.autograd.grad(prior.rsample((200_000,))[:, 0].mean(), concentration)[0]
    close(estimate, torch.autograd.grad(prior.mean[0], concentration)[0], 3e-3)


def test_tiny_concentrations_on_a_deep_tree_stay_on_the_simplex():
    prior = DirichletTree.symmetric(Tree.generalized_dirichlet(1000), 1e-3)
    draws = prior.sample((20,))
    close(draws.sum(1), np.ones(20), 1e-5)
    close(prior.mean * 1000, np.ones(1000), 1e-3)
    assert prior.log_prob(draws).isfinite().all()


@given(seeds)
def test_newton_recovers_concentrations_over_seven_orders_of_magnitude(seed):
    random = np.random.default_rng(seed)
    tree = random_tree(random, 9)
    concentration = torch.tensor(
        10 ** np.r_[random.uniform(-3, 4, (20, tree.num_branches)), np.outer([-3, 4], np.ones(tree.num_branches))]
    )
    found = DirichletTree.from_expected_statistics(tree, DirichletTree(tree, concentration).expected_statistics)
    assert_close(found.concentration, concentration, rtol=1e-4, atol=0)


def test_bad_arguments():
    with pytest.raises(LDTAError, match="4 branches"):
        DirichletTree([[0, 1], 2], torch.ones(3))
    with pytest.raises(ValueError, match="concentration"):
        DirichletTree([0, 1], torch.tensor([1.0, 0.0]))
    with pytest.raises(LDTAError, match="same tree"):
        kl_divergence(DirichletTree([[0, 1], 2], torch.ones(4)), DirichletTree([0, [1, 2]], torch.ones(4)))
    with pytest.raises(LDTAError, match="no Dirichlet-tree"):
        DirichletTree.from_expected_statistics(Tree([0, 1]), torch.tensor([-0.1, -0.1]))
