"""What ``content`` gains and costs: on text beside topica's STM, on cells beside Harmony, and on planted corpora."""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd
import torch
from scipy.sparse import csr_matrix
from sklearn.metrics import normalized_mutual_info_score
from sklearn.neighbors import NearestNeighbors

from benchmarks import corpora, peers, protocol
from benchmarks.common import QUIET, fit, machine, show, timed
from ldta_lightning import LDTADataModule, LDTAModule, metrics

CASES = {"airline_tweets": (12, "airline"), "sotu": (20, "year"), "poliblog": (20, "rating")}
PARTS = ["text", "stm", "cells", "planted"]


def text(name: str, seeds: int) -> None:
    """A tenth of the documents is held out, and half of each is predicted from the rest. The fits take turns."""
    (size, column), table = CASES[name], corpora.table(name).sample(frac=1, random_state=0)
    held_out, training = table[["text", column]][: len(table) // 10], table[["text", column]][len(table) // 10 :]
    data, groups = LDTADataModule(training), training[column] // 40 if column == "year" else training[column]
    fit(LDTAModule(size, content=column), data, epochs=1)  # This loads the kernels.
    rows = []
    for seed in range(seeds):
        for content in (None, column):
            seconds = timed(partial(fit, model := LDTAModule(size, seed=seed, content=content), data))
            nmi = normalized_mutual_info_score(groups, model.transform(data).argmax(1))
            rows.append([float(metrics.CompletionPerplexity()(model, held_out)), nmi, seconds])
    plain, own = np.reshape(rows, (seeds, 2, 3)).mean(0)
    perplexities, nmis = (
        f"{plain[0]:.0f} to {own[0]:.0f}, {own[0] / plain[0] - 1:.1%}",
        f"{plain[1]:.3f} to {own[1]:.3f}",
    )
    show(f"{name} by {column}, K={size}", perplexities, nmis, f"{own[2] / plain[2]:.1f} ({own[2]:.1f} s)")


def beside_stm(name: str = "poliblog") -> None:
    """Both have the column for prevalence and for content. Only their topics for each value are scored."""
    import topica

    (size, column), task = CASES[name], protocol.task(name)
    values = corpora.table(name)[column].to_numpy(str)
    training, data = values[~task.held_out], LDTADataModule(task.train, metadata={column: values[~task.held_out]})

    def perplexity(topics: dict[str, np.ndarray]) -> float:
        total = 0.0
        for value, own in topics.items():
            rows = values[task.held_out] == value
            part = task._replace(seen=task.seen[rows], hidden=task.hidden[rows])
            total += np.log(protocol.perplexity(own, part)) * part.hidden.sum()
        return float(np.exp(total / task.hidden.sum()))

    fit(LDTAModule(size, content=column, covariates=column), data, epochs=1)
    seconds = timed(partial(fit, model := LDTAModule(size, content=column, covariates=column), data))
    ours = perplexity({value: model.topics_for(value).numpy() for value in np.unique(values)})
    peer, corpus = topica.STM(size, seed=0), topica.Corpus.from_documents(peers.as_words(task.train))
    design = pd.get_dummies(training, drop_first=True).to_numpy(float)
    options = {"content": training.tolist(), "keep_eta_cov": False, "num_threads": torch.get_num_threads()}
    theirs = timed(partial(peer.fit, corpus, design, progress=False, **options))
    tables = zip(peer.groups, np.asarray(peer.topic_word_by_group).swapaxes(0, 1), strict=True)
    score = perplexity(
        {value: peers.in_column_order(own, peer.vocabulary, task.train.shape[1]) for value, own in tables}
    )
    print(f"On {name}, our perplexity is {ours:.0f} in {seconds:.1f} s, and STM's {score:.0f} in {theirs:.0f} s.")


def harmony(cells: object, components: int) -> np.ndarray:
    """As in the usual workflow, it gets principal components of the 2000 most variable genes, logged and scaled."""
    from harmonypy import run_harmony
    from sklearn.decomposition import PCA

    counts = csr_matrix(cells.X, dtype=np.float32)
    rates = counts.multiply(1e4 / counts.sum(1)).toarray()
    means = rates.mean(0) + 1e-12
    spread = pd.Series(np.log(rates.var(0) / means + 1e-12)).groupby(pd.cut(np.log1p(means), 20), observed=True)
    genes = spread.transform(lambda own: (own - own.mean()) / own.std()).fillna(0).nlargest(2000).index
    logs = np.log1p(rates[:, genes])
    points = PCA(components, random_state=0).fit_transform(((logs - logs.mean(0)) / (logs.std(0) + 1e-9)).clip(max=10))
    corrected = np.asarray(run_harmony(points, cells.obs, "batch", verbose=False).Z_corr)
    return corrected if len(corrected) == len(points) else corrected.T


def cells(seeds: int) -> None:
    import anndata

    source = anndata.read_h5ad(corpora.DATA / "kang_ifnb.h5ad")
    data, labels = LDTADataModule(source), source.obs[["batch", "celltype"]].to_numpy()

    def alike(points: np.ndarray) -> np.ndarray:
        return (labels[NearestNeighbors(n_neighbors=15).fit(points).kneighbors()[1]] == labels[:, None]).mean((0, 1))

    show("System", "Neighbours of its batch", "Of its type", "Seconds")
    for content in (None, "batch"):
        models = [LDTAModule(10, seed=seed, content=content) for seed in range(seeds)]
        seconds = np.median([timed(partial(fit, model, data)) for model in models])
        for distance, power in (("Hellinger", 0.5), ("Euclidean", 1)):
            shares = np.mean([alike(model.transform(data).numpy() ** power) for model in models], 0)
            show(f"content={content}, {distance}", *(f"{share:.1%}" for share in shares), f"{seconds:.1f}")
    for components in (10, 30):
        show(f"Harmony, {components} components", *(f"{share:.1%}" for share in alike(harmony(source, components))))
    print("The stimulated cells use:", *models[0].wording_table(["all topics"]).query("value == 'STIM'").word)


def planted(seed: int, length: int, size: int = 2000) -> tuple[pd.DataFrame, np.ndarray, float]:
    """Return a corpus, its eight topics, and how much more of topic 0 the second side has.

    That side also says 20 words five times as often everywhere, and in topics 1 and 2 three others each.
    """
    random, sides = np.random.default_rng(seed), np.arange(size) % 2
    topics = 0.7 * random.dirichlet(np.full(800, 0.05), 8) + 0.3 * random.dirichlet(np.ones(800))
    topics[:, :6] = 0.004
    theirs = topics * np.where(np.arange(800) >= 780, 5, 1)
    theirs[1, :3] *= 6
    theirs[2, 3:6] *= 6
    shares = np.array([random.dirichlet(np.r_[0.2 + 0.3 * side, [0.2] * 7]) for side in sides])
    rates = np.where(sides[:, None], shares @ (theirs / theirs.sum(1, keepdims=True)), shares @ topics)
    counts = random.multinomial(length, rates / rates.sum(1, keepdims=True))
    texts = [[f"w{word}" for word in np.repeat(np.arange(800), row)] for row in counts]
    return pd.DataFrame({"text": texts, "side": sides}), topics, shares[1::2, 0].mean() - shares[::2, 0].mean()


def matching(model: LDTAModule, topics: np.ndarray) -> np.ndarray:
    """Return the fitted topic that is nearest to each planted one."""
    return (np.sqrt(topics[:, [int(word[1:]) for word in model.vocabulary]]) @ model.topics.sqrt().numpy().T).argmax(1)


def survival(seeds: int) -> None:
    show("Words", "Plain", "content", "content and covariates", "Planted words found", "Others listed")
    for length in (20, 100):
        rows = []
        for seed in range(seeds):
            (table, topics, effect), row = planted(seed, length), []
            for settings in ({}, {"content": "side"}, {"content": "side", "covariates": "side"}):
                model = fit(LDTAModule(8, **settings), LDTADataModule(table, max_df=1.0), **QUIET)
                own = matching(model, topics)
                row.append(model.effects(table, "side").effect[2 * own[0] + 1] / effect)
            listed = set(model.wording_table().query("value == '1'")[["node", "word"]].itertuples(False, None))
            wanted = {(own[1 + word // 3], f"w{word}") for word in range(6)}
            rows.append([*row, len(listed & wanted) / 6, len(listed - wanted)])
        *shares, others = np.mean(rows, 0)
        show(length, *(f"{share:.0%}" for share in shares), f"{others:.1f}")


def main(parts: list[str], seeds: int) -> None:
    print(machine() + "\n")
    if "text" in parts:
        show("Corpus", "Perplexity", "NMI with the value", "Time in plain fits")
        for name in CASES:
            text(name, seeds)
    if "stm" in parts:
        beside_stm()
    if "cells" in parts:
        cells(seeds)
    if "planted" in parts:
        survival(seeds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    main(arguments.parts, arguments.seeds)
