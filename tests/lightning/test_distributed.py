"""Real processes, over gloo on the loopback interface."""

import os
import socket
import subprocess
import sys

import pandas as pd
import pytest
import torch
from lightning.pytorch.strategies import FSDPStrategy
from torch.testing import assert_close

from ldta_lightning import LDTADataModule, LDTAError, LDTAModule
from ldta_lightning.lightning import trainers
from tests import job
from tests.helpers import ROOT, run, trainer

pytestmark = pytest.mark.slow
JOB = ROOT / "tests" / "job.py"


def environment():
    """With no limit on threads, so that the library has to share out the cores itself."""
    ours = {"PYTHONPATH": str(ROOT), "MASTER_ADDR": "127.0.0.1"} | (
        {"GLOO_SOCKET_IFNAME": "lo"} if sys.platform == "linux" else {}
    )
    return {name: value for name, value in os.environ.items() if name not in ("OMP_NUM_THREADS", "MASTER_PORT")} | ours


def torchrun(folder, *arguments, nodes=2):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    launch = [
        sys.executable,
        "-m",
        "torch.distributed.run",
        f"--nnodes={nodes}",
        "--master-addr=127.0.0.1",
        f"--master-port={port}",
    ]
    options = {"env": environment(), "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "encoding": "utf-8"}
    started = [
        subprocess.Popen([*launch, f"--node-rank={n}", JOB, *map(str, arguments)], **options) for n in range(nodes)
    ]
    try:
        return [(process.communicate(timeout=280)[0], process.returncode) for process in started]
    finally:
        for process in started:
            process.terminate()


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder, encode = tmp_path_factory.mktemp("alone"), job.encoding.encode
    try:
        job.everything(folder, 1000)
    finally:
        job.encoding.encode = encode
    return folder


@pytest.mark.xdist_group("processes")
@pytest.mark.parametrize(("launcher", "ranks", "batch_size"), [("ddp", 3, 50), ("torchrun", 2, 64)])
def test_any_number_of_processes_gives_the_same(alone, tmp_path, launcher, ranks, batch_size):
    if launcher == "ddp":
        run(JOB, "everything", tmp_path, batch_size, ranks, 1, env=environment())
    else:
        for output, code in torchrun(tmp_path, "everything", tmp_path, batch_size, 1, ranks):
            assert code == 0, output
    expected = torch.load(alone / "rank0.pt")[0]
    expected.pop("classifier")
    found, threads = zip(*(torch.load(tmp_path / f"rank{rank}.pt") for rank in range(ranks)), strict=True)
    assert launcher == "torchrun" or sum(threads) <= max(ranks, os.cpu_count())
    for results in found[1:]:
        assert_close(results, found[0], rtol=0, atol=0)
    accuracy, unlabelled, confusion = found[0].pop("classifier")
    assert accuracy > 0.9 and unlabelled == 21 and confusion.sum() == 80
    assert_close(found[0], expected, rtol=1e-4, atol=1e-6)
    assert len(expected["stops"][2]) < 100
    assert (tmp_path / "encoded.log").read_text("utf-8").count("301") == 1
    for name, read in [("mapped.csv", pd.read_csv), ("streamed.parquet", pd.read_parquet)]:
        assert list(read(tmp_path / name)["id"]) == [f"row-{i}" for i in range(301)]
        pd.testing.assert_frame_equal(read(tmp_path / name), read(alone / name), atol=1e-4)


def test_ddp_spawn_brings_the_model_home(tmp_path, stories):
    run(JOB, "spawn", tmp_path, env=environment())
    model = LDTAModule(4, "learned")
    trainer(max_epochs=6, precision="64-true").fit(model, LDTADataModule(stories["text"]))
    assert_close(torch.load(tmp_path / "spawned.pt"), model.transform(stories["text"]), rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(("when", "devices"), [("end", 1), ("middle", 2), ("saving", 1)])
def test_a_killed_fit_resumes_to_the_uninterrupted_model(tmp_path, when, devices):
    assert run(JOB, "kill", tmp_path, when, devices, env=environment(), check=False).returncode != 0
    assert len(LDTAModule.load_from_checkpoint(tmp_path / "last.ckpt").history) == (3 if when == "middle" else 4)
    resumed, expected = job.long_fit(tmp_path, resume=tmp_path / "last.ckpt"), job.long_fit(tmp_path / "whole")
    assert not list(tmp_path.glob(".*.part"))
    assert resumed.tree == expected.tree and expected.tree.groups
    assert_close((resumed.topics, resumed.history), (expected.topics, expected.history), rtol=1e-5, atol=1e-8)


def test_a_strategy_that_shards_the_model_is_refused_by_name():
    fitter = trainer()
    fitter._accelerator_connector.strategy = FSDPStrategy()
    with pytest.raises(LDTAError, match="FSDP cannot serve"):
        trainers.prepare(fitter, ("32-true",))
