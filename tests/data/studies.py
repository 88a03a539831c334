"""A small study whose true answer is known, and a model that needs no fit."""

import numpy as np
import pandas as pd

from ldta_lightning import DirichletTree, LDTAModule, Tree

FOOD, SPORT = ["bread", "cheese", "butter", "soup"], ["goal", "match", "coach", "league"]
MODEL = LDTAModule.from_parameters(
    np.kron(np.eye(2), np.ones(4)) + 1e-4, DirichletTree.symmetric(Tree.dirichlet(2), 1.0), FOOD + SPORT
)


def texts(shares, length=24, seed=0):
    """Each has about that share of words on food, which is topic 0."""
    random = np.random.default_rng(seed)
    return [" ".join(random.choice(FOOD if random.random() < p else SPORT) for _ in range(length)) for p in shares]


def study(size=60):
    sides = np.where(np.arange(size) % 3 == 0, "left", "right")
    return pd.DataFrame(
        {
            "id": [f"doc-{row}" for row in range(size)],
            "text": texts(np.where(sides == "left", 0.8, 0.2)),
            "side": sides,
            "date": pd.date_range("2021-01-05", periods=size, freq="3D"),
        }
    )


def food(documents, of, **options):
    return MODEL.effects(documents, of, **options).query("node == 0").reset_index(drop=True)


def values(column, of="x", **options):
    """The values that effects shows for a column."""
    frame = pd.DataFrame({"text": texts([0.5] * len(column), 4), of.strip("sc()") or "x": column})
    return food(frame, of, **options).value.tolist()
