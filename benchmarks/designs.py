"""The designs of real studies, as generated corpora with known topics, and how often their intervals hold the truth."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_matrix

from benchmarks.generated import TOPICS, WORDS
from ldta_lightning import DirichletTree, LDTAModule, Tree

LENGTH = 30
Random = np.random.Generator


class Result(NamedTuple):
    """Of one corpus. Coverage is of all topics' intervals, and of the raised topic's alone."""

    coverage: float
    own_coverage: float
    finds: float


def _concentration(strength: np.ndarray, first: float = 0.3) -> np.ndarray:
    return np.c_[first * np.exp(strength), np.full((len(strength), TOPICS - 1), 0.3)]


def _mean(strength: np.ndarray, first: float = 0.3) -> np.ndarray:
    concentration = _concentration(np.asarray(strength, float), first)
    return concentration / concentration.sum(1, keepdims=True)


def _draw(random: Random, strength: np.ndarray, first: float = 0.3) -> np.ndarray:
    gammas = random.gamma(_concentration(strength, first)) + 1e-300
    return gammas / gammas.sum(1, keepdims=True)


def corpus(random: Random, proportions: np.ndarray, length: int = LENGTH) -> tuple[LDTAModule, csr_matrix]:
    """Return a model that has the true topics but not the true prior, and the documents."""
    topics = 0.67 * random.dirichlet(np.full(WORDS, 0.1), TOPICS) + 0.33 * random.dirichlet(np.ones(WORDS))
    words = proportions @ topics
    model = LDTAModule.from_parameters(topics, DirichletTree.symmetric(Tree.dirichlet(TOPICS), 0.1)).float()
    return model, csr_matrix(random.multinomial(length, words / words.sum(1, keepdims=True)))


def _judged(table: pd.DataFrame, truth: np.ndarray, baseline: int = 0) -> Result:
    """``truth`` is ``(values, K)``. Values without documents are not judged, as nothing is drawn there."""
    table = table.assign(true_share=truth.T.ravel(), true_effect=(truth - truth[baseline]).T.ravel())
    known = table[table.documents > 0]
    others = known[known.value != table.value[baseline]]
    shares = known.true_share.between(known.share_low, known.share_high)
    covered = pd.concat([shares, others.true_effect.between(others.effect_low, others.effect_high)])
    return Result(
        covered.mean(), covered[table.node[covered.index].to_numpy() == 0].mean(), (table.q_value < 0.05).any()
    )


def paired(donors: int, random: Random, effect: float) -> Result:
    """Half of a document is its donor's own mixture, and a sixth is that of the donor's sample."""
    sample = np.repeat(np.arange(2 * donors), 15)
    donor, after = np.divmod(sample, 2)
    of_sample = _draw(random, effect * (np.arange(2 * donors) % 2))[sample]
    own = _draw(random, np.zeros(donors))[donor] / 2 + of_sample / 6 + _draw(random, effect * after) / 3
    model, counts = corpus(random, own)
    columns = {"after": after, "donor": [f"donor {number}" for number in donor]}
    table = model.effects(counts, "after", "donor", "donor", metadata=columns)
    return _judged(table, (_mean([0, 0]) + _mean([0, effect])) / 2)


def unequal_clusters(random: Random, effect: float) -> Result:
    """Forty clusters have from 2 to 80 documents."""
    cluster, groups = np.repeat(np.arange(40), np.geomspace(2, 80, 40).astype(int)), random.permutation(40) % 2
    own = (2 * _draw(random, effect * groups[cluster]) + _draw(random, effect * groups)[cluster]) / 3
    model, counts = corpus(random, own)
    table = model.effects(counts, "group", cluster="cluster", metadata={"group": groups[cluster], "cluster": cluster})
    return _judged(table, _mean([0, effect]))


def thin_ends(random: Random, effect: float) -> Result:
    """Nine tenths of the documents lie in the middle half of the years."""
    year = np.round(100 * random.beta(5, 5, 600))
    model, counts = corpus(random, _draw(random, 2 * effect * year / 100))
    table = model.effects(counts, "s(year)", baseline=50, metadata={"year": year})
    years = table.value.unique()
    return _judged(table, _mean(2 * effect * years / 100), years.tolist().index(50))


def weighted(random: Random, effect: float) -> Result:
    """The young are half of the population, and four fifths of the sample. They say less of the first topic."""
    is_young, group = random.random(600) < 0.8, np.arange(600) % 2
    model, counts = corpus(random, _draw(random, effect * group - is_young))
    table = model.effects(counts, "group", weights="w", metadata={"group": group, "w": np.where(is_young, 1, 4)})
    return _judged(table, (_mean([0, effect]) + _mean([-1, effect - 1])) / 2)


def rare_topic(random: Random, effect: float) -> Result:
    """The first topic has 0.5% of the text."""
    group = np.arange(600) % 2
    model, counts = corpus(random, _draw(random, effect * group, 0.01))
    return _judged(model.effects(counts, "group", metadata={"group": group}), _mean([0, effect], 0.01))


def change(random: Random, effect: float) -> Result:
    day = np.arange(600)
    model, counts = corpus(random, _draw(random, effect * (day >= 480)))
    table = model.change_table(counts, "day", metadata={"day": day}).sort_values("node")
    truth = np.diff(_mean([0, effect]), axis=0)[0]
    covered = ((table.change_low <= truth) & (truth <= table.change_high)).to_numpy()
    return Result(covered.mean(), covered[0], (table.q_value < 0.05).any())


def _rated(random: Random, documents: int, effect: float) -> tuple[np.ndarray, np.ndarray]:
    """The first topic lowers a rating of one to five stars, and the second raises it."""
    own = _draw(random, np.zeros(documents))
    return own, np.round(3.5 + effect * (2 * own[:, 1] - 4 * own[:, 0]) + random.normal(size=documents)).clip(1, 5)


@cache
def _true_means(effect: float) -> np.ndarray:
    own, stars = _rated(np.random.default_rng(0), 1_000_000, effect)
    return stars @ own / own.sum(0)


def outcome(random: Random, effect: float) -> Result:
    """This table has no q-values, so each interval that leaves out the overall mean is a finding."""
    own, stars = _rated(random, 600, effect)
    model, counts = corpus(random, own)
    table, truth = model.outcome_table(counts, "stars", metadata={"stars": stars}), _true_means(effect)
    covered = ((table.mean_low <= truth) & (truth <= table.mean_high)).to_numpy()
    finds = (table.mean_low > stars.mean()) | (table.mean_high < stars.mean())
    return Result(covered.mean(), covered[0], finds[0] if effect else finds.mean())


DESIGNS: dict[str, Callable[[Random, float], Result]] = {
    "8 paired donors": partial(paired, 8),
    "30 paired donors": partial(paired, 30),
    "unequal clusters": unequal_clusters,
    "thin ends": thin_ends,
    "weights": weighted,
    "a rare topic": rare_topic,
    "`change_table`": change,
    "`outcome_table`": outcome,
}


def run(design: str, effect: float, seed: int) -> Result:
    return DESIGNS[design](np.random.default_rng([seed, bool(effect)]), effect)
