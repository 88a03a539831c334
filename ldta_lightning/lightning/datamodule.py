"""The data under Lightning: a loader for each stage."""

import math
from typing import Any, Self

from lightning.pytorch import LightningDataModule
from lightning.pytorch.utilities import rank_zero_info

from ldta_lightning.common.errors import LDTAError, warn
from ldta_lightning.common.processes import SINGLE_PROCESS
from ldta_lightning.common.terminal import printable
from ldta_lightning.data.batching.loaders import Loader, Needs, loader_for
from ldta_lightning.data.corpus.pipeline import Pipeline
from ldta_lightning.data.corpus.summary import findings
from ldta_lightning.data.data_source import DataSource
from ldta_lightning.data.readers.splits import SPLITS, TEST, TRAIN, VAL, split_code
from ldta_lightning.lightning import trainers
from ldta_lightning.model.io import files


class LDTADataModule(DataSource, LightningDataModule):
    __doc__ = DataSource.__doc__

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls,
        checkpoint_path: files.Source,
        map_location: files.MapLocation = None,
        hparams_file: object = None,
        weights_only: bool | None = None,
        **settings: Any,
    ) -> Self:
        """Internal: our checkpoints hold no settings for the data, so none are taken from the file."""
        if hparams_file is not None:
            raise LDTAError("hparams_file cannot be applied to the data. Give its settings as arguments.")
        files.read(checkpoint_path)
        return cls(**settings)

    def setup(self, stage: str | None = None) -> None:
        """Under a Trainer the work waits for the first loader: only then has the model read its checkpoint."""
        if self.trainer is None:
            self.prepare()

    def train_dataloader(self) -> Loader:
        loader = self._loader(TRAIN)
        if self._needs.vectorizer is None and self.trainer:
            sentences = findings(self.for_the_trainer())
            if sentences:
                rank_zero_info(printable(" ".join(sentences)))
        return loader

    def val_dataloader(self) -> Loader | list[Loader]:
        """``Trainer.validate`` takes the whole source if it has no validation split; ``fit`` then does not validate."""
        if self.for_the_trainer().has(VAL):
            return self._loader(VAL)
        if self.trainer and self.trainer.state.fn == "validate":
            return self._whole_source_for(VAL)
        return []

    def test_dataloader(self) -> Loader:
        """Return the test split, or else the whole source."""
        if self.for_the_trainer().has(TEST):
            return self._loader(TEST)
        return self._whole_source_for(TEST)

    def predict_dataloader(self) -> Loader:
        """Return every row of the source."""
        return self._loader(None, predicting=True)

    @property
    def _needs(self) -> Needs:
        return getattr(self.trainer and self.trainer.lightning_module, "data_needs", Needs())

    def for_the_trainer(self) -> Pipeline:
        """Internal: return the source as the Trainer's model reads it."""
        needs = self._needs
        if needs.vectorizer is None:
            data = self.with_keywords(needs.keywords)
        else:
            data = self.pipeline(needs.vectorizer)
        if self.trainer:
            data.progress = self.trainer.progress_bar_callback is not None
        return data

    def _loader(self, split: int | None, predicting: bool = False) -> Loader:
        """Return this rank's share of a split."""
        if self.trainer:
            group = trainers.process_group(self.trainer)
        else:
            group = SINGLE_PROCESS
        batch_size = self.batch_size or self._needs.batch_size
        return loader_for(self.for_the_trainer(), split, self._needs, batch_size, group, predicting)

    def _whole_source_for(self, split: int) -> Loader:
        """A source with fewer rows than the model was trained on cannot be its training set."""
        loader = self._loader(None)
        chosen = self.pipeline().options.split
        is_held_out = chosen is not None and split_code(chosen) != TRAIN
        is_smaller = (loader.documents or math.inf) < self._needs.trained_on
        if not (is_held_out or is_smaller) and (not self.trainer or self.trainer.is_global_zero):
            way_out = "val_fraction" if split == VAL else "split_column"
            warn(
                f"{self.for_the_trainer().open().name} has no {SPLITS[split]} split, so all its rows are scored. "
                f"If the model was trained on them, the scores flatter it: set {way_out}. "
                f"If they are held out, say so by split='{SPLITS[split]}'."
            )
        return loader
