"""Reuters, 20 Newsgroups and the scenes: a classifier on the posterior means, over ten 80/20 splits."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import confusion_matrix
from sklearn.model_selection import ShuffleSplit
from sklearn.svm import SVC

from benchmarks.common import markdown
from benchmarks.paper.cells import BASELINE
from ldta_lightning import LDTADataModule, LDTAModule


def measure(model: LDTAModule, data: LDTADataModule) -> dict[str, Any]:
    """Both classifiers have scikit-learn's default regularisation: an SVM for images, as in the paper."""
    features, labels, matrices = model.transform(data.to_scipy()).double().numpy(), np.array(data.labels()), []
    classifier = LogisticRegression(max_iter=1000) if data.has_token_order else SVC()
    for train, test in ShuffleSplit(10, test_size=0.2, random_state=0).split(features):
        predicted = classifier.fit(features[train], labels[train]).predict(features[test])
        matrices.append(confusion_matrix(labels[test], predicted, labels=data.classes))
    accuracies = [100 * matrix.trace() / matrix.sum() for matrix in matrices]
    return {
        "accuracy": np.mean(accuracies),
        "deviation": np.std(accuracies),
        "classes": data.classes,
        "confusion": sum(matrices).tolist(),
    }


def _draw(cells: pd.DataFrame, path: Path) -> None:
    """Each model's confusion matrix at its best setting, as the paper shows them."""
    best = cells.loc[cells.groupby("model", sort=False).accuracy.idxmax()]
    classes = best.classes.iloc[0]
    side = 3.1 if len(classes) < 10 else 4.2
    figure, grid = plt.subplots(3, 3, figsize=(3 * side, 2.8 * side), layout="constrained", sharex=True, sharey=True)
    for axes, (_, cell) in zip(grid.flat, best.iterrows(), strict=False):
        shares = np.array(cell.confusion) / np.sum(cell.confusion, 1, keepdims=True)
        axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
        axes.set_title(f"{cell.model}, K={cell.num_topics}: {cell.accuracy:.1f}%", fontsize=10)
        axes.set_xticks(range(len(classes)), classes, rotation=90, fontsize=8)
        axes.set_yticks(range(len(classes)), classes, fontsize=8)
        for (row, column), share in np.ndenumerate(shares) if len(classes) < 10 else ():
            axes.text(
                column,
                row,
                f"{100 * share:.0f}",
                ha="center",
                va="center",
                fontsize=8,
                color="white" if share > 0.5 else "black",
            )
    figure.supxlabel("predicted")
    figure.supylabel("true, in % of the row")
    figure.savefig(path, dpi=80)


def present(cells: pd.DataFrame, folder: Path, paper: dict[str, list[float]] | None = None) -> str:
    _draw(cells, folder / "figure.png")
    sizes, rows = sorted(set(cells.num_topics)), []
    for name, group in cells.groupby("model", sort=False):
        best = group.loc[group.groupby("num_topics").accuracy.idxmax()]
        words = (lambda cell: f" ({cell.visual_words})") if "visual_words" in cells else (lambda cell: "")
        texts = {
            cell.num_topics: f"{cell.accuracy:.1f} ± {cell.deviation:.1f}{words(cell)}" for cell in best.itertuples()
        }
        rows.append(
            [
                name,
                *(texts.get(size, "") for size in sizes),
                f"{best.accuracy.mean():.1f}" if len(best) == len(sizes) else "",
            ]
        )
        if paper:
            rows[-1].append(
                f"{', '.join(map(str, paper[name]))}; mean {np.mean(paper[name]):.1f}" if name in paper else ""
            )
    table = markdown(["Model", *(f"K={size}" for size in sizes), "Mean", *["Paper"] * bool(paper)], rows)
    same = cells[cells.model.isin(paper or cells.model) & (cells.model != BASELINE)].accuracy
    which = "the same" if paper else "our"
    return f"{table}\nOver {which} {len(same)} cells: mean {same.mean():.1f}%, best {same.max():.1f}%.\n"
