"""The three methods side by side: error against exact posteriors, held-out perplexity and time."""

import itertools

import numpy as np
import torch

from benchmarks import protocol
from benchmarks.common import Stopwatch, fit, machine, show
from ldta_lightning import DirichletTree, LDTAModule, Tree

METHODS = ("vi", "ep", "cvb0")


def exact(model: LDTAModule, words: np.ndarray) -> tuple[torch.Tensor, float]:
    """The posterior mean and log evidence, by summing over every vector of topic counts."""
    size, ways = model.num_topics, {(0,) * model.num_topics: 1.0}
    for word in words:
        before, ways = ways, {}
        for (counts, weight), (topic, probability) in itertools.product(
            before.items(), enumerate(model.topics[:, word].tolist())
        ):
            key = tuple(count + (k == topic) for k, count in zip(range(size), counts, strict=True))
            ways[key] = ways.get(key, 0) + weight * probability
    counts = torch.tensor(list(ways), dtype=torch.float64)
    logs = torch.tensor(list(ways.values()), dtype=torch.float64).log() + model.prior.log_moment(counts)
    return logs.softmax(0) @ model.prior.add_counts(counts).mean, float(logs.logsumexp(0))


def errors(concentration: float) -> np.ndarray:
    """``(method, 2)``: median errors of the mean (L1) and of the log evidence; K=4, 12 words, the three shapes."""
    random, found = np.random.default_rng(0), []
    for seed, shape in enumerate([Tree.dirichlet, Tree.beta_liouville, Tree.generalized_dirichlet] * 40):
        prior = DirichletTree(shape(4), concentration * random.uniform(0.5, 2, shape(4).num_branches))
        model = LDTAModule.from_parameters(random.dirichlet(np.full(30, 0.3), 4), prior)
        document = model.sample(1, 12, seed).counts
        mean, evidence = exact(model, protocol.tokens(document)[0])
        posteriors = (model.infer(document, method, 1000, 1e-6) for method in METHODS)
        found.append([(float((p.mean - mean).abs().sum()), abs(float(p.log_evidence) - evidence)) for p in posteriors])
    return np.median(found, 0)


if __name__ == "__main__":
    print(machine())
    show(
        "Method",
        "Mean, ξ≈1",
        "Evidence, ξ≈1",
        "Mean, ξ≈0.1",
        "Evidence, ξ≈0.1",
        "Half seen",
        "Five seen",
        "Epochs",
        "Seconds",
        "Median ξ",
    )
    for method, *row in zip(METHODS, errors(1.0), errors(0.1), strict=True):
        fit(LDTAModule(20, inference=method), protocol.task("reuters").train[:500], epochs=1)  # Loads the kernels.
        model = fit(LDTAModule(20, inference=method), protocol.task("reuters").train, watch := Stopwatch())
        tasks = protocol.task("reuters"), protocol.task("reuters", 5)
        scores = (
            protocol.score(model.transform(task.seen).numpy(), model.topics.numpy(), task.hidden) for task in tasks
        )
        fitted = len(model.history), f"{watch.seconds[-1]:.1f}", f"{model.prior.concentration.median():.3f}"
        show(method, *(f"{x:.3f}" for x in np.concatenate(row)), *(f"{x:.0f}" for x in scores), *fitted)
