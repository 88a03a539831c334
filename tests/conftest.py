import gc
import logging
import os
import tempfile
import warnings
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["HF_HUB_OFFLINE"] = "1"
os.environ["MPLBACKEND"] = "Agg"
# Tests run side by side, a core each.
os.environ.setdefault("OMP_NUM_THREADS", "1")
OWNS_THE_HOME = "LDTA_TEST_HOME" not in os.environ
if OWNS_THE_HOME:
    os.environ["LDTA_TEST_HOME"] = tempfile.mkdtemp(prefix="ldta-tests-")
os.environ["LDTA_CACHE"] = os.path.join(os.environ["LDTA_TEST_HOME"], "cache")
# Pretrained models are taken from the user's own cache, where `make models` puts them.
HF_HOME = os.environ.get("HF_HOME") or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "huggingface")
os.environ.setdefault("HF_HUB_CACHE", os.path.join(HF_HOME, "hub"))
os.environ["HF_HOME"] = os.path.join(os.environ["LDTA_TEST_HOME"], "huggingface")
DATA = Path(os.environ.get("LDTA_DATA", Path(__file__).parents[2] / "shared" / "data")).resolve()

settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_unconfigure(config):
    import shutil

    gc.unfreeze()  # Triton would otherwise list the frozen objects as leaks, below the results.
    if OWNS_THE_HOME:  # Not a worker, nor a run that a test has started.
        shutil.rmtree(os.environ["LDTA_TEST_HOME"], ignore_errors=True)


def pytest_collection_modifyitems(items):
    for item in items:
        if {"shared", "pretrained", "with_triton"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    """The collector would otherwise go through the objects of every imported library, again and again."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(50_000)  # Compiling kernels makes millions of small objects.


@pytest.fixture(scope="session", autouse=True)
def _only_this_process_warns_of_default_encodings():
    """Other libraries' warnings would fill the output of the commands that the tests run."""
    os.environ.pop("PYTHONWARNDEFAULTENCODING", None)


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    logging.getLogger("lightning.pytorch").setLevel(logging.ERROR)


@pytest.fixture(scope="session")
def shared():
    if not (DATA / "reuters.parquet").exists():
        reason = f"the research data sets are not in {DATA}; set LDTA_DATA"
        pytest.fail(reason) if os.environ.get("LDTA_REQUIRE_ALL") else pytest.skip(reason)
    return DATA


@pytest.fixture(scope="session")
def pretrained():
    from huggingface_hub import try_to_load_from_cache

    from tests.models import NAMES

    if absent := [name for name in NAMES if not isinstance(try_to_load_from_cache(name, "tokenizer.json"), str)]:
        reason = f"{absent[0]} is not downloaded; run `make models`"
        pytest.fail(reason) if os.environ.get("LDTA_REQUIRE_ALL") else pytest.skip(reason)


@pytest.fixture(scope="session")
def with_triton():
    if find_spec("triton") is None:
        reason = "Triton is not installed; run `make triton`"
        pytest.fail(reason) if os.environ.get("LDTA_REQUIRE_ALL") else pytest.skip(reason)


@pytest.fixture(scope="session")
def stories():
    from tests.helpers import make_stories

    return make_stories()


@pytest.fixture(scope="session")
def story_model(stories):
    """Four topics in two named groups. Tests must not change it."""
    from tests.helpers import fit

    return fit(stories["text"], tree={"first": [0, 1], "second": [2, 3]}, restarts=3)


@pytest.fixture(scope="session")
def lee():
    """The 300 news stories that gensim ships."""
    from gensim.test.utils import datapath

    return Path(datapath("lee_background.cor")).read_text("utf-8").splitlines()


@pytest.fixture
def ldta(capsys, monkeypatch):
    """Runs the command in this process, and gives what it prints."""
    from ldta_lightning.cli import main

    def call(*arguments):
        monkeypatch.setattr("sys.argv", ["ldta", *map(str, arguments)])
        monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)
        main()
        return capsys.readouterr().out

    return call
