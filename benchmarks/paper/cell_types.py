"""PBMC: a UMAP of the proportions, the agreement of clusters with cell types, and marker genes."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score

from benchmarks.common import markdown
from benchmarks.corpora import DATA
from ldta_lightning import LDTADataModule, LDTAModule

MARKERS = {
    "B": ["CD79A", "MS4A1"],
    "Monocytes": ["LYZ", "S100A8", "CD14"],
    "NK": ["GNLY", "NKG7"],
    "T": ["CD3D", "CD3E", "IL7R"],
}


def _types() -> pd.Series:
    return pd.read_csv(DATA / "pbmc3k" / "labels.csv").cell_type


def measure(model: LDTAModule, data: LDTADataModule) -> dict[str, Any]:
    """A marker counts if it is among the top ten genes of the topic that is most enriched in its type of cell."""
    from umap import UMAP

    types, proportions, genes = (
        _types(),
        model.transform(data.to_scipy("all")).numpy(),
        model.top_words(10, relevance=0.3),
    )
    known, roots = types.notna().to_numpy(), np.sqrt(proportions)
    clusters = KMeans(types.nunique(), n_init=10, random_state=0).fit_predict(roots[known])
    markers = {}
    for name, pattern in zip(MARKERS, ["B$", "CD14", "NK", ".*CD4 T"], strict=True):
        inside = types.str.match(pattern, na=False).to_numpy()
        topic = (roots[inside].mean(0) - roots[~inside].mean(0)).argmax()
        markers[name] = [gene for gene in MARKERS[name] if gene in genes[topic]]
    return {
        "ARI": adjusted_rand_score(types[known], clusters),
        "NMI": normalized_mutual_info_score(types[known], clusters),
        "markers": markers,
        "genes": genes,
        "umap": UMAP(random_state=0, n_jobs=1, n_epochs=200).fit_transform(roots).round(2).tolist(),
    }


def present(cells: pd.DataFrame, folder: Path) -> str:
    figure, grid = plt.subplots(3, 3, figsize=(9.5, 9.5), layout="constrained")
    types = _types()
    for axes, cell in zip(grid.flat, cells.itertuples(), strict=False):
        for name in types.value_counts().index:
            axes.scatter(*np.array(cell.umap)[types == name].T, s=3, linewidths=0, label=name)
        axes.set(title=cell.model, xticks=[], yticks=[])
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5, markerscale=4, frameon=False
    )
    figure.savefig(folder / "figure.png", dpi=80)
    rows = [
        (c.model, f"{c.ARI:.2f}", f"{c.NMI:.2f}", *(" ".join(c.markers[name]) or "none" for name in MARKERS))
        for c in cells.itertuples()
    ]
    return markdown(["Model", "ARI", "NMI", *MARKERS], rows)
