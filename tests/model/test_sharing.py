"""``save_pretrained``, ``from_pretrained`` and ``push_to_hub``. The hub is a stand-in."""

import hashlib
import json
import os
import pickle
import shutil
import sys
import threading
import warnings
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
import torch
from huggingface_hub import HfApi, ModelCard, ModelHubMixin
from safetensors.torch import load_file, save_file
from torch import nn

from ldta_lightning import LDTADataModule, LDTAError, LDTAModule, TopicClassifier, TopicModel
from ldta_lightning.model.io import files
from tests.fixtures import own_modules  # noqa: F401  The stored classifiers' heads are its classes.
from tests.helpers import ROOT, fit, run, trainer

FILES = ["README.md", "config.json", "model.safetensors", "state.json"]
TEXTS = ["Crude oil and the OPEC pipeline", "A piano concert, and a goal for the singer", "The cold coffee was bitter"]
FIXTURES = ROOT / "tests" / "fixtures"
SAMPLES = sorted([*FIXTURES.rglob("*.ckpt"), *FIXTURES.glob("*/module.pickle"), *FIXTURES.glob("*/classifier.pickle")])


def reading_of(model):
    if isinstance(model, TopicClassifier):
        return model.predict(TEXTS).probabilities
    return model.transform(torch.ones(2, len(model.vocabulary)).triu(), use_embeddings=False)


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: str(path.relative_to(FIXTURES)))
def test_every_stored_sample_of_every_release_reads_the_same(path):
    if path.suffix == ".pickle":
        model = pickle.loads(path.read_bytes())
    elif files.read(path)["ldta"]["kind"] == "TopicClassifier":
        model = TopicClassifier.load_from_checkpoint(path)
    else:
        model = LDTAModule.load_from_checkpoint(path)
    model.save_pretrained("folder")
    loaded = type(model).from_pretrained("folder")
    assert sorted(os.listdir("folder")) == FILES and isinstance(loaded, ModelHubMixin)
    assert not any(tensor.dtype == torch.uint8 for tensor in load_file("folder/model.safetensors").values())
    assert torch.equal(reading_of(loaded), reading_of(model)) and model.hparams.items() <= loaded.hparams.items()
    if isinstance(model, LDTAModule):
        assert loaded.summary() == model.summary() and loaded.vectorizer.analyzer == model.vectorizer.analyzer


def test_the_card_has_topics_settings_and_scores_but_no_document_path_or_markup(stories, tmp_path):
    pd.DataFrame(stories).to_csv("private.csv", index=False)
    data = LDTADataModule(tmp_path / "private.csv", val_fraction=0.2)
    model = fit(data, themes={"energy": [stories["text"][0]], "art": ["piano"]}, num_topics=4)
    model = model.rename({0: "<img src=x> [a](http://b.c) | {{7*7}}\n# d"})
    (scores,) = trainer().validate(model, data)
    model.save_pretrained("folder", model_card_kwargs={"license": "mit"})

    card = ModelCard.load("folder/README.md")
    assert (card.data.license, card.data.library_name) == ("mit", "ldta-lightning")
    assert f"| val/perplexity | {scores['val/perplexity']:.4g} |" in card.text and "| inference | cvb0 |" in card.text
    assert r"&lt;img src=x&gt; \[a\]\(http\://b.c\) \| \{\{7\*7\}\} \# d" in card.text and "guitar" in card.text
    assert stories["text"][0] not in card.text
    assert not any(b"private" in Path("folder", name).read_bytes() for name in FILES)


def test_saving_again_replaces_the_model_and_keeps_a_card_that_was_edited(story_model):
    story_model.save_pretrained("folder")
    story_model.rename({0: "zweiter"}).save_pretrained("folder")
    card = Path("folder/README.md")
    assert "zweiter" in card.read_text("utf-8")
    card.write_text("Mine. " + card.read_text("utf-8"), "utf-8")
    with pytest.warns(UserWarning, match="is your own"):
        story_model.rename({0: "third"}).save_pretrained("folder")
    assert card.read_text("utf-8").startswith("Mine") and TopicModel.from_pretrained("folder").tree.name(0) == "third"
    with pytest.raises(LDTAError, match="not fitted"):
        LDTAModule(4).save_pretrained("unfitted")
    assert not Path("unfitted").exists()


def test_settings_are_applied_or_refused_and_a_trainer_and_the_commands_take_the_folder(story_model, stories, ldta):
    story_model.save_pretrained("folder")
    assert TopicModel.from_pretrained("folder", inference="vi").settings.inference == "vi"
    with pytest.raises(LDTAError, match="but num_topics=5"):
        TopicModel.from_pretrained("folder", num_topics=5)
    with pytest.raises(LDTAError, match="not of TopicClassifier"):
        TopicClassifier.from_pretrained("folder")
    assert ldta("topics", "--ckpt_path", "folder").strip() == story_model.summary().strip()

    pd.DataFrame(stories).to_csv("stories.csv", index=False)
    classifier = TopicClassifier("folder", head="ridge")
    trainer().fit(classifier, LDTADataModule("stories.csv", label_column="label"))
    classifier.save_pretrained("classifier")
    ldta("classify", "predict", "--ckpt_path=classifier", "--data.source=stories.csv", "--output=labels.csv")
    assert pd.read_csv("labels.csv")["label"].tolist() == stories["label"]


def test_a_head_of_the_users_keeps_its_tied_weights(story_model, stories):
    layer = nn.Linear(4, 4)
    classifier = TopicClassifier(story_model, head=nn.Sequential(layer, nn.Tanh(), layer))
    trainer(max_epochs=1).fit(classifier, LDTADataModule(stories, label_column="label"))
    classifier.save_pretrained("folder")
    loaded = TopicClassifier.from_pretrained("folder")
    assert loaded.head[0] is loaded.head[2] and torch.equal(reading_of(loaded), reading_of(classifier))


def test_a_push_warns_before_it_sends_rare_words_or_examples(story_model, stories, monkeypatch):
    pushed = {}

    def upload(_, repo_id, folder_path, **options):
        pushed[repo_id] = sorted(os.listdir(folder_path))
        return "the commit"

    monkeypatch.setattr(HfApi, "create_repo", lambda _, repo_id, **options: SimpleNamespace(repo_id=repo_id))
    monkeypatch.setattr(HfApi, "upload_folder", upload)
    with_a_name = fit(stories["text"] + ["Zebedee sells crude oil"] * 2, 4)
    classifier = TopicClassifier(story_model, head="ridge")
    trainer().fit(classifier, LDTADataModule(stories, label_column="label"))
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert story_model.push_to_hub("owner/plain", private=True) == "the commit"
        with pytest.raises(UserWarning, match="2 rare words such as .*zebedee"):
            with_a_name.push_to_hub("owner/rare")
        with pytest.raises(UserWarning, match="whole texts of 200 labelled examples"):
            classifier.save_pretrained("folder", push_to_hub=True, repo_id="owner/ridge")
    assert pushed == {"owner/plain": FILES}


class Hub(BaseHTTPRequestHandler):
    """Serves the files of the folder "served" as the model owner/stories."""

    def do_HEAD(self):
        path = Path("served", self.path.rpartition("/")[2])
        is_there = self.path.startswith("/owner/stories/resolve/") and path.is_file()
        content = path.read_bytes() if is_there else b""
        self.send_response(200 if is_there else 404)
        self.send_header("X-Repo-Commit", "a" * 40)
        self.send_header("ETag", hashlib.sha1(content).hexdigest())
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        return content

    def do_GET(self):
        self.wfile.write(self.do_HEAD())

    def log_message(self, *_):
        pass


SERVING = """
import sys
from ldta_lightning import LDTAError, TopicModel
print(TopicModel.from_pretrained("owner/stories").transform(["crude oil"])[0].tolist())
print(sorted({"lightning", "datasets", "pandas", "numba"} & set(sys.modules)))
try:
    TopicModel.from_pretrained("owner/absent")
except LDTAError as error:
    print(error)
from ldta_lightning.cli import main
main(["topics", "--ckpt_path", "owner/stories"])
"""


@pytest.mark.slow
def test_a_new_process_loads_a_model_by_its_name_without_the_heavy_libraries(story_model, tmp_path):
    story_model.save_pretrained("served")
    server = HTTPServer(("127.0.0.1", 0), Hub)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    environment = {name: value for name, value in os.environ.items() if not name.startswith("HF_")}
    environment |= {"HF_ENDPOINT": f"http://127.0.0.1:{server.server_port}", "HF_HOME": str(tmp_path / "hub")}
    try:
        output = run("-c", SERVING, env=environment | {"NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1"}).stdout
    finally:
        server.shutdown()
    proportions, heavy, error, summary = output.split("\n", 3)
    assert json.loads(proportions) == pytest.approx(story_model.transform(["crude oil"])[0].tolist(), abs=1e-5)
    assert heavy == "[]" and "'owner/absent' is not a file or a folder" in error and "guitar" in summary


CAPPED = """
import json, resource, signal
from pathlib import Path
from ldta_lightning import LDTAError, TopicModel

TopicModel.from_pretrained("sound")
pages = int(Path("/proc/self/statm").read_text("ascii").split()[0])
resource.setrlimit(resource.RLIMIT_AS, (pages * resource.getpagesize() + 2**29,) * 2)
said = {}
for path in Path("damaged").iterdir():
    signal.setitimer(signal.ITIMER_PROF, 5)
    try:
        said[path.name] = repr(TopicModel.from_pretrained(path))
    except LDTAError as error:
        said[path.name] = str(error)
print(json.dumps(said))
"""


def replacing(name, old, new):
    def damage(folder):
        text = (folder / name).read_text("utf-8")
        assert old in text
        (folder / name).write_text(text.replace(old, new, 1), "utf-8")
        save_file(load_file("sound/model.safetensors"), folder / "model.safetensors")  # It has no digest now.

    return damage


def with_tensor(name, tensor):
    return lambda folder: save_file(load_file("sound/model.safetensors") | {name: tensor}, folder / "model.safetensors")


DAMAGE = {
    "no weights": (lambda folder: (folder / "model.safetensors").unlink(), "no such file"),
    "a pipe": (lambda folder: (folder / "state.json").unlink() or os.mkfifo(folder / "state.json"), "no such file"),
    "cut short": (lambda folder: os.truncate(folder / "model.safetensors", 500), "damaged"),
    "huge header": (lambda folder: (folder / "model.safetensors").write_bytes(b"\xff" * 64), "damaged"),
    "huge config": (lambda folder: os.truncate(folder / "config.json", 2**31), "too large"),
    "another state": (lambda folder: (folder / "state.json").write_text("{}", "utf-8"), "do not belong together"),
    "a foreign config": (lambda folder: (folder / "config.json").write_text("[1]", "utf-8"), "not from ldta"),
    "deep": (replacing("config.json", '"cvb0"', "[" * 10**5 + "]" * 10**5), "nested too deeply"),
    "many": (replacing("config.json", '"cvb0"', "[" + "[]," * 10**7 + "[]]"), "values"),
    "class": (replacing("config.json", '"cvb0"', '{"class_path": "os.system"}'), "class_path"),
    "file": (replacing("config.json", '"keywords": null', '"keywords": "/etc/passwd"'), "names a file"),
    "setting": (replacing("config.json", '"seed"', '"tokenizer"'), "not known"),
    "topics": (replacing("config.json", '"num_topics": 4', '"num_topics": 9999'), "has 4 topics"),
    "later": (replacing("config.json", '"format": 4', '"format": 99'), "Upgrade"),
    "function": (replacing("state.json", '"core.count_unit": 1.0', '"core.count_unit": {"$dtype": "load"}'), "unknown"),
    "twice": (replacing("state.json", '"$tensor": "core.masses"', '"$tensor": "core.word_topics"'), "damaged"),
    "not finite": (with_tensor("core.masses", torch.full((4,), torch.nan)), "non-finite"),
    "empty but huge": (with_tensor("core.word_topics", torch.zeros(0, 10**12)), "larger than the file"),
}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_damaged_and_hostile_folders_are_refused_under_a_cap_on_memory_and_time(story_model):
    story_model.save_pretrained("sound")
    for name, (damage, _) in DAMAGE.items():
        damage(Path(shutil.copytree("sound", f"damaged/{name}")))
    said = json.loads(run("-c", CAPPED).stdout)
    assert {name: said[name] for name, (_, cause) in DAMAGE.items() if cause not in said[name]} == {}
