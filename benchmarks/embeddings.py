"""Topics with sentence embeddings, beside BERTopic, k-means, and UMAP with k-means, all on the same vectors."""

import argparse
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import cache
from itertools import combinations
from os import environ
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score

from benchmarks import corpora
from benchmarks.common import QUIET, fit, machine, show, timed
from ldta_lightning import LDTADataModule, LDTAModule
from ldta_lightning.data.cache import Cache
from ldta_lightning.data.embedding.encoders import Encoder, choose
from ldta_lightning.data.embedding.passages import chunks
from ldta_lightning.data.embedding.vectors import unit

SHORT = ["stackoverflow", "banking77", "clinc150", "ag_news", "mabsa_languages"]
LONG = ["arxiv_fields", "20newsgroups"]
PARTS = ["ours", "peers", "tree", "effects", "long", "job", "memory"]
OUR_JOB = """
from lightning import Trainer
from ldta_lightning import LDTADataModule, LDTAModule
Trainer(max_epochs=100).fit(model := LDTAModule({size}), LDTADataModule({path!r}, embedding_model="auto"))
print(model.summary())
"""
THEIR_JOB = """
import pandas as pd
from bertopic import BERTopic
(model := BERTopic()).fit(pd.read_parquet({path!r}).text.tolist())
print(model.get_topic_info())
"""
PEAK = "import resource; print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"


@cache
def data(name: str, embedding_model: str | None = "auto") -> LDTADataModule:
    return LDTADataModule(corpora.table(name)[["text"]], embedding_model=embedding_model)


@cache
def ours(name: str, seed: int, embedding_model: str | None = "auto", tree: str = "dirichlet") -> LDTAModule:
    return fit(LDTAModule(corpora.table(name).label.nunique(), tree, seed=seed), data(name, embedding_model), **QUIET)


def leading(model: LDTAModule, source: LDTADataModule, use_embeddings: bool = True) -> np.ndarray:
    return model.transform(source, use_embeddings=use_embeddings).argmax(1).numpy()


@cache
def vectors(name: str) -> np.ndarray:
    """Return the vectors that our fit had."""
    return embedded(corpora.table(name).text.tolist(), data(name).pipeline().vectorizer().landmarks.encoder)


def embedded(texts: list[str], encoder: Encoder | None = None) -> np.ndarray:
    """A text of several passages gets their mean. The default encoder is that for English."""
    encoder = encoder or choose("auto", lambda: ["en"])
    sums = np.zeros((len(texts), encoder.embed(["size"]).shape[1]), np.float32)
    for chunk in chunks(texts, np.arange(len(texts))):
        np.add.at(sums, chunk.places, chunk.vectors(encoder, Cache.default()))
    return unit(sums)


def k_means(points: np.ndarray, name: str, seed: int) -> np.ndarray:
    return KMeans(corpora.table(name).label.nunique(), n_init=3, random_state=seed).fit_predict(points)


@cache
def reduced(name: str, seed: int) -> np.ndarray:
    """These are BERTopic's own settings of UMAP, so both peers that use it share the result."""
    from umap import UMAP

    return UMAP(15, 5, "cosine", min_dist=0.0, random_state=seed).fit_transform(vectors(name))


def bertopic(name: str, seed: int) -> np.ndarray:
    """It is reduced to the number of labels, and its outliers are assigned by their embeddings."""
    from bertopic import BERTopic
    from bertopic.dimensionality import BaseDimensionalityReduction

    class Reduced(BaseDimensionalityReduction):
        def transform(self, _: np.ndarray) -> np.ndarray:
            return reduced(name, seed)

    table = corpora.table(name)
    model = BERTopic(language="multilingual", umap_model=Reduced(), nr_topics=table.label.nunique() + 1)
    topics = model.fit_transform(table.text.tolist(), vectors(name))[0]
    if -1 in topics:
        topics = model.reduce_outliers(table.text.tolist(), topics, strategy="embeddings", embeddings=vectors(name))
    return np.array(topics)


SYSTEMS: dict[str, dict[str, Callable[[str, int], np.ndarray]]] = {
    "ours": {
        "**with embeddings**": lambda name, seed: leading(ours(name, seed), data(name)),
        "the same, read from words": lambda name, seed: leading(ours(name, seed), data(name), False),
        "words alone": lambda name, seed: leading(ours(name, seed, None), data(name, None)),
    },
    "peers": {
        "k-means": lambda name, seed: k_means(vectors(name), name, seed),
        "UMAP and k-means": lambda name, seed: k_means(reduced(name, seed), name, seed),
        "BERTopic": bertopic,
    },
}


def accuracy(labels: pd.Series, found: np.ndarray) -> float:
    counts = pd.crosstab(labels.to_numpy(), found).to_numpy()
    return float(counts[linear_sum_assignment(-counts)].sum() / len(found))


def compare(name: str, systems: dict[str, Callable[[str, int], np.ndarray]], seeds: int) -> None:
    table = corpora.table(name)
    for system, run in systems.items():
        found = [run(name, seed) for seed in range(seeds)]
        scores = [
            np.mean([score(table.label, each) for each in found]) for score in (normalized_mutual_info_score, accuracy)
        ]
        stability = np.mean([adjusted_rand_score(*pair) for pair in combinations(found, 2)] or [np.nan])
        language = [normalized_mutual_info_score(table.language, each) for each in found if "language" in table]
        show(
            name,
            system,
            *(f"{x:.3f}" for x in scores),
            f"{stability:.2f}",
            f"{np.mean(language):.3f}" if language else "",
        )


def domains(seed: int) -> float:
    """Cut clinc150's learned tree to ten groups, and compare them with its domains."""
    model = ours("clinc150", seed, tree="learned").reduce(10)
    return normalized_mutual_info_score(corpora.table("clinc150").domain, leading(model, data("clinc150")))


def coverage(name: str, runs: int, size: int = 1000) -> float:
    """Return how often the intervals of a sample hold the shares and effects of the whole corpus."""
    model, labels, random = ours(name, 0), pd.factorize(corpora.table(name).label)[0], np.random.default_rng(0)
    batch, covered = model.encode(data(name)), []
    groups = (random.random(len(labels)) < 0.3 + 0.4 * (labels % 2)) * 1
    whole = model.effects(batch, "group", metadata={"group": groups})
    for rows in random.integers(len(labels), size=(runs, size)):
        table = model.effects(batch.take(rows)._replace(ids=None), "group", metadata={"group": groups[rows]})
        covered += [
            whole.share.between(table.share_low, table.share_high),
            whole.effect.between(table.effect_low, table.effect_high)[1::2],
        ]
    return float(pd.concat(covered).mean())


def job(code: str) -> str:
    """Run it in a new process, with no corpus cached. The kernels have been compiled, and the encoder downloaded."""
    with tempfile.TemporaryDirectory() as folder:
        kernels = environ.get("NUMBA_CACHE_DIR") or str(Cache.default().home.parent)
        settings = environ | {"LDTA_CACHE": folder, "NUMBA_CACHE_DIR": kernels}
        return subprocess.run(
            [sys.executable, "-c", code], cwd=folder, env=settings, capture_output=True, check=True, encoding="utf-8"
        ).stdout


def whole_jobs() -> None:
    path = str((corpora.DATA / "stackoverflow.parquet").resolve())
    job(OUR_JOB.format(size=20, path=str((corpora.DATA / "gadarian.parquet").resolve())))
    own, theirs = (
        timed(lambda: job(OUR_JOB.format(size=20, path=path))),
        timed(lambda: job(THEIR_JOB.format(path=path))),
    )
    print(f"The whole job on stackoverflow takes {own:.0f} s, and BERTopic's {theirs:.0f} s: {theirs / own:.1f} times.")


def memory() -> None:
    """The texts are the first ten words of each abstract."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "short.parquet")
        corpora.table("arxiv_120k").text.str.split(n=10).str[:10].str.join(" ").to_frame().to_parquet(path)
        peak = int(job(OUR_JOB.format(size=50, path=str(path)) + PEAK).split()[-1])
    print(f"120,000 short texts take {peak / 1e6:.2f} GB at the most.")


def main(parts: list[str], names: list[str], seeds: int) -> None:
    print(machine() + "\n")
    show("Corpus", "System", "NMI", "Accuracy", "Stability", "NMI with the language")
    show(*["---"] * 6)
    for name in filter(names.__contains__, SHORT):
        compare(name, {system: run for part in parts for system, run in SYSTEMS.get(part, {}).items()}, seeds)
    for name in filter(names.__contains__, LONG) if "long" in parts else ():
        compare(name, SYSTEMS["ours"], seeds)
    if "tree" in parts:
        print(f"clinc150's tree matches its domains at {np.mean(list(map(domains, range(seeds)))):.3f}.")
    for name in ("ag_news", "stackoverflow") if "effects" in parts else ():
        print(f"On {name}, the 95% intervals of effects cover {coverage(name, 100):.1%}.")
    if "job" in parts:
        whole_jobs()
    if "memory" in parts:
        memory()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--corpora", nargs="+", choices=SHORT + LONG, default=SHORT + LONG)
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    main(arguments.parts, arguments.corpora, arguments.seeds)
