import functools
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from hypothesis import strategies as st
from lightning import Trainer
from scipy.optimize import linear_sum_assignment

from ldta_lightning import DirichletTree, LDTADataModule, LDTAModule, Tree

ROOT = Path(__file__).parents[1]
METHODS = ["vi", "ep", "cvb0"]
BACKENDS = ["torch", "numba"]
SHAPES = ["dirichlet", "beta_liouville", "generalized_dirichlet"]
THEMES = {
    "oil": "oil barrel crude opec refinery pipeline petrol drilling",
    "farm": "wheat corn harvest grain farmer crop barley tractor",
    "sport": "goal match team league coach striker referee stadium",
    "music": "guitar piano melody concert singer chorus violin album",
}
REVIEWS = {
    "cold coffee": "cup bitter lukewarm milk barista brew espresso sugar",
    "app crash": "screen freeze login update button password error restart",
    "late parcel": "courier delivery tracking driver doorstep delay van address",
    "friendly staff": "smile helpful waiter polite manager greeting welcome kind",
}
seeds = st.integers(0, 10_000)


def trainer(**options):
    quiet = dict.fromkeys(["logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"], False)
    return Trainer(**{"max_epochs": 30, "accelerator": "cpu", **quiet, **options})


def fit(data, num_topics=None, epochs=30, **settings):
    model = LDTAModule(num_topics, **settings)
    trainer(max_epochs=epochs).fit(model, data if isinstance(data, LDTADataModule) else LDTADataModule(data))
    return model


def make_stories(size=200, seed=0):
    random = np.random.default_rng(seed)
    labels = [list(THEMES)[i % 4] for i in range(size)]
    everything = " ".join(THEMES.values()).split()
    texts = [" ".join([*random.choice(THEMES[x].split(), 12), *random.choice(everything, 2), "the"]) for x in labels]
    return {"id": [f"story-{i}" for i in range(size)], "text": texts, "label": labels}


def make_reviews(size=600, seed=0, themes=None):
    """Cold coffee is rated low, crashes are commoner lately, and late parcels in the north. The weather is noise."""
    random, themes = np.random.default_rng(seed), themes or REVIEWS
    days, region = np.sort(random.integers(0, 1000, size)), random.choice(["north", "south"], size)
    odds = np.ones((size, len(themes)))
    odds[:, 1], odds[:, 2] = np.where(days > 750, 3, 0.4), np.where(region == "north", 2.5, 0.4)
    subjects = [list(themes)[random.choice(len(themes), p=row / row.sum())] for row in odds]
    texts = [
        f"The {name} was a thing. " + ", ".join(random.choice(themes[name].split(), 12)).capitalize() + "."
        for name in subjects
    ]
    return pd.DataFrame(
        {
            "review_id": [f"R{number:04}" for number in random.permutation(size)],
            "posted": (pd.Timestamp("2021-01-01") + pd.to_timedelta(days, "D")).strftime("%d/%m/%Y"),
            "stars": np.where(np.array(subjects) == "cold coffee", 1, 4) + random.integers(0, 2, size),
            "region": region,
            "weather": np.tile(["wet", "dry"], size)[:size],
            "shop": "ours",
            "body": texts,
        }
    )


def random_tree(random, size):
    nodes = [int(topic) for topic in random.permutation(size)]
    while len(nodes) > 2 and random.random() < 0.85:
        width = int(random.integers(2, min(4, len(nodes) - 1) + 1))
        start = int(random.integers(len(nodes) - width + 1))
        nodes[start : start + width] = [nodes[start : start + width]]
    return Tree(nodes)


def random_prior(random, size, low=0.3, high=3.0):
    tree = random_tree(random, size)
    return DirichletTree(tree, torch.tensor(np.exp(random.uniform(np.log(low), np.log(high), tree.num_branches))))


def random_model(random, size=5, words=20, low=0.3, high=3.0, dtype=torch.float64, **settings):
    topics = torch.tensor(random.dirichlet(np.full(words, 0.5), size), dtype=dtype)
    return LDTAModule.from_parameters(topics, random_prior(random, size, low, high), **settings)


def planted(prior, words=200, seed=0):
    topics = np.random.default_rng(seed).dirichlet(np.full(words, 0.05), prior.tree.num_topics)
    return LDTAModule.from_parameters(topics, prior)


def match(true_topics, found_topics):
    """For each true topic, the found one and its L1 distance."""
    distances = torch.cdist(true_topics.double(), found_topics.double(), p=1).numpy()
    rows, columns = linear_sum_assignment(distances)
    return columns, distances[rows, columns]


def run(*arguments, check=True, encoding="utf-8", **options):
    """Run Python in a process of its own."""
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, encoding=encoding, timeout=280, **options
    )
    assert not check or done.returncode == 0, done.stdout + done.stderr
    return done


def checkpoint_of(output):
    return output.rpartition("Checkpoint: ")[2].strip()


def margin(deviation, seeds=1):
    """Four standard errors of a score, from its deviation over seeds. A sound fit falls outside that next to never."""
    return 4 * deviation / seeds**0.5


class Thesaurus:
    """An encoder that knows which theme each word of the stories is of. It notes the texts that it is given."""

    def __init__(self, size=16):
        self.size, self.calls = size, []

    def _vector(self, name):
        return np.random.default_rng(zlib.crc32(name.encode())).normal(size=self.size)

    def encode(self, texts):
        self.calls.append(list(texts))
        themes = {word: name for name, words in THEMES.items() for word in words.split()}

        @functools.cache
        def each(word):
            theme = themes.get(word.removesuffix("ish"))
            return self._vector(word) + (0 if theme is None else 4 * self._vector(theme))

        return np.array([np.mean(list(map(each, text.split())), 0) for text in texts])
