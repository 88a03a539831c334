"""The paper's algorithms, transcribed literally and slowly, with no code of the library's."""

import itertools

import numpy as np
from scipy.optimize import root
from scipy.special import digamma, gammaln, logsumexp


class Paper:
    def __init__(self, model):
        tree = model.tree
        self.topics, self.xi = model.topics.double().numpy(), model.prior.concentration.double().numpy()
        self.nodes = [[t for t, parent in enumerate(tree.parents) if parent == s] for s in sorted(set(tree.parents))]
        self.selection = np.zeros((tree.num_branches, tree.num_topics))
        for topic in range(tree.num_topics):
            node = topic
            while node < tree.num_branches:
                self.selection[node, topic], node = 1, tree.parents[node]

    def log_g(self, zeta):
        return sum(gammaln(zeta[node]).sum() - gammaln(zeta[node].sum()) for node in self.nodes)

    def expected_u(self, zeta):
        u = digamma(zeta)
        for node in self.nodes:
            u[node] -= digamma(zeta[node].sum())
        return u

    def mean(self, zeta):
        return np.exp([self.log_g(zeta + column) - self.log_g(zeta) for column in self.selection.T])

    def tilted_u(self, cavity, word):
        weights = self.topics[:, word] * self.mean(cavity)
        return np.average([self.expected_u(cavity + column) for column in self.selection.T], 0, weights)

    def exact(self, counts):
        """The evidence and the posterior mean, by summing over every assignment of topics."""
        tokens, size = np.repeat(np.arange(len(counts)), counts), len(self.topics)
        logs, means = [], []
        for assignment in itertools.product(range(size), repeat=len(tokens)):
            zeta = self.xi + self.selection @ np.bincount(assignment, minlength=size)
            logs.append(np.log(self.topics[assignment, tokens]).sum() + self.log_g(zeta) - self.log_g(self.xi))
            means.append(self.mean(zeta))
        return logsumexp(logs), np.exp(logs - logsumexp(logs)) @ means

    def vi(self, counts):
        phi = np.full(self.topics.shape, 1 / len(self.topics))
        for _ in range(5000):
            zeta, old = self.xi + self.selection @ phi @ counts, phi
            phi = self.topics * np.exp(self.selection.T @ self.expected_u(zeta))[:, None]
            phi /= phi.sum(0)
            if np.abs(phi - old).max() < 1e-10:
                break
        zeta = self.xi + self.selection @ phi @ counts
        return zeta, self.log_g(zeta) - self.log_g(self.xi) + (phi * np.log(self.topics / phi)).sum(0) @ counts

    def ep(self, counts, first_order=False):
        words, size = np.flatnonzero(counts), len(self.topics)
        phi = np.full(self.topics.shape, 1 / size)
        for _ in range(2000):
            zeta, old = self.xi + self.selection @ phi @ counts, phi.copy()
            for word in words:
                cavity = zeta - self.selection @ old[:, word]
                if first_order:
                    site = self.topics[:, word] * self.mean(cavity)
                else:
                    target = self.tilted_u(cavity, word)
                    solution = root(lambda y, u=target: self.expected_u(np.exp(y)) - u, np.log(zeta), tol=1e-12)
                    site = np.maximum(np.exp(solution.x) - cavity, 0)[:size]
                phi[:, word] = site / site.sum()
            if np.abs(phi - old).max() < 1e-7:
                break
        else:
            raise AssertionError("the undamped reference has not converged")
        zeta = self.xi + self.selection @ phi @ counts
        evidence = self.log_g(zeta) - self.log_g(self.xi)
        for word in words:
            cavity = zeta - self.selection @ phi[:, word]
            z = self.topics[:, word] @ self.mean(cavity)
            evidence += counts[word] * (np.log(z) + self.log_g(cavity) - self.log_g(zeta))
        return zeta, evidence

    def cvb0(self, counts):
        return self.ep(counts, first_order=True)
