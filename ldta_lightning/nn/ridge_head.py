"""The closed-form classifier as a head: it gathers documents in the steps of an epoch, and solves at its end."""

import pickle
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from ldta_lightning.classifying.classifier import Descriptions, RidgeClassifier
from ldta_lightning.classifying.kernels import Features
from ldta_lightning.classifying.storage import classifier_from, state_of
from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.processes import ProcessGroup


class RidgeHead(nn.Module):
    """It computes on the CPU, wherever the classifier is."""

    def __init__(self) -> None:
        super().__init__()
        # DDP and the step counter both need a parameter, though nothing here has a gradient.
        self.anchor = nn.Parameter(torch.zeros(1))
        self.solved: RidgeClassifier | None = None
        self._gathered: list[tuple[np.ndarray, Features, np.ndarray]] = []

    @property
    def classifier(self) -> RidgeClassifier:
        if self.solved is None:
            raise LDTAError("the ridge head is not fitted: it needs one epoch. Call Trainer.fit first.")
        return self.solved

    def begin_epoch(self) -> None:
        self._gathered = []

    def gather(self, rows: np.ndarray, features: Features, targets: np.ndarray) -> None:
        self._gathered.append((rows, features, targets))

    def solve(
        self, group: ProcessGroup, is_multilabel: bool, describe: Callable[[], Descriptions | None]
    ) -> np.ndarray:
        """Fit to what all the ranks have gathered, in the order of the source's rows. Every rank must call this.

        Returns:
            The ``(M,)`` log losses of the documents, had each been left out.
        """
        parts = self._gathered
        self._gathered = []
        if group.size > 1:
            assert group.broadcast is not None
            message_out = pickle.dumps(parts)
            parts = []
            for rank in range(group.size):
                message = group.broadcast(message_out if rank == group.rank else None, rank)
                parts += pickle.loads(message or b"")
        if not parts:
            raise LDTAError("no training row has a label. Check label_column.")
        rows, features, targets = zip(*parts, strict=True)
        order = np.argsort(np.concatenate(rows))
        truth = np.vstack(targets)[order]
        self.solved, left_out = RidgeClassifier.fit(
            Features.concatenate(features).take(order), truth, is_multilabel, describe()
        )
        of_the_truth = np.where(truth > 0, left_out, 1 - left_out if is_multilabel else 1)
        return np.asarray(-np.log(of_the_truth.clip(1e-12)).sum(1))

    def forward(self, features: Features) -> Tensor:
        return torch.from_numpy(self.classifier.logits(features)).to(self.anchor.dtype).to(self.anchor.device)

    def get_extra_state(self) -> dict[str, object] | None:
        if self.solved is None:
            return None
        return state_of(self.solved)

    def set_extra_state(self, state: dict[str, object] | None) -> None:
        self.solved = None if state is None else classifier_from(state)
