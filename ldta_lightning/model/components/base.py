"""The interface of a component, and the records that the EM loop passes to it."""

from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
from torch import Tensor

from ldta_lightning.common.processes import ProcessGroup
from ldta_lightning.data.batching.batch import Batch
from ldta_lightning.inference.records import Inferred, Method
from ldta_lightning.inference.statistics import ExpectedCounts
from ldta_lightning.model.io.plain import Stored, stored_as
from ldta_lightning.model.parameters import Parameters
from ldta_lightning.model.record import Record
from ldta_lightning.model.settings import Settings
from ldta_lightning.prior.distribution import DirichletTree

Sums: TypeAlias = Tensor | np.ndarray
"""Statistics are tensors on the model's device, or float64 arrays."""


@dataclass
class FitDefaults:
    """The values that a fit derives from a sample of its corpus. See ``fitting.defaults``.

    Attributes:
        smoothing: The pseudo-count of each word in the topics of a whole epoch.
        minibatch_smoothing: The same for the running topics, which minibatch updates move.
        regularises_prior: This is false in a fit that format 1 began, which has no hyperprior and learns ξ from VI's
            minibatches too.
        uses_sparse_e_step: Whether CVB0 may work on a document's active topics alone.
        is_shuffled: A stream is not shuffled, and may be sorted by a covariate.
        collinearity: The top eigenvalue of the correlations between the covariates' columns, or 2 if that is more.
    """

    smoothing: float
    minibatch_smoothing: float = field(metadata=stored_as("round_smoothing"))
    regularises_prior: bool = field(default=True, metadata=stored_as("guards_prior"))
    uses_sparse_e_step: bool = field(default=False, metadata=stored_as("on_own_topics"))
    is_shuffled: bool = True
    collinearity: float = field(default=2.0, metadata=stored_as("overlap"))


@dataclass
class FitContext:
    """What the components share during one fit.

    Attributes:
        first_epoch: The number of epochs that the model had made before this fit.
        pseudo_counts: ``(K, V)`` terms of the topics' Dirichlet prior, which components ahead of ``Words`` may add.
    """

    defaults: FitDefaults
    group: ProcessGroup
    first_epoch: int
    pseudo_counts: list[np.ndarray] = field(default_factory=list)


@dataclass
class EStepInputs:
    """The arguments of one E-step, which the components fill in turn.

    Attributes:
        position: The position of the batch's first document in the epoch.
        table: The ``(V, padded K)`` topics.
        counts, digammas: Where the E-step adds its statistics.
    """

    batch: Batch
    position: int
    method: Method
    table: Tensor = field(init=False)
    prior: DirichletTree = field(init=False)
    counts: ExpectedCounts = field(init=False)
    digammas: np.ndarray = field(init=False)


class Step(NamedTuple):
    """One update, as the schedule describes it.

    Attributes:
        size: The step size ρ, which is the weight of this minibatch against the running statistics.
        scale: The factor from the minibatch's counts to those of the whole corpus.
        documents: The number of documents with words in the minibatch, on all ranks.
        share: The minibatch's share of the corpus.
        is_full_batch: Whether this is an iteration of full-batch EM.
        collects_epoch: Whether the model is to take the epoch's counts when the epoch ends. The update then moves only
            the running topics.
        smooths_as_epoch: Whether the counts are those of a whole epoch, which need less smoothing.
        max_prior_step: The most that the prior takes of a step of Minka's fixed point.
        over_relaxes: Whether minibatches are so few and large that the covariates can take a longer step.
    """

    size: float
    scale: float
    documents: float
    corpus_size: int
    share: float
    is_full_batch: bool
    collects_epoch: bool
    smooths_as_epoch: bool
    updates_prior: bool
    max_prior_step: float
    over_relaxes: bool


class Period(NamedTuple):
    """An epoch, or a part of a long one under the online schedule. A learned tree is regrown only between periods.

    Attributes:
        length: The number of documents, which is infinite if it is not known.
        follows_plateau: Whether the objective had stopped improving when the period began.
    """

    length: float
    corpus_size: int | None
    learns_prior: bool
    follows_plateau: bool


class PeriodEnd(NamedTuple):
    """The end of a period.

    Attributes:
        next_position: Where the next period begins. It is 0 at the end of an epoch.
        epoch_weight: The weight of the epoch's counts against those that the model's topics hold.
        has_more_minibatches: Whether the next epoch makes minibatch updates too.
    """

    next_position: int
    epoch_weight: float
    has_more_minibatches: bool


class Addition(NamedTuple):
    """The counts of some new topics, over the model's words and landmarks and then any new ones."""

    words: np.ndarray
    landmarks: np.ndarray | None


class Division(NamedTuple):
    """One topic's division into parts.

    Attributes:
        origins: The old number of each new topic.
        shares: Each new topic's share of its origin, which is one for those that are not parts.
        row_shares: The same for each word and landmark, as ``(new topics, V + L)``.
        branches: The old branch that each new one continues or divides.
    """

    origins: np.ndarray
    shares: np.ndarray
    row_shares: np.ndarray
    branches: np.ndarray


class Edit(NamedTuple):
    """A change of the topics or of their tree. ``clusters`` gives each old topic's new number.

    Topics that are ``added`` follow the old ones, under the root, and nothing else changes then. With a ``division``,
    a topic's new number is that of its first part.
    """

    old: DirichletTree
    new: DirichletTree
    clusters: np.ndarray
    added: Addition | None = None
    division: Division | None = None

    def successors(self, topics: list[int]) -> list[int]:
        """Return the new topics that some old ones have become."""
        if self.division is not None:
            return list(np.flatnonzero(np.isin(self.division.origins, topics)).tolist())
        return list(np.unique(self.clusters[topics]).tolist())


class Component:
    """A part of the model. It changes the parameters and the record in place.

    A component implements up to four verbs: ``accumulate``, ``update``, ``state`` and ``follow_edit``. Every method
    does nothing by default. Only ``follow_edit`` is also called outside a fit, and so without ``begin``.
    """

    def __init__(self, parameters: Parameters, record: Record, settings: Settings) -> None:
        self.parameters = parameters
        self.record = record
        self.settings = settings

    def begin(self, fit: FitContext) -> None:
        """Allocate what a fit needs."""

    @property
    def entries_at_once(self) -> int | None:
        """A component whose memory grows with a batch's nonzeros can limit those of one E-step."""
        return None

    def prepare(self, inputs: EStepInputs) -> None:
        """Supply or replace some of the E-step's arguments."""

    def accumulate(self, inputs: EStepInputs, inferred: Inferred) -> None:
        """Add the statistics of a batch that the E-step has not already added. The last to prepare comes first."""

    def statistics(self) -> list[Sums]:
        """Return the sums since the last update. The loop adds them up over the ranks, and stores them."""
        return []

    def set_statistics(self, sums: list[Sums]) -> None:
        """Replace the sums by others of the same shapes."""
        for held, given in zip(self.statistics(), sums, strict=True):
            held[...] = given  # type: ignore[index, assignment]

    def update(self, step: Step) -> None:
        """Make the M-step, and reset the statistics."""

    def log_prior(self, is_full_batch: bool) -> float:
        """Return this component's term of the objective."""
        return 0.0

    def begin_period(self, period: Period) -> None:
        """Prepare for an epoch, or for a part of one."""

    def end_period(self, end: PeriodEnd) -> Edit | None:
        """Make any update that needs a whole period. An edit that is returned is passed to every component."""
        return None

    @property
    def has_converged(self) -> bool:
        """A component can keep a fit going although the objective is flat."""
        return True

    def state(self, in_mid_epoch: bool) -> Stored:
        """Return what a fit needs to resume, beside the parameters, the record and the statistics."""
        return {}

    def restore(self, state: Stored) -> None:
        """Take back what ``state`` returned. The states of all the components share one dict."""

    def follow_edit(self, edit: Edit) -> None:
        """Carry what this component holds over to merged topics or to another tree."""
