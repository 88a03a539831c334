"""No way of loading builds or calls what a file names."""

import functools
import io
import warnings
from pathlib import Path

import pandas as pd
import pytest
import torch
import yaml
from lightning.pytorch.cli import LightningCLI
from lightning.pytorch.plugins.io import AsyncCheckpointIO
from torch import nn

from ldta_lightning import LDTADataModule, LDTAError, LDTAModule, TopicClassifier
from ldta_lightning.nn import packing
from tests import markers
from tests.helpers import ROOT, checkpoint_of, fit, trainer

FIXTURES = ROOT / "tests" / "fixtures" / "format_1"
THING = {"class_path": "tests.markers.Thing", "init_args": {"size": 2}}
NETWORK = {"class_path": "tests.markers.Network", "init_args": {"size": 2}}
INSTANTIATOR = {"_instantiator": "lightning.pytorch.cli.instantiate_module"}
BAD = "bad.ckpt"


@pytest.fixture(autouse=True)
def _nothing_is_marked(_in_a_folder_of_its_own, stories):
    pd.DataFrame(stories).to_csv("stories.csv", index=False)
    yield
    assert not Path(markers.MARK).exists()


def edited(name, edit):
    checkpoint = torch.load(FIXTURES / name)
    edit(checkpoint)
    torch.save(checkpoint, BAD)


def packed(thing):
    torch.save(thing, buffer := io.BytesIO())
    return torch.frombuffer(bytearray(buffer.getvalue()), dtype=torch.uint8)


def assert_every_way_refuses(kind, ldta, cause):
    data = LDTADataModule("stories.csv", label_column="label")
    ways = [
        lambda: kind.load_from_checkpoint(BAD),
        lambda: kind.load_from_checkpoint(BAD, weights_only=False),
        lambda: kind.load_from_checkpoint(io.BytesIO(Path(BAD).read_bytes())),
        lambda: trainer().fit(kind(), data, ckpt_path=BAD),
        lambda: trainer().fit(kind(), data, ckpt_path=BAD, weights_only=False),
        lambda: trainer(plugins=[AsyncCheckpointIO()]).fit(kind(), data, ckpt_path=BAD, weights_only=False),
        lambda: trainer().validate(kind(), data, ckpt_path=BAD),
        lambda: trainer().test(kind(), data, ckpt_path=BAD),
        lambda: trainer().predict(kind(), data, ckpt_path=BAD),
    ]
    commands = [["fit"], ["validate"], ["test"], ["predict", "--output=out.csv"]]
    if kind is LDTAModule:
        ways.append(lambda: TopicClassifier(BAD))
        commands += [["topics"], ["report"]]
    else:
        commands = [["classify", *command] for command in commands]
    for way in ways:
        with pytest.raises(LDTAError, match=cause):
            way()
    for command in commands:
        with pytest.raises(SystemExit, match=cause):
            ldta(*command, "--ckpt_path", BAD, "--data.source=stories.csv")


def test_the_markers_do_mark():
    torch.load(io.BytesIO(packed(markers.Call(markers.Network)).numpy()), weights_only=False)
    Path(markers.MARK).unlink()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"tree": THING} | INSTANTIATOR, "class_path"),
        ({"tree": [[0, 1], {"deep": [THING]}]}, "class_path"),
        (THING, "not known: class_path"),
        ({"tol": markers.Call(markers.mark)}, "only data"),
    ],
)
def test_a_topic_models_settings_are_plain(ldta, settings, cause):
    edited("command.ckpt", lambda checkpoint: checkpoint["hyper_parameters"].update(settings))
    assert_every_way_refuses(LDTAModule, ldta, cause)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"head": NETWORK} | INSTANTIATOR, "class_path"),
        ({"encoder": "tests.markers.Network"}, "bag, embeddings"),
        ({"topic_model": "another.ckpt"}, "not known: topic_model"),
    ],
)
def test_a_classifiers_settings_are_plain(ldta, settings, cause):
    edited("classifier.ckpt", lambda checkpoint: checkpoint["hyper_parameters"].update(settings))
    assert_every_way_refuses(TopicClassifier, ldta, cause)


def test_lightnings_other_places_for_settings_are_not_read():
    hidden = {"tree": THING, "tokenizer": "tests.markers.mark", "source": "stories.csv"} | INSTANTIATOR
    places = dict.fromkeys(["hparams", "module_arguments", "datamodule_hyper_parameters"], hidden)
    edited("command.ckpt", lambda checkpoint: checkpoint.update(places))
    assert LDTAModule.load_from_checkpoint(BAD).hparams["tree"] == "dirichlet"
    assert "oil" in LDTADataModule.load_from_checkpoint(BAD, source="stories.csv").vocabulary


@pytest.mark.parametrize("text", [yaml.dump({"tree": THING}), "tree: !!python/object/apply:tests.markers.mark []"])
def test_an_hparams_file_is_plain(text):
    Path("hparams.yaml").write_text(text, "utf-8")
    with pytest.raises(LDTAError, match="plain"):
        LDTAModule.load_from_checkpoint(FIXTURES / "command.ckpt", hparams_file="hparams.yaml")


def test_a_report_takes_only_the_source_from_a_config_beside_the_checkpoint(ldta):
    Path("run/checkpoints").mkdir(parents=True)
    Path("run/checkpoints/model.ckpt").write_bytes((FIXTURES / "command.ckpt").read_bytes())
    data = {"source": "stories.csv", "tokenizer": "tests.markers.mark", "cache_dir": markers.MARK, "sheet": THING}
    Path("run/config.yaml").write_text(yaml.dump({"data": data}), "utf-8")
    ldta("report", "--ckpt_path=run/checkpoints/model.ckpt")
    assert "story-" in Path("report.html").read_text("utf-8")


def with_attribute(name, value):
    module = nn.Linear(4, 4)
    vars(module)[name] = value
    return module


@pytest.mark.parametrize(
    "head",
    [
        lambda: markers.Call(markers.Network, 2),
        lambda: markers.Call(markers.Network),
        lambda: markers.Call(markers.mark),
        lambda: markers.Restoring(4, 4),
        lambda: with_attribute("part", markers.Call(markers.Network)),
        lambda: with_attribute("part", markers.Network),
        lambda: with_attribute("forward", nn.Tanh()),
        lambda: with_attribute("_forward_hooks", {0: nn.Tanh()}),
    ],
)
def test_a_stored_module_runs_nothing(head):
    edited("own_head.ckpt", lambda file: file["state_dict"]["_extra_state"]["modules"].update(head=packed(head())))
    with pytest.raises(LDTAError, match="head cannot be rebuilt"):
        TopicClassifier.load_from_checkpoint(BAD)


def test_a_stored_module_is_rebuilt_without_its_constructor():
    network = markers.Network.__new__(markers.Network)
    nn.Module.__init__(network)
    assert type(packing.unpack(packed(network))) is markers.Network


@pytest.mark.parametrize(
    "make",
    [
        lambda: nn.GRU(4, 3),
        lambda: nn.Sequential(shared := nn.Conv1d(2, 2, 1), nn.Dropout(), nn.GELU(), shared).eval(),
        lambda: nn.Sequential(nn.Flatten(0), nn.Unflatten(0, (2, 4)), nn.LayerNorm(4)),
    ],
)
def test_torchs_own_modules_come_back_whole(make):
    module, given = make(), torch.randn(2, 4)
    again = packing.unpack(packing.pack(module))
    torch.testing.assert_close(again(given), module(given))
    assert len(list(again.parameters())) == len(list(module.parameters()))


@pytest.mark.parametrize(
    "path",
    [
        "tokenize._builtin_open",
        "tokenize.open",
        "os.mkdir",
        "tests.markers.mkdir",
        "tests.markers.Path",
        "tests.markers.Path.touch",
        "tests.markers.mark.__call__",
        "numpy.load",
        "sympy.sympify",
        "sympy.parsing.sympy_parser.parse_expr",
        "tests.markers.sympify",
        "tests.markers.Thing",
        "ldta_lightning.common.files.check_folder",
    ],
)
def test_what_is_no_tokenizer_is_not_called_under_any_name(path):
    def name_it(checkpoint):
        checkpoint["state_dict"]["_extra_state"]["vectorizer"]["analyzer"]["tokenizer"] = path

    edited("command.ckpt", name_it)
    with pytest.raises(LDTAError, match="tokenizer="):
        LDTAModule.load_from_checkpoint(BAD).transform([markers.MARK])


@pytest.mark.parametrize(
    "path", ["gensim.utils.simple_preprocess", "gensim.utils.tokenize", "rjieba.cut", "tests.markers.find_words"]
)
def test_real_tokenizers_come_back(path, stories):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        model = fit(LDTADataModule(stories["text"], tokenizer=path), 2, 1)
    assert not [each for each in said if "cannot name" in str(each.message)]
    model.save("model.ckpt")
    assert torch.equal(LDTAModule.load_from_checkpoint("model.ckpt")(["crude oil"]), model(["crude oil"]))


def test_any_other_tokenizer_is_asked_for_and_can_be_given_to_a_command(ldta):
    tokenizer = "--data.tokenizer=gensim.parsing.preprocessing.split_on_space"
    with pytest.warns(UserWarning, match="cannot name this tokenizer"):
        checkpoint = checkpoint_of(ldta("fit", "--data.source=stories.csv", tokenizer, "--trainer.max_epochs=1"))
    assert LDTAModule.load_from_checkpoint(checkpoint).transform([["oil"]]).shape == (1, 20)
    predict = "predict", "--ckpt_path", checkpoint, "--data.source=stories.csv", "--output=out.csv"
    with pytest.raises(SystemExit, match="split_on_space, which a file may not name"):
        ldta(*predict)
    ldta(*predict, tokenizer)
    assert len(pd.read_csv("out.csv")) == 200


@pytest.mark.parametrize(("name", "kind"), [("command.ckpt", LDTAModule), ("classifier.ckpt", TopicClassifier)])
def test_a_third_party_tokenizer_is_named_before_it_is_called_and_can_be_replaced(name, kind):
    def name_it(checkpoint):
        checkpoint["state_dict"]["_extra_state"]["vectorizer"]["analyzer"]["tokenizer"] = "tests.markers.mark"

    edited(name, name_it)
    with pytest.warns(UserWarning, match="cuts text with tests.markers.mark"):
        kind.load_from_checkpoint(BAD)
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert kind.load_from_checkpoint(BAD, tokenizer=str.split)(["oil crude"]).shape == (1, 4)


@pytest.mark.parametrize(
    "damage",
    [
        lambda state: state.update({"core.parents": torch.tensor([4, 4, 4, 400])}),
        lambda state: state.update({"core.parents": torch.tensor([5, 5, 4, 4, 4])}),
        lambda state: state.update({"core.concentration": torch.ones(3)}),
        lambda state: state.update({"core.word_topics": -state["core.word_topics"]}),
        lambda state: state.update({"core.word_topics": state["core.word_topics"][:5]}),
        lambda state: state["_extra_state"].pop("vectorizer"),
    ],
)
def test_sizes_that_would_lead_the_kernels_astray_are_refused(damage):
    edited("command.ckpt", lambda checkpoint: damage(checkpoint["state_dict"]))
    with pytest.raises(LDTAError, match="damaged"):
        LDTAModule.load_from_checkpoint(BAD)


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("vectorizer analyzer min_length", ""),
        ("vectorizer analyzer lowercase", torch.zeros(0)),
        ("vectorizer analyzer lemmas", ["x"]),
        ("vectorizer analyzer normalize", "x"),
        ("vectorizer analyzer tokenizer", 0),
        ("vectorizer named", torch.ones(3, 3)),
        ("vectorizer text_columns", [{}]),
        ("record starts", {"words": torch.full((2, 4, 3), 10**6), "weights": torch.ones(2, 4, 3)}),
    ],
)
def test_a_value_of_the_wrong_kind_is_refused_on_loading_and_not_at_its_first_use(story_model, path, value):
    def damage(checkpoint):
        *outer, last = path.split()
        functools.reduce(dict.get, outer, checkpoint["state_dict"]["_extra_state"])[last] = value

    story_model.save("good.ckpt")
    damage(checkpoint := torch.load("good.ckpt"))
    torch.save(checkpoint, BAD)
    with pytest.raises(LDTAError, match="damaged"):
        LDTAModule.load_from_checkpoint(BAD)


def test_a_users_own_lightning_cli_builds_nothing_from_the_settings(monkeypatch):
    """It parses a checkpoint's settings before we see them, so their declared types must leave no room."""
    edited("command.ckpt", lambda checkpoint: checkpoint["hyper_parameters"].update(tree=THING))
    arguments = ["validate", f"--ckpt_path={BAD}", "--data.source=stories.csv", "--trainer.logger=false"]
    monkeypatch.setattr("sys.argv", ["mine.py", *arguments])
    with pytest.raises((LDTAError, SystemExit)):
        LightningCLI(LDTAModule, LDTADataModule)
