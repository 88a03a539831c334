"""Inferring documents under fitted parameters."""

import logging
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ldta_lightning.common.devices import moved, without_autocast
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.inference.estep import TorchStep, e_step, is_quicker_without_the_kernels
from ldta_lightning.inference.records import Method
from ldta_lightning.model.content.wording import Wording
from ldta_lightning.model.parameters import Parameters
from ldta_lightning.model.placement import choose_place
from ldta_lightning.model.record import Record
from ldta_lightning.model.unmeasured import Restriction

log = logging.getLogger("ldta_lightning")
_DOCUMENTS_WORTH_A_TRIAL = 1024
_MOST_DOCUMENTS_IN_A_TRIAL = 4096


class Posterior(NamedTuple):
    """What the model infers about M documents.

    Attributes:
        mean: The ``(M, K)`` topic proportions.
        concentration: The ``(M, D)`` parameters of the posterior, ``DirichletTree(model.tree, concentration)``.
        log_evidence: The ``(M,)`` ELBO, or EP's estimate, for the sequence of words.
    """

    mean: Tensor
    concentration: Tensor
    log_evidence: Tensor


def posterior_of(batch: Batch, parameters: Parameters, record: Record, method: Method) -> Posterior:
    if batch.num_documents >= _DOCUMENTS_WORTH_A_TRIAL and parameters.has_a_choice:
        choose_place(parameters, batch.part(0, _MOST_DOCUMENTS_IN_A_TRIAL).to("cpu"), method)
    priors = None
    if record.regression is not None and batch.metadata is not None and batch.num_documents:
        priors = record.regression.priors(batch.metadata, parameters.concentration.numpy(force=True))
    if record.wording is None:
        return _posterior(batch, parameters, priors, None, method)
    record.wording.values.warn_of_gaps([(batch.metadata, batch.num_documents)])
    parts = []
    for start, run in batch.runs(record.wording.entries_at_once(parameters.table)):
        of_run = None if priors is None else priors[start : start + run.num_documents]
        parts.append(_posterior(run, parameters, of_run, record.wording, method))
    return Posterior(*map(torch.cat, zip(*parts, strict=True)))


def tokens_and_table(batch: Batch, parameters: Parameters, wording: Wording | None) -> tuple[Batch, Tensor]:
    """Return a batch whose words are rows of a table of probabilities, with each document's own wording."""
    tokens = parameters.tokens_of(batch)
    if wording is None:
        return tokens, parameters.table
    with without_autocast(parameters.table.device):
        return wording.localised(tokens, parameters.table)[:2]


def _posterior(
    batch: Batch, parameters: Parameters, priors: np.ndarray | None, wording: Wording | None, method: Method
) -> Posterior:
    engine = parameters.engine
    if engine == "auto" and is_quicker_without_the_kernels(len(batch.words), parameters.tree.num_topics, method):
        engine = "torch"
    if engine == parameters.engine:
        usual = parameters.e_step()
    else:
        usual = TorchStep(parameters.table, parameters.prior)
    step = usual
    table = usual.table
    restriction = None
    if priors is None:
        prior = usual.prior
    else:
        prior = parameters.prior_of_each(priors)
    if batch.measured is not None or wording is not None:
        with without_autocast(table.device):
            if batch.measured is not None:
                restriction = Restriction(parameters.word_topics, prior, batch.measured)
                table = restriction.table
                prior = restriction.prior
            if wording is not None:
                if batch.measured is not None:
                    table = table * batch.measured.to(table)[:, None]
                batch, table = wording.localised(parameters.tokens_of(batch), table)[:2]
    if table is not usual.table or prior is not usual.prior:
        step = e_step(table, prior, engine)
    inferred = parameters.infer(batch, method, step=step, rows=table.shape[0])
    if inferred.capped:
        log.info(
            "%d of %d documents hit the cap of %d iterations.", inferred.capped, batch.num_documents, method.max_iter
        )
    with without_autocast(prior.concentration.device):
        concentration = prior.concentration + prior.sweeps.up(inferred.counts)
        if restriction is not None:
            concentration = restriction.lifted(prior.with_concentration(concentration)).concentration
        mean = prior.sweeps.mean(concentration)
    # The evidence is converted back from tokens to the data's own unit.
    unit = parameters.count_unit
    home = parameters.home
    if unit == 1:
        log_evidence = inferred.log_evidence
    else:
        log_evidence = inferred.log_evidence * unit
    return Posterior(moved(mean, home), moved(concentration, home), moved(log_evidence, home))
