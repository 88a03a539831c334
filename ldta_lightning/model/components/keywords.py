"""The seed-word prior, which keeps each theme's topics close to its keywords or its description."""

from dataclasses import replace

import numpy as np
import torch

from ldta_lightning.model import tuning
from ldta_lightning.model.components.base import Component, Edit, FitContext
from ldta_lightning.model.parameters import Parameters
from ldta_lightning.model.record import SeedWords

UNIFORM_COUNT = 1e4


class Keywords(Component):
    """Adds fixed pseudo-counts to the topics, and so has neither statistics nor an update."""

    def begin(self, fit: FitContext) -> None:
        assert self.record.seed_words is not None
        fit.pseudo_counts.append(pseudo_counts(self.record.seed_words, self.parameters))

    def follow_edit(self, edit: Edit) -> None:
        seeds = self.record.seed_words
        assert seeds is not None
        moved = [replace(keyword, topics=edit.successors(keyword.topics)) for keyword in seeds.keywords]
        if edit.added is None:
            more = 0
        else:
            more = edit.added.words.shape[1] - seeds.theme_counts.shape[1]
        self.record.seed_words = SeedWords(moved, torch.nn.functional.pad(seeds.theme_counts, (0, more)))
        # A theme that found nothing must not keep the topics empty that it is merged with.
        is_merged = np.bincount(edit.clusters, minlength=edit.new.tree.num_topics) > 1
        self.record.seed_words.drop([topic for topic in self.record.seed_words.unfound_topics() if is_merged[topic]])


def pseudo_counts(seeds: SeedWords, parameters: Parameters) -> np.ndarray:
    """Return the ``(K, V)`` counts that the themes add to the smoothing."""
    table = np.zeros(parameters.topics.shape)
    for keywords, theme_counts in zip(seeds.by_theme().values(), seeds.theme_counts.numpy(), strict=True):
        counts = tuning.THEME_DOCUMENT_WEIGHT * theme_counts.astype(np.float64)
        for keyword in keywords:
            counts[keyword.words] += tuning.KEYWORD_WEIGHT * np.array(keyword.counts)
        table[keywords[0].topics] += counts / parameters.count_unit / len(keywords[0].topics)
    # A theme that found nothing is held uniform. Left free, it would carry its name to some other subject.
    table[seeds.unfound_topics()] = UNIFORM_COUNT
    return table
