"""The commands that run no Trainer: what they import, and the flags that they take."""

from pathlib import Path

import pandas as pd
import pytest
import yaml

from ldta_lightning import LDTADataModule, LDTAModule
from tests.helpers import checkpoint_of, run

SCRIPT = """
import contextlib, io, shlex, sys
from ldta_lightning.cli import main
for command in sys.argv[1:]:
    with contextlib.redirect_stdout(io.StringIO()), contextlib.suppress(SystemExit if command == "--help" else ()):
        main(shlex.split(command))
    print(*sorted({"torch", "pandas", "lightning", "datasets"} & set(sys.modules)), "|")
"""


@pytest.fixture
def checkpoint(ldta, stories):
    pd.DataFrame(stories).assign(day=range(200), pair=[0, 0, 1, 1] * 50).to_csv("stories.csv", index=False)
    model = "--model.num_topics=4", "--model.covariates=[label, s(day)]"
    return checkpoint_of(ldta("fit", "--data.source=stories.csv", *model))


@pytest.mark.slow
def test_none_of_them_imports_lightning(checkpoint):
    given = f"--ckpt_path {checkpoint}"
    commands = ["--help", f"topics {given}", f"edit {given} --reduce 2 --output two.ckpt", f"report {given}"]
    commands += [f"effects {given} --of pair", "inspect --data.source stories.csv"]
    commands += ["search --data.source stories.csv --candidates [2,3] --plot null"]
    assert run("-c", SCRIPT, *commands).stdout.splitlines() == ["|", "torch |", "torch |", *["pandas torch |"] * 4]


def test_they_take_the_flags_and_configs_of_a_fit(ldta, checkpoint):
    expected = LDTAModule.load_from_checkpoint(checkpoint).summary() + "\n"
    flags = ["--trainer.devices=2", "--trainer.logger.init_args.name", "x", "--data.min_df=3", "--seed_everything=1"]
    flags += ["--model.tol=1e-3", "--model.inference", "vi", "--model.num_topics=4", "--model.learn_prior=true"]
    assert ldta("topics", "--ckpt_path", checkpoint, *flags) == expected
    assert ldta("topics", "-c", "lightning_logs/version_0/config.yaml", "--ckpt_path", checkpoint) == expected
    Path("outer.yaml").write_text(yaml.safe_dump({"topics": {"ckpt_path": checkpoint}}), "utf-8")
    assert ldta("--config", "outer.yaml", "topics") == ldta("--config", "outer.yaml") == expected

    Path("model.yaml").write_text("inference: ep\n", "utf-8")
    ldta("edit", "--ckpt_path", checkpoint, "--model=model.yaml", *flags[5:6], "--reduce=3", "--output=three.ckpt")
    assert {"inference": "ep", "tol": 1e-3}.items() <= dict(
        LDTAModule.load_from_checkpoint("three.ckpt").hparams
    ).items()


def test_their_errors_and_help(ldta, checkpoint, capsys):
    for arguments, cause in [
        (("topcs",), "'topcs' is not a command"),
        (("topics", "--ckpt_path", checkpoint, "--wrods=3"), "wrods"),
        (("topics", "--ckpt_path", checkpoint, "--model.colour=red"), "no setting colour"),
        (("topics", "--ckpt_path", checkpoint, "--model.num_topics=5"), "has 4 topics"),
        (("effects", "--ckpt_path", checkpoint), "--of"),
        (("effects", "--ckpt_path", checkpoint, "--of=colour"), "column 'colour' not found"),
    ]:
        with pytest.raises(SystemExit, match=cause):
            ldta(*arguments)
    for arguments, text in [
        (["--help"], "effects"),
        (["effects", "--help"], "--cluster"),
        (["fit", "-h"], "covariates"),
    ]:
        with pytest.raises(SystemExit) as stop:
            ldta(*arguments)
        assert not stop.value.code and text in capsys.readouterr().out


def test_effects_prints_writes_and_draws_the_models_table(ldta, checkpoint):
    output = ldta(
        "effects", "--ckpt_path", checkpoint, "--of=pair", "--adjust=s(day)", "--output=pair.csv", "--plot=a.png"
    )
    expected = LDTAModule.load_from_checkpoint(checkpoint).effects(LDTADataModule("stories.csv"), "pair", ["s(day)"])
    pd.testing.assert_frame_equal(pd.read_csv("pair.csv"), expected)
    assert f"{100 * expected.effect[1]:+.1f} (" in output and Path("a.png").stat().st_size
    assert "all 40 values" in ldta(
        "effects", "--ckpt_path", checkpoint, "--of=s(day)", "--output=a.parquet", "--plot=b.png"
    )
