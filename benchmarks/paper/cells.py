"""A cell of an experiment: one model, whose results are kept until the code changes, so that a run can resume."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.decomposition import LatentDirichletAllocation
from sklearn.model_selection import ParameterGrid

from benchmarks.common import QUIET, code_digest, fit, timed
from ldta_lightning import DirichletTree, LDTADataModule, LDTAModule, Tree

BASELINE = "scikit-learn"
PRIORS = {"dirichlet": "Dir", "beta_liouville": "BL", "generalized_dirichlet": "GDir", "learned": "Learned"}
Measure = Callable[[LDTAModule, LDTADataModule], dict[str, Any]]


def fit_cell(settings: dict[str, Any], data: LDTADataModule) -> LDTAModule:
    """The baseline's topics and prior are put in a model of ours, so that the same code scores it."""
    size = settings["num_topics"]
    if settings["inference"] != BASELINE:
        return fit(LDTAModule(**settings), data, epochs=200, limit_val_batches=0, **QUIET)
    theirs = LatentDirichletAllocation(size, random_state=0).fit(data.to_scipy())
    prior = DirichletTree.symmetric(Tree.dirichlet(size), theirs.doc_topic_prior_)
    return LDTAModule.from_parameters(theirs.components_.astype(np.float32), prior, data, inference="vi")


def run_cells(config: dict[str, Any], source: Any, measure: Measure, folder: Path) -> pd.DataFrame:
    """A row for each cell of the config's grids. ``visual_words`` is the data's; other settings are the model's."""
    (folder / "cells").mkdir(parents=True, exist_ok=True)
    rows, datasets = [], {}
    for cell in (cell for grid in config["grids"] for cell in ParameterGrid(grid)):
        of_data = config["data"] | {name: value for name, value in cell.items() if name == "visual_words"}
        of_model = config.get("model", {}) | {name: value for name, value in cell.items() if name not in of_data}
        key = json.dumps([of_data, of_model, code_digest()], sort_keys=True)
        path = folder / "cells" / f"{hashlib.sha256(key.encode()).hexdigest()[:16]}.json"
        if not path.exists():
            data = datasets.setdefault(cell.get("visual_words"), LDTADataModule(source, **of_data))
            data.setup()
            models: list[LDTAModule] = []
            seconds = timed(lambda: models.append(fit_cell(of_model, data)))  # noqa: B023
            results = {"seconds": seconds, "history": models[0].history} | measure(models[0], data)
            path.with_suffix(".part").write_text(json.dumps(results), "utf-8")
            path.with_suffix(".part").replace(path)
            print(cell, f"{seconds:.0f} s", flush=True)
        name = BASELINE if cell["inference"] == BASELINE else f"{PRIORS[cell['tree']]}-{cell['inference'].upper()}"
        rows.append({"model": name} | cell | json.loads(path.read_text("utf-8")))
    return pd.DataFrame(rows)
