"""Other machines than a plain Linux one: another default encoding, forked workers, bad homes and containers."""

import builtins
import errno
import io
import os
import sys
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
import torch

from ldta_lightning import LDTADataModule, LDTAError, LDTAModule, report
from ldta_lightning.common import machine, threads
from ldta_lightning.data.corpus import parallel
from ldta_lightning.inference.kernels import compiling
from tests.helpers import checkpoint_of, fit, run


@pytest.mark.parametrize("name", ["Łódź.csv", "enquête.csv"])
def test_a_config_is_saved_and_read_again_under_cp1252(ldta, stories, monkeypatch, name):
    def open_as_on_windows(file, mode="r", buffering=-1, encoding=None, *others, real=open, **more):
        encoding = "cp1252" if "b" not in mode and encoding in (None, "locale") else encoding
        return real(file, mode, buffering, encoding, *others, **more)

    pd.DataFrame(stories).to_csv(name, index=False)
    for home in (builtins, io):
        monkeypatch.setattr(home, "open", open_as_on_windows)
    checkpoint = checkpoint_of(ldta("fit", "--data.source", name, "--model.num_topics=4", "--trainer.max_epochs=2"))
    config = Path(checkpoint).parents[1] / "config.yaml"
    assert config.read_bytes().isascii()
    ldta("predict", "--config", config, "--ckpt_path", checkpoint, "--output=out.csv")
    assert len(pd.read_csv("out.csv")) == 200


def test_a_config_that_an_earlier_release_saved_in_cp1252_is_read(ldta, stories, story_model):
    pd.DataFrame(stories).to_csv("enquête.csv", index=False)
    story_model.save("run/checkpoints/model.ckpt")
    Path("run/config.yaml").write_text("data:\n  source: enquête.csv\n", "cp1252")
    with pytest.warns(UserWarning, match="cp1252|1252"):
        assert "Shares by label" in ldta("effects", "--ckpt_path=run/checkpoints/model.ckpt", "--of=label")


WORKERS = """
import multiprocessing, datasets, numpy, torch
from ldta_lightning import LDTA, TopicFeatures
torch.set_num_threads(2)
counts = numpy.random.default_rng(0).poisson(0.05, (3000, 4000)).astype("float32")
model = LDTA(40, max_iter=1, restarts=1).fit(counts).model_
expected = model.transform(counts)

def shares(rows):
    return model.transform(counts[rows]).numpy()

with multiprocessing.get_context("fork").Pool(2) as pool:
    pooled = numpy.vstack(pool.map_async(shares, [range(1500), range(1500, 3000)]).get(60))
rows = datasets.Dataset.from_dict({"row": range(3000)})
mapped = rows.map(lambda row: {"shares": shares(row)}, input_columns="row", batched=True, num_proc=2)
numpy.testing.assert_allclose(pooled, expected, atol=1e-6)
numpy.testing.assert_allclose(list(mapped["shares"]), expected, atol=1e-6)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks safely")
def test_transform_works_in_forked_workers_after_a_fit():
    run("-c", WORKERS, env=os.environ | {"OMP_NUM_THREADS": "2"})


def test_a_tilde_is_the_home_folder(story_model, stories, ldta, monkeypatch, tmp_path):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    story_model.save("~/models/m.ckpt")
    report.write_report(LDTAModule.load_from_checkpoint("~/models/m.ckpt"), "~/report.html")
    pd.DataFrame(stories).to_csv(tmp_path / "home" / "stories.csv", index=False)
    Path("home/themes.yaml").write_text("energy: [oil]", "utf-8")
    assert LDTAModule(keywords="~/themes.yaml").tree.name(0) == "energy"
    assert (
        "oil" not in LDTADataModule("~/stories.csv", stop_words="~/themes.yaml", vocabulary="~/themes.yaml").vocabulary
    )
    given = "--ckpt_path=~/models/m.ckpt", "--data.source=~/stories.csv"
    ldta("predict", *given, "--output=~/out.csv")
    with pytest.raises(SystemExit, match="would replace an input"):
        ldta("predict", *given, "--output=~/stories.csv")
    assert {"models", "report.html", "out.csv"} <= set(os.listdir("home")) and not Path("~").exists()


@pytest.mark.parametrize("trouble", ["unwritable", "full"])
def test_a_bad_home_does_not_stop_a_fit(stories, monkeypatch, tmp_path, trouble):
    def write_unless_at_home(path, content, real=Path.write_bytes):
        if path.is_relative_to(tmp_path / "home"):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        real(path, content)

    Path("home").touch() if trouble == "unwritable" else monkeypatch.setattr(Path, "write_bytes", write_unless_at_home)
    monkeypatch.setenv("LDTA_CACHE", str(tmp_path / "home" / "cache"))
    with pytest.warns(UserWarning, match="kept in a temporary folder"):
        assert len(fit(stories["text"][:30], 2, 1).vocabulary) == 32
    with pytest.raises(LDTAError, match="cannot write in .*Set cache_dir"):
        LDTADataModule(stories["text"], cache_dir=tmp_path / "home" / "cache").setup()
    assert not list(tmp_path.glob("home/**/*.part"))


def doubled(number):
    return 2 * number


@pytest.fixture
def own_kernel_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    compiling._cache_folder.cache_clear()
    yield tmp_path / "kernels"
    compiling._cache_folder.cache_clear()


def test_a_kernel_that_cannot_be_stored_or_read_back_is_compiled(own_kernel_cache, monkeypatch):
    assert compiling.kernel(doubled)(2) == 4
    assert len(files := list(own_kernel_cache.rglob("*.nb?"))) == 2
    for file in files:
        file.write_bytes(file.read_bytes()[:20])
    assert compiling.kernel(doubled)(3) == 6

    def full(*_):
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile._open_for_write", full)
    assert compiling.kernel(doubled)(2.5) == 5


def test_each_kind_of_cpu_has_its_own_kernels(own_kernel_cache, monkeypatch):
    ours = compiling._cache_folder()
    compiling._cache_folder.cache_clear()
    monkeypatch.setattr("numba.core.codegen.JITCPUCodegen._get_host_cpu_name", lambda _: "another")
    assert compiling._cache_folder() != ours


CONTAINERS = {
    "version 2": (
        "0::/pods/ours",
        {"pods/cpu.max": "50000 100000", "pods/ours/cpu.max": "max 100000", "pods/ours/memory.max": "1048576"},
    ),
    "version 1": (
        "4:cpu,cpuacct:/docker/ours\n5:memory:/docker/ours",
        {
            "cpu/cpu.cfs_quota_us": "100000",
            "cpu/cpu.cfs_period_us": "100000",
            "memory/memory.limit_in_bytes": "1048576",
        },
    ),
}


@pytest.mark.parametrize(("membership", "files"), CONTAINERS.values(), ids=CONTAINERS)
def test_a_containers_limits_are_respected(membership, files, monkeypatch, tmp_path, request):
    for name, content in (files | {"membership": membership}).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(content + "\n", "utf-8")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "cpu_quota", machine.cpu_quota.__wrapped__)
    monkeypatch.setattr("pyarrow.cpu_count", lambda: 64)
    monkeypatch.delenv("OMP_NUM_THREADS")
    request.addfinalizer(partial(torch.set_num_threads, torch.get_num_threads()))
    torch.set_num_threads(2)
    threads.prepare_threads.__wrapped__()
    assert machine.cores() == parallel._threads() == torch.get_num_threads() == 1
    with pytest.raises(LDTAError, match="GiB of memory"):
        fit(torch.eye(2000), 100, 1)
