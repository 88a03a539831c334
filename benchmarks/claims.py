"""Whether the claims of a report hold: trends under a shifting mix, and one K from nearly the same rows."""

import argparse
import warnings

import numpy as np
import pandas as pd

from benchmarks.common import QUIET, fit, machine, show
from benchmarks.corpora import DATA
from ldta_lightning import LDTADataModule, LDTAModule
from ldta_lightning.data.data_source import DataSource
from ldta_lightning.selection.search import Search
from ldta_lightning.study.analyses.base import Finding
from ldta_lightning.study.documents import Documents
from ldta_lightning.study.reading import SCREENING
from ldta_lightning.study.results import Results
from ldta_lightning.topic_model import settings_from

DOCUMENTS = 2000
RECENT = 0.2
RISE = 0.1


def planted(table: pd.DataFrame, random: np.random.Generator, shifts: bool, rising: np.ndarray | None) -> pd.DataFrame:
    """Draw dated texts from two channels, each of which favours half of the labels.

    If the mix ``shifts``, one channel grows from 30% to 70% in the last fifth of the time. ``rising`` marks texts whose
    share then grows by ten points in both.
    """
    days = np.sort(random.integers(0, 1000, DOCUMENTS))
    is_recent = days >= 1000 * (1 - RECENT)
    is_web = random.random(DOCUMENTS) < np.where(is_recent & shifts, 0.7, 0.3)
    of_the_web = table["label"].isin(sorted(set(table["label"]))[::2]).to_numpy()
    pools = np.where(random.random(DOCUMENTS) < 0.9, is_web, ~is_web).astype(int)
    members = [~of_the_web, of_the_web]
    if rising is not None:
        pools[is_recent & (random.random(DOCUMENTS) < RISE / (1 - rising.mean()))] = 2
        members.append(rising)

    rows = np.zeros(DOCUMENTS, int)
    is_free = np.ones(len(table), bool)
    for pool in reversed(range(len(members))):
        rows[pools == pool] = random.choice(np.flatnonzero(members[pool] & is_free), (pools == pool).sum(), False)
        is_free[rows[pools == pool]] = False
    dates = pd.Timestamp("2021-01-01") + pd.to_timedelta(days, "D")
    return pd.DataFrame(
        {"text": table["text"].to_numpy()[rows], "date": dates, "channel": np.where(is_web, "web", "shop")}
    )


def trends(model: LDTAModule, table: pd.DataFrame) -> list[Finding]:
    """Return the findings that state a change over time, and do not put it down to the channel."""
    results = Results.estimate(model, Documents.read(model, model.open(table)), {})
    over_time = [finding for finding in results.findings if finding.heading == "Over time" and finding.chart]
    return [finding for finding in over_time if "channel" not in results.spelled_out(finding.caveat)]


def mixes(runs: int) -> None:
    show("Corpus", "Only the mix shifts: a trend is stated", "A true rise is stated", "It is, while the mix shifts too")
    for name in ("ag_news", "stackoverflow"):
        table = pd.read_parquet(DATA / f"{name}.parquet")
        model = fit(LDTAModule(15, "learned"), LDTADataModule(table[["text"]]), **QUIET)
        leading = model.transform(table[["text"]]).argmax(1).numpy()
        large = np.flatnonzero(np.bincount(leading) > DOCUMENTS / 10)
        random = np.random.default_rng(0)
        counts = np.zeros(3, int)
        for _ in range(runs):
            counts[0] += bool(trends(model, planted(table, random, True, None)))
            topic = int(random.choice(large))
            for place, shifts in ((1, False), (2, True)):
                found = trends(model, planted(table, random, shifts, leading == topic))
                counts[place] += any(topic in each.parts and "has risen" in str(each.parts) for each in found)
        show(name, *(f"{count} of {runs}" for count in counts))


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
