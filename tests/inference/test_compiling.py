import os

import pytest

from tests.helpers import run

pytestmark = pytest.mark.slow
SCRIPT = """
import torch
from ldta_lightning import DirichletTree
from ldta_lightning.inference.estep import e_step
from ldta_lightning.inference.records import Bags, Method

batch = Bags(torch.tensor([0, 1]), torch.zeros(1, dtype=torch.int32), torch.ones(1))
print(e_step(torch.eye(1, 8), DirichletTree([0], [1.0]), "auto")(batch, Method("vi", 1, 0)).counts.item())
"""


def test_a_kernel_is_announced_once_and_cached_outside_the_package(tmp_path):
    environment = os.environ | {"LDTA_CACHE": str(tmp_path), "NUMBA_CACHE_DIR": ""}
    first, second = (run("-c", SCRIPT, env=environment) for _ in range(2))
    assert "Compiling" in first.stderr and not second.stderr
    assert first.stdout == second.stdout == "1.0\n"
    assert list(tmp_path.glob("kernels/**/*.nbc"))


def test_the_helper_compiles_kernels_that_a_fit_then_loads(tmp_path):
    environment = os.environ | {"LDTA_CACHE": str(tmp_path), "NUMBA_CACHE_DIR": ""}
    run("-m", "ldta_lightning.inference.kernels.ahead", env=environment)
    compiled = set(tmp_path.glob("kernels/**/*.nbc"))
    run("-c", SCRIPT.replace('"vi"', '"cvb0"'), env=environment)
    assert compiled and set(tmp_path.glob("kernels/**/*.nbc")) == compiled
