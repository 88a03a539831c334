"""Whether ``change_table`` and ``outcome_table`` find what is known of real corpora, and what ``effects`` costs."""

import numpy as np
import pandas as pd

from benchmarks.common import QUIET, fit, median_time, show
from benchmarks.corpora import DATA
from ldta_lightning import LDTADataModule, LDTAModule

COSTS = [
    ("poliblog", 20, "s(day)", "blog"),
    ("airline_tweets", 10, "airline", None),
    ("arxiv_fields", 24, "s(date)", None),
]


def ranks_of_disasters(seed: int = 0) -> pd.Series:
    """Cut the tweets a week after each disaster's onset, and return the rank of its topic by its rise since the onset.

    A disaster's topic is the one with the largest share of its tweets. The first has no tweets before it, and the file
    dates one onset months after its tweets. Both count as misses.
    """
    tweets = pd.read_parquet(DATA / "crisislex26.parquet")
    onsets, ranks = pd.to_datetime(tweets.onset, format="mixed"), {}
    model = fit(LDTAModule(40, seed=seed), LDTADataModule(tweets[["text"]]), **QUIET)
    for name, onset in onsets.groupby(tweets.label).first().items():
        known = tweets[tweets.date < onset + pd.Timedelta(days=7)]
        if (known.date < onset).sum() < 10 or not (known.label == name).any():
            ranks[name] = np.inf
            continue
        topic = int(model.transform(known[known.label == name]).sum(0).argmax())
        ranks[name] = 1 + model.change_table(known, "date", onset).node.tolist().index(topic)
    return pd.Series(ranks)


def topics_of_lounges(seed: int = 0) -> pd.DataFrame:
    """Return the outcomes of the topics that are mostly of lounges, the lowest rated first."""
    reviews = pd.read_parquet(DATA / "skytrax_reviews.parquet")
    model = fit(LDTAModule(20, seed=seed), LDTADataModule(reviews[["text"]]), **QUIET)
    proportions = model.transform(reviews).numpy()
    is_of_lounges = proportions[reviews.label == "lounge"].sum(0) > proportions.sum(0) / 2
    table = model.outcome_table(reviews, "rating").assign(words=list(map(" ".join, model.top_words(15, 0.6))))
    return table[is_of_lounges].sort_values("mean")


def main(seeds: int = 3) -> None:
    for seed in range(seeds):
        ranks, lowest = ranks_of_disasters(seed), topics_of_lounges(seed).iloc[0]
        show(f"seed {seed}", f"{(ranks <= 3).sum()} of {len(ranks)} disasters", f"{lowest['mean']:.2f}: {lowest.words}")
    for name, size, term, cluster in COSTS:
        data = LDTADataModule(DATA / f"{name}.parquet", "text")
        model = fit(LDTAModule(size), data)
        of_fit = median_time(lambda: fit(LDTAModule(size), data), 3)  # noqa: B023
        of_effects = median_time(lambda: model.effects(data, term, cluster=cluster), 3)  # noqa: B023
        show(f"{name}, K={size}", f"`{term}`", f"{of_effects / of_fit:.2f} fits")
