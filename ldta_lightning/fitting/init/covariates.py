"""Fitting the design of the covariates, before the fit begins."""

import numpy as np

from ldta_lightning.common.processes import ProcessGroup
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.data.batching.loaders import Loader
from ldta_lightning.data.covariates.design import Design, warn_of_missing
from ldta_lightning.data.covariates.fitting import fit_design
from ldta_lightning.model.components.covariates import design_rows
from ldta_lightning.model.protocol import Model


def design_for(model: Model, loader: Loader, sample: Batch, group: ProcessGroup) -> tuple[Design, float]:
    """Return the design and its collinearity, which each rank finds by itself. A fitted model keeps its design."""
    regression = model.record.regression
    if regression is not None:
        if group.is_main:
            regression.design.warn_of_gaps(loader.metadata())
        return regression.design, _collinearity(design_rows(regression.design, sample, model.core.concentration.dtype))
    fitted = fit_design(model.settings.terms, loader.metadata)
    if group.is_main:
        warn_of_missing(fitted.missing, fitted.documents)
    return fitted.design, _collinearity(fitted.sample)


def _collinearity(rows: np.ndarray) -> float:
    """Return by how much a diagonal Hessian can understate the curvature."""
    centred = rows[:, 1:] - rows[:, 1:].mean(0)
    standard = centred / (np.linalg.norm(centred, axis=0) + 1e-12)
    return max(2.0, float(np.linalg.eigvalsh(standard.T @ standard)[-1]))
