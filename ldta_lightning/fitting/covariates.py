"""What a fit finds out about its covariates before it begins."""

from typing import NamedTuple

import numpy as np
import torch

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.loaders import CorpusLoader, Loader
from ldta_lightning.data.covariates.design import Design, has_any, warn_of_missing
from ldta_lightning.data.covariates.fitting import fit_design
from ldta_lightning.fitting.covariate_update import overlap
from ldta_lightning.fitting.world import World
from ldta_lightning.model.topic_model import TopicModel


class Covariates(NamedTuple):
    design: Design
    rows: np.ndarray
    """``(n, P)``: those of the start's sample."""
    overlap: float
    is_shuffled: bool


def prepare_covariates(model: TopicModel, loader: Loader, sample: Batch, world: World) -> Covariates:
    """A model that has been fitted with them keeps its levels and knots. Each rank finds the same by itself."""
    dtype, is_shuffled = model.core.concentration.dtype, isinstance(loader, CorpusLoader)
    if model.record.regression is not None:
        design = model.record.regression.design
        if world.is_first:
            design.warn_of_gaps(loader.metadata())
        rows = design_rows(design, sample, dtype)
        return Covariates(design, rows, overlap(rows), is_shuffled)
    found = fit_design(model.settings.terms, loader.metadata)
    if world.is_first:
        warn_of_missing(found.missing, found.documents)
    return Covariates(found.design, design_rows(found.design, sample, dtype), overlap(found.sample), is_shuffled)


def design_rows(design: Design, batch: Batch, dtype: torch.dtype) -> np.ndarray:
    """``(M, P)``. The row of a document with no values at all is zero, so that it takes no part in the regression."""
    if batch.metadata is None:
        raise LDTAError("the batch has lost its metadata, which the covariates need. Keep that field when editing it.")
    read = design.read(batch.metadata)
    rows = design.matrix(read).astype(np.float64 if dtype == torch.float64 else np.float32)
    rows[~has_any(read)] = 0
    return rows
