"""NIPS: convergence, both perplexities, coherence and diversity."""

from functools import cache
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

from benchmarks.common import markdown
from ldta_lightning import LDTADataModule, LDTAModule
from ldta_lightning.metrics import Coherence, CompletionPerplexity, InSamplePerplexity, TopicDiversity

SCORES = {
    "passes": ".0f",
    "paper's perplexity": ".0f",
    "completion perplexity": ".0f",
    "C_V": ".3f",
    "UMass": ".2f",
    "diversity": ".3f",
}


@cache
def _reference(data: LDTADataModule) -> list[list[str]]:
    return list(data.tokens())


def measure(model: LDTAModule, data: LDTADataModule) -> dict[str, Any]:
    held_out, words = data.to_scipy("val"), model.top_words(10)
    return {
        "passes": len(model.history) or None,
        "paper's perplexity": float(InSamplePerplexity()(model, held_out)),
        "completion perplexity": float(CompletionPerplexity()(model, held_out)),
        "C_V": float(Coherence(words, "c_v")(_reference(data))),
        "UMass": float(Coherence(words, "umass", vocabulary=data.vocabulary)(data.to_scipy())),
        "diversity": float(TopicDiversity(10)(model.topics)),
    }


def present(cells: pd.DataFrame, folder: Path) -> str:
    figure, grid = plt.subplots(2, 3, figsize=(11, 6.2), layout="constrained")
    shared = sorted(set.intersection(*(set(rows.num_topics) for _, rows in cells.groupby("model"))))
    for name, rows in cells.groupby("model", sort=False):
        style = {"label": name, "linestyle": {"vi": "-", "ep": "--", "cvb0": ":"}.get(rows.inference.iloc[0], "-.")}
        history = rows[rows.num_topics == shared[-1]].history.iloc[0]
        grid[0, 0].plot(range(2, len(history) + 1), history[1:], **style)
        for axes, score in zip(grid.flat[1:], [s for s in SCORES if s != "passes"], strict=True):
            axes.plot(rows.num_topics, rows[score], marker=".", **style)
            axes.set(title=score, xlabel="K")
    grid[0, 0].set(title=f"objective per token, K={shared[-1]}", xlabel="pass")
    figure.legend(*grid[1, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(folder / "figure.png", dpi=90)
    means = cells[cells.num_topics.isin(shared)].groupby("model", sort=False)[list(SCORES)].mean()
    rows = [
        (name, *("" if pd.isna(row[s]) else format(row[s], f) for s, f in SCORES.items()))
        for name, row in means.iterrows()
    ]
    return f"Means over K = {', '.join(map(str, shared))}:\n\n" + markdown(["Model", *SCORES], rows)
