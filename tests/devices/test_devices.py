"""The simulated accelerator changes torch for good, so its tests run in processes of their own."""

from pathlib import Path

import pytest
import torch

from ldta_lightning import LDTADataModule
from tests.helpers import fit, make_stories, run
from tests.lightning.test_distributed import environment

pytestmark = pytest.mark.slow
TESTS = Path(__file__).with_name("on_the_device.py")


def test_everything_runs_on_a_device_with_and_without_float64():
    assert " passed" in run("-m", "pytest", "-q", "-p", "no:cacheprovider", TESTS).stdout


def test_ranks_add_up_only_tensors_that_are_on_their_device():
    launch = "-m", "torch.distributed.run", "--standalone", "--local-addr=127.0.0.1", "--nproc-per-node=2"
    run(*launch, TESTS, "topics.pt", env=environment())
    alone = fit(LDTADataModule(make_stories(40), val_fraction=0.1), 4, 4, tree="learned", max_inner_iter=2, restarts=2)
    expected = {"auto": alone.topics, "torch": alone.topics}
    torch.testing.assert_close(torch.load("topics.pt"), expected, rtol=1e-3, atol=1e-3)
