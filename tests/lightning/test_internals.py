"""The private members of Lightning that ``lightning/internals.py`` relies on are still where it expects them."""

import ast
import inspect

import pytest
import torch
from lightning.pytorch import LightningModule
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.cli import LightningCLI
from lightning.pytorch.core.mixins import HyperparametersMixin
from lightning.pytorch.strategies import Strategy
from torch.nn.parallel import DistributedDataParallel

from ldta_lightning import LDTADataModule, LDTAModule
from ldta_lightning.lightning import internals
from tests.helpers import trainer

HOMES = {
    HyperparametersMixin: "_set_hparams _hparams_initial _log_hyperparams",
    DistributedDataParallel: "_ddp_params_and_buffers_to_ignore",
    EarlyStopping: "_check_on_train_epoch_end",
    ModelCheckpoint: "_save_on_train_epoch_end _every_n_train_steps _train_time_interval _monitor_candidates "
    "_should_skip_saving_checkpoint _save_topk_checkpoint _save_last_checkpoint",
    Strategy: "_checkpoint_io",
    LightningCLI: "_parser _parse_ckpt_path",
}
MEMBERS = [(home, name) for home, names in HOMES.items() for name in names.split()]


def private_names(thing):
    tree = ast.parse(inspect.getsource(thing))
    names = {getattr(node, "attr", None) or getattr(node, "name", None) or "" for node in ast.walk(tree)}
    return {name for name in names if name.startswith("_") and name[1:2].islower()}


@pytest.mark.parametrize(("home", "name"), MEMBERS)
def test_the_member_has_not_moved(home, name):
    assert name in private_names(home), f"{home.__name__} no longer has {name}. Update lightning/internals.py."


def test_every_member_that_we_use_is_listed():
    assert private_names(internals) == {name for _, name in MEMBERS}
    assert issubclass(LightningModule, HyperparametersMixin)


def test_the_loops_store_the_counters_that_are_rewound(stories):
    fitter = trainer(max_epochs=1)
    fitter.fit(LDTAModule(2), LDTADataModule(stories["text"]))
    fitter.save_checkpoint("model.ckpt")
    loop = torch.load("model.ckpt")["loops"]["fit_loop"]
    assert set(loop["epoch_progress"]) == {"total", "current"}
    for name in ("epoch_loop.batch_progress", "epoch_loop.val_loop.batch_progress"):
        assert set(loop[name]) == {"total", "current", "is_last_batch"}, f"{name} has changed. Update rewind_loops."
