"""Learning the prior by CVB0 on a sample, ahead of a fit by VI.

VI cannot learn it from minibatches. Its bound is loose at a small ξ and tight at a large one, the more so the shorter
the documents and the noisier the topics. So ξ grows, which blurs the topics, which makes ξ grow again.
"""

from dataclasses import replace

import numpy as np
import torch

from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.fitting.defaults import defaults_for, even_totals
from ldta_lightning.fitting.em import EM
from ldta_lightning.fitting.init.short_fit import draw
from ldta_lightning.fitting.init.topics import scratch_parameters
from ldta_lightning.fitting.schedules import Progress, schedule_for
from ldta_lightning.model import tuning
from ldta_lightning.model.parameters import Parameters
from ldta_lightning.model.record import Record
from ldta_lightning.model.settings import Settings

_MAX_EPOCHS = 30


def is_needed(settings: Settings, record: Record) -> bool:
    has_minibatches = not schedule_for(settings, record, Progress(None)).is_full_batch()
    return settings.inference == "vi" and settings.learn_prior and has_minibatches


def calibrate(
    topics: np.ndarray,
    parameters: Parameters,
    record: Record,
    settings: Settings,
    sample: Batch,
    collinearity: float,
    random: np.random.Generator,
) -> np.ndarray:
    """Continue from some topics by CVB0, and return its topics. The prior, tree and regression are set in place."""
    chosen = draw(sample.to_scipy(), tuning.INIT_SAMPLE, random)
    batch = sample.take(chosen)._replace(span=(0, len(chosen)))
    sizes = batch.to_scipy(), parameters.count_unit, len(chosen), len(topics)
    scratch = scratch_parameters(parameters, parameters.tree)
    scratch.set_prior(parameters.tree, parameters.concentration)
    scratch.set_topics(torch.from_numpy(topics), even_totals(*sizes), parameters.landmarks)

    settings = settings.changed({"inference": "cvb0", "warmup_epochs": None, "online": False, "tol": Settings().tol})
    own_record = Record(
        from_seeds=True, seed_words=record.seed_words, regression=record.regression, wording=record.wording
    )
    schedule = schedule_for(settings, own_record, Progress(len(chosen)))
    em = EM(scratch, schedule, replace(defaults_for(*sizes), collinearity=collinearity))
    while not em.has_converged and schedule.epochs < _MAX_EPOCHS:
        em.add(batch)
        em.end_epoch()
    parameters.set_prior(scratch.tree, scratch.concentration)
    record.regression = own_record.regression
    return scratch.topics.numpy(force=True)
