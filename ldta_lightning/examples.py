"""A tiny corpus and models of it, with which the examples in the docstrings can be pasted and run."""

from typing import Any

import numpy as np
import torch
from lightning import Trainer
from scipy.sparse import csr_matrix

from ldta_lightning.estimator import LDTA
from ldta_lightning.lightning.datamodule import LDTADataModule
from ldta_lightning.lightning.module import LDTAModule
from ldta_lightning.nn.classifier import TopicClassifier
from ldta_lightning.prior.distribution import DirichletTree
from ldta_lightning.prior.tree import Tree

_THEMES = {
    "oil": "oil barrel crude opec refinery pipeline petrol drilling",
    "farm": "wheat corn harvest grain farmer crop barley tractor",
    "sport": "goal match team league coach striker referee stadium",
    "music": "guitar piano melody concert singer chorus violin album",
}


def stories() -> dict[str, list[str]]:
    """Return 200 generated stories on four themes, with the columns ``id``, ``text`` and ``label``."""
    random = np.random.default_rng(0)
    everything = " ".join(_THEMES.values()).split()
    labels = list(_THEMES) * 50
    texts = [" ".join([*random.choice(_THEMES[label].split(), 12), *random.choice(everything, 2)]) for label in labels]
    return {"id": [f"story-{number}" for number in range(len(labels))], "text": texts, "label": labels}


def data() -> LDTADataModule:
    """Return a data module of the stories, with their labels."""
    return LDTADataModule(stories(), label_column="label")


def counts() -> csr_matrix:
    """Return the stories' counts of their 32 words."""
    return data().to_scipy().astype(np.float64)


def trainer() -> Trainer:
    """Return a Trainer for ten epochs on the CPU, which prints and saves nothing."""
    quiet: dict[str, Any] = dict.fromkeys(
        ["logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"], False
    )
    return Trainer(max_epochs=10, accelerator="cpu", **quiet)


def model() -> LDTAModule:
    """Return a model of the stories. Its topics are oil and farming in "goods", and sport and music in "leisure"."""
    source = data()
    topics = [[1 + 99 * (word in theme.split()) for word in source.vocabulary] for theme in _THEMES.values()]
    prior = DirichletTree.symmetric(Tree({"goods": [0, 1], "leisure": [2, 3]}), 0.1)
    fitted = LDTAModule.from_parameters(np.array(topics), prior, source)
    trainer().fit(fitted, source)
    return fitted


def model_with_content() -> LDTAModule:
    """Return a model of the stories as two sides tell them. One says "petrol", and the other "gasoline"."""
    texts = [f"{text} {'petrol ' * 3 * (label == 'oil')}" for _, text, label in zip(*stories().values(), strict=True)]
    table = {"text": texts + [text.replace("petrol", "gasoline") for text in texts]}
    table["side"] = ["British"] * len(texts) + ["American"] * len(texts)
    fitted = LDTAModule(4, content="side")
    trainer().fit(fitted, LDTADataModule(table))
    return fitted


def classifier() -> TopicClassifier:
    """Return a classifier of the stories' labels."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(0)
        fitted = TopicClassifier(model())
        trainer().fit(fitted, data())
    return fitted


def estimator() -> LDTA:
    """Return a scikit-learn estimator that is fitted on ``counts``."""
    return LDTA(4, random_state=0).fit(counts())
