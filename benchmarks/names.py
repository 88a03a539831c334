"""How well the topics' names say what their documents are about, as judged by an encoder that chose none of them."""

import argparse
import warnings

import numpy as np
import pandas as pd
from sentence_transformers import SentenceTransformer

from benchmarks.common import QUIET, fit, machine, show
from benchmarks.corpora import DATA
from ldta_lightning import LDTADataModule, LDTAModule

JUDGE = "sentence-transformers/all-mpnet-base-v2"


def match(judge: SentenceTransformer, names: list[str], leading: np.ndarray, labels: pd.Series) -> float:
    """Return the share of the topics whose name is nearer to their documents' main label than to any other."""
    main_labels = labels.groupby(leading).agg(lambda own: own.value_counts().idxmax())
    classes = sorted(set(labels))
    of_classes = judge.encode([name.replace("_", " ") for name in classes], normalize_embeddings=True)
    of_names = judge.encode([names[topic] for topic in main_labels.index], normalize_embeddings=True)
    nearest = np.array(classes)[(of_names @ of_classes.T).argmax(1)]
    return float(np.mean(nearest == main_labels.to_numpy()))


def main(seeds: int) -> None:
    judge = SentenceTransformer(JUDGE)
    show("Corpus", "Three top words", "Phrases by their words", "Phrases by meaning")
    for corpus in ("banking77", "clinc150"):
        table = pd.read_parquet(DATA / f"{corpus}.parquet")
        data = LDTADataModule(DATA / f"{corpus}.parquet", embedding_model="auto")
        scores = []
        for seed in range(seeds):
            model = fit(LDTAModule(table["label"].nunique(), seed=seed), data, **QUIET)
            leading = model.transform(data).argmax(1).numpy()
            named = (model.name_topics(data, use_embeddings=uses) for uses in (False, True))
            ways = [list(map(" ".join, model.top_words(3)))]
            ways += [[each.tree.name(topic) for topic in range(model.num_topics)] for each in named]
            scores.append([match(judge, names, leading, table["label"]) for names in ways])
        show(corpus, *(f"{score:.2f}" for score in np.mean(scores, 0)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    warnings.simplefilter("ignore")
    print(machine() + "\n")
    main(parser.parse_args().seeds)
