"""The parts of the model that EM fits. Each owns its statistics, its update, its state and its response to an edit."""

from ldta_lightning.model.components.base import Component
from ldta_lightning.model.components.content import Content
from ldta_lightning.model.components.covariates import Covariates
from ldta_lightning.model.components.keywords import Keywords
from ldta_lightning.model.components.landmarks import LandmarkTopics
from ldta_lightning.model.components.prior import Prior
from ldta_lightning.model.components.tree import LearnedTree
from ldta_lightning.model.components.words import Words
from ldta_lightning.model.parameters import Parameters
from ldta_lightning.model.record import Record
from ldta_lightning.model.settings import Settings


def components_of(parameters: Parameters, record: Record, settings: Settings) -> list[Component]:
    """Return a model's components, in the order in which they are called."""
    kinds = {
        Keywords: record.seed_words is not None,
        Words: True,
        LandmarkTopics: parameters.num_landmarks > 0,
        Content: record.wording is not None,
        Prior: record.regression is None,
        Covariates: record.regression is not None,
        LearnedTree: settings.learns_tree and not record.has_tree_by_meaning,
    }
    return [kind(parameters, record, settings) for kind, is_used in kinds.items() if is_used]
