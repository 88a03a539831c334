"""Text from a file can neither crash a terminal nor steer it."""

import json
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ldta_lightning import DirichletTree, LDTADataModule, LDTAError, LDTAModule, report
from tests.helpers import checkpoint_of, run

ODD_WORDS = ["北京", "half\ud83d", "\x1b[2Jwipe", "\x9b31m", "café"]


@pytest.fixture
def model():
    prior = DirichletTree({"\x1b]0;title\x07\ud83d": [0, 1], "\x9b北": 2}, np.ones(4))
    return LDTAModule.from_parameters(np.random.default_rng(0).random((3, 5)), prior, ODD_WORDS)


@pytest.mark.slow
def test_a_fit_prints_its_tree_and_its_checkpoint_on_a_cp1252_console():
    Path("tokens.jsonl").write_text(3 * (json.dumps({"text": ODD_WORDS}) + "\n"), "utf-8")
    arguments = "fit", "--data.source=tokens.jsonl", "--model.num_topics=2"
    done = run("-m", "ldta_lightning", *arguments, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, encoding="cp1252")
    assert Path(checkpoint_of(done.stdout)).is_file()
    tree = done.stdout[done.stdout.index("2 topics") :]
    assert "`- topic 1" in tree and "café" in tree and "\\u5317" in tree and "\x1b" not in tree


def test_every_view_can_be_written_and_steers_nothing(model, ldta):
    model.save("odd.ckpt")
    printed = ldta("topics", "--ckpt_path=odd.ckpt", "--output=topics.parquet")
    spec = ldta("topics", "--ckpt_path=odd.ckpt", "--spec=true")
    assert not set(printed + spec) & set("\x1b\x9b\x07\ud83d")
    assert "half\ufffd" in printed and json.loads(spec) == model.tree.to_spec()
    assert "half\ufffd" in pd.read_parquet("topics.parquet")["words"][0]
    report.write_report(model, "report.html", [ODD_WORDS], title="half\ud83d")
    with warnings.catch_warnings(action="ignore"):
        report.plot_tree(model).savefig("tree.svg")


def test_errors_and_warnings_spell_out_escape_codes(ldta):
    Path("odd.csv").write_text("\x1b[31mred,text\n1,oil\n", "utf-8")
    with pytest.raises(LDTAError, match=r"\\x1b\[31mred"):
        LDTADataModule("odd.csv", text_column="body").to_scipy()
    with pytest.raises(SystemExit) as stop:
        ldta("fit", "--data.source=odd.csv", "--data.text_column=body")
    assert "\x1b" not in str(stop.value)
    Path("folder").mkdir()
    Path("folder/a.txt").write_text("oil", "utf-8")
    Path("folder/\x1b[31m.xyz").write_text("oil", "utf-8")
    with pytest.warns(UserWarning, match=r"\\x1b\[31m"):
        LDTADataModule("folder").to_scipy()
