"""Inferring documents under fitted parameters."""

import logging
from typing import NamedTuple

from torch import Tensor

from ldta_lightning.common.devices import moved, without_autocast
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.inference.estep import e_step
from ldta_lightning.inference.records import Method
from ldta_lightning.model.parameters import Parameters
from ldta_lightning.model.regression import Regression
from ldta_lightning.model.unmeasured import Restriction

log = logging.getLogger("ldta_lightning")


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


def posterior_of(batch: Batch, parameters: Parameters, regression: Regression | None, method: Method) -> Posterior:
    step = parameters.e_step()
    if regression is not None and batch.metadata is not None and batch.num_documents:
        priors = regression.priors(batch.metadata, parameters.concentration.numpy(force=True))
        step = e_step(parameters.table, parameters.prior_of_each(priors), parameters.backend)
    restriction = None
    if batch.measured is not None:
        with without_autocast(parameters.concentration.device):
            restriction = Restriction(parameters.word_topics, step.prior, batch.measured)
        step = e_step(restriction.table, restriction.prior, parameters.backend)
    inferred, prior = parameters.infer(batch, method, step=step), step.prior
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
    unit, home = parameters.count_unit, parameters.home
    log_evidence = inferred.log_evidence if unit == 1 else inferred.log_evidence * unit
    return Posterior(moved(mean, home), moved(concentration, home), moved(log_evidence, home))
