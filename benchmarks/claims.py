"""Whether the claims of a report hold: trends under a shifting mix, and one K from nearly the same rows."""

import argparse
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.common import QUIET, fit, machine, show
from benchmarks.corpora import DATA
from ldta_lightning import LDTADataModule, LDTAModule
from ldta_lightning.data.data_source import DataSource
from ldta_lightning.selection.search import Search
from ldta_lightning.study.documents import Documents
from ldta_lightning.study.reading import SCREENING
from ldta_lightning.study.results import Results
from ldta_lightning.topic_model import settings_from

DOCUMENTS = 2000
RECENT = 0.2
RISE = 0.1


class Rise(NamedTuple):
    """This share of the recent texts is drawn from those that ``members`` marks."""

    members: np.ndarray
    share: float


def rise_in(shares: np.ndarray, members: np.ndarray) -> Rise:
    """Return what raises the mean of the texts' ``shares`` by ten points."""
    return Rise(members, RISE / (shares[members].mean() - shares.mean()))


def planted(table: pd.DataFrame, random: np.random.Generator, shifts: bool, rise: Rise | None) -> pd.DataFrame:
    """Draw dated texts from two channels, each of which favours half of the labels.

    If the mix ``shifts``, one channel grows from 30% to 70% in the last fifth of the time. A ``rise`` is in both.
    """
    days = np.sort(random.integers(0, 1000, DOCUMENTS))
    is_recent = days >= 1000 * (1 - RECENT)
    is_web = random.random(DOCUMENTS) < np.where(is_recent & shifts, 0.7, 0.3)
    of_the_web = table["label"].isin(sorted(set(table["label"]))[::2]).to_numpy()
    pools = np.where(random.random(DOCUMENTS) < 0.9, is_web, ~is_web).astype(int)
    members = [~of_the_web, of_the_web]
    if rise is not None:
        pools[is_recent & (random.random(DOCUMENTS) < rise.share)] = 2
        members.append(rise.members)

    rows = np.zeros(DOCUMENTS, int)
    is_free = np.ones(len(table), bool)
    for pool in reversed(range(len(members))):
        rows[pools == pool] = random.choice(np.flatnonzero(members[pool] & is_free), (pools == pool).sum(), False)
        is_free[rows[pools == pool]] = False
    dates = pd.Timestamp("2021-01-01") + pd.to_timedelta(days, "D")
    return pd.DataFrame(
        {"text": table["text"].to_numpy()[rows], "date": dates, "channel": np.where(is_web, "web", "shop")}
    )


class Trend(NamedTuple):
    risen: list[int]
    """The topics that the finding says have risen."""
    has_caveat: bool
    """Whether it puts some of the change down to the channel."""


def trends(model: LDTAModule, table: pd.DataFrame) -> list[Trend]:
    """Return the findings that state a change over time."""
    results = Results.estimate(model, Documents.read(model, model.open(table)), {})
    found = []
    for finding in results.findings:
        if finding.heading != "Over time" or not finding.chart:
            continue
        is_rise = "has risen" in str(finding.parts)
        risen = [part for part in finding.parts if is_rise and not isinstance(part, str)]
        found.append(Trend(risen, "channel" in results.spelled_out(finding.caveat)))
    return found


def mixes(runs: int) -> None:
    """A report gives a topic's share of the text. The share of the documents that it leads moves further than that."""
    show("Corpus", "What is planted", "A trend is stated", "It has no caveat about the mix")
    for name in ("ag_news", "stackoverflow"):
        table = pd.read_parquet(DATA / f"{name}.parquet")
        model = fit(LDTAModule(15, "learned"), LDTADataModule(table[["text"]]), **QUIET)
        proportions = model.transform(table[["text"]]).numpy()
        leading = proportions.argmax(1)
        large = np.flatnonzero(np.bincount(leading) > DOCUMENTS / 10)
        random = np.random.default_rng(0)
        stated, unqualified = Counter(), Counter()
        for _ in range(runs):
            found = {"only the mix shifts": trends(model, planted(table, random, True, None))}
            topic = int(random.choice(large))
            is_led = leading == topic
            for unit, shares in (("text", proportions[:, topic]), ("documents", is_led)):
                for shifts, beside in ((False, "alone"), (True, "while the mix shifts")):
                    all_trends = trends(model, planted(table, random, shifts, rise_in(shares, is_led)))
                    found[f"ten points of the {unit}, {beside}"] = [each for each in all_trends if topic in each.risen]
            for case, own in found.items():
                stated[case] += bool(own)
                unqualified[case] += any(not each.has_caveat for each in own)
        for case in stated:
            show(name, case, f"{stated[case]} of {runs}", f"{unqualified[case]} of {runs}")


def steadiness() -> None:
    show("Corpus", "K in ten runs that each drop 5% of the rows")
    for name in ("skytrax_reviews", "airline_tweets", "fabsa", "semeval14_restaurants"):
        texts = pd.read_parquet(DATA / f"{name}.parquet")["text"]
        sizes = []
        for seed in range(10):
            data = DataSource(texts.sample(frac=0.95, random_state=seed).tolist(), ignore_order=True, **SCREENING)
            sizes.append(Search.readable(data.pipeline(), settings_from({}))[0])
        show(name, ", ".join(map(str, sorted(sizes))))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=["mixes", "steadiness"], default=["mixes", "steadiness"])
    parser.add_argument("--runs", type=int, default=30)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine() + "\n")
    if "mixes" in arguments.parts:
        mixes(arguments.runs)
    if "steadiness" in arguments.parts:
        steadiness()
