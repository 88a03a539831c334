"""The topics of a fit: the model's own, and the running ones that its rounds infer with."""

import numpy as np
from torch import Tensor

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.inference.estep import EStep, e_step
from ldta_lightning.inference.mstep import m_step
from ldta_lightning.inference.records import Blend, Smoothing, Topics
from ldta_lightning.inference.tables import zeros_like
from ldta_lightning.model.parameters import Parameters
from ldta_lightning.model.stored import Stored


class TopicUpdate:
    """Each round moves the running topics by a large step. At the pass's end the model takes the pass's counts.

    Until that first happens the running topics are the model's own, so that a pass cut short has still taught it.
    Online, and in batch passes, they always are.
    """

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._m_step = m_step(parameters.backend, parameters.concentration.device)
        self._running: Topics | None = None
        self._pass_counts: Tensor | None = None

    @property
    def _present(self) -> Topics:
        return self._running or self._parameters.tables

    def e_step(self, priors: np.ndarray | None = None) -> EStep:
        """Under the running topics, and the prior as it is now or else ``(M, D)`` priors."""
        prior = self._parameters.prior if priors is None else self._parameters.prior_of_each(priors)
        return e_step(self._present.table, prior, self._parameters.backend)

    def log_prior(self, smoothing: Smoothing) -> float:
        return self._m_step.log_prior(self._present, smoothing)

    def end_round(self, counts: Tensor, blend: Blend, keeps_counts: bool) -> None:
        """``counts``: ``(parts, V, padded K)``, which are left zero. ``keeps_counts`` saves them for ``end_pass``."""
        if keeps_counts and self._pass_counts is None:
            self._pass_counts = zeros_like(self._present.table)
        if not keeps_counts:
            self._running = self._pass_counts = None
        self._m_step.update(self._present, counts, blend, self._pass_counts)

    def end_pass(self, blend: Blend, rounds_go_on: bool) -> None:
        """Blend the pass's counts into the model's topics, if its rounds have kept them."""
        if self._pass_counts is None:
            return
        if rounds_go_on and self._running is None:
            self._running = self._parameters.tables.copy()
        self._m_step.update(self._parameters.tables, self._pass_counts[None], blend)
        if not rounds_go_on:
            self._running = self._pass_counts = None

    def state(self, in_mid_pass: bool) -> Stored:
        running = self._running and (self._running.table, self._running.masses)
        return {"running": running, "pass_counts": self._pass_counts if in_mid_pass else None}

    def restore(self, state: Stored) -> None:
        own = self._parameters.tables
        if state["running"] is not None:
            table, masses = state["running"]
            self._running = Topics(self._like(own.table, table), self._like(own.masses, masses), own.size)
        if state["pass_counts"] is not None:
            self._pass_counts = self._like(own.table, state["pass_counts"])

    def _like(self, own: Tensor, stored: Tensor) -> Tensor:
        if stored.shape != own.shape:
            raise LDTAError("the checkpoint is damaged: its unfinished fit and its topics differ in size.")
        return self._parameters.like_ours(stored)
