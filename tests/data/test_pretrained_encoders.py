"""The real encoders, on real texts."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.metrics import normalized_mutual_info_score as nmi

from ldta_lightning import LDTADataModule, LDTAError, LDTAModule
from ldta_lightning.data.embedding import encoders, runtimes
from ldta_lightning.data.embedding.vectors import unit
from tests.helpers import fit, run

pytestmark = [pytest.mark.usefixtures("pretrained"), pytest.mark.xdist_group("pretrained")]
TEXTS = ["My card has not arrived.", "Where is the card that I ordered?", "What is the exchange rate?", "x" * 5000]


@pytest.fixture(scope="module")
def questions(shared):
    table = pd.read_parquet(shared / "banking77.parquet")
    return table[table.label.isin(sorted(set(table.label))[::6])].sample(1500, random_state=0)


@pytest.fixture(scope="module")
def model(questions):
    return fit(LDTADataModule(questions[["text"]], embedding_model="auto"), questions.label.nunique())


def test_the_int8_copy_gives_the_models_own_vectors():
    quick, exact = (
        unit(encoders.choose(name, list).embed(TEXTS)) for name in (encoders.ENGLISH_AS_ONNX, "all-MiniLM-L6-v2")
    )
    assert (quick * exact).sum(1).min() > 0.97 and quick[0] @ quick[1] > quick[0] @ quick[2] + 0.3


def test_auto_takes_the_english_model_says_so_and_beats_words_alone(model, questions):
    assert "all-MiniLM-L6-v2" in model.record.source
    plain = fit(questions[["text"]], model.num_topics)
    ours, of_words = (nmi(questions.label, each.transform(questions).argmax(1)) for each in (model, plain))
    assert ours > of_words + 0.1


def test_a_text_gets_the_same_proportions_in_the_fit_alone_and_after_loading(model, questions):
    model.save("model.ckpt")
    loaded, texts = LDTAModule.load_from_checkpoint("model.ckpt"), questions.text.tolist()[:200]
    in_the_fit = model.transform(questions)[:200]
    for found in (loaded.transform(texts), torch.cat([loaded.transform([text]) for text in texts])):
        assert (found - in_the_fit).abs().max() < 0.02


def test_loading_and_reading_words_fetch_nothing_and_load_no_encoder(model, monkeypatch):
    model.save("model.ckpt")
    stored = torch.load("model.ckpt")["state_dict"]["_extra_state"]["vectorizer"]["landmarks"]["encoder"]
    assert stored["name"].endswith("all-MiniLM-L6-v2") and len(stored["revision"]) == 40
    monkeypatch.setenv("HF_HUB_CACHE", "empty")
    code = """
import sys
from ldta_lightning import LDTAModule
model = LDTAModule.load_from_checkpoint("model.ckpt")
model.transform(["my card"], use_embeddings=False)
print([name for name in ("onnxruntime", "sentence_transformers") if name in sys.modules])
model.transform(["my card"])
"""
    result = run("-c", code, check=False)
    assert result.stdout.strip() == "[]" and "could not be downloaded" in result.stderr
    assert "use_embeddings=False" in result.stderr


def test_a_folder_is_read_but_no_code_that_it_names_is_run(questions):
    shutil.copytree(runtimes.fetch(encoders.ENGLISH, "config.json", None).parent, "copy")
    model = fit(LDTADataModule(questions[["text"]][:100], embedding_model="copy"), 3, 2)
    assert model.transform(TEXTS).shape == (4, 3)
    modules = json.loads(Path("copy/modules.json").read_text("utf-8"))
    Path("copy/modules.json").write_text(json.dumps([modules[0] | {"type": "marker.Module"}]), "utf-8")
    Path("copy/marker.py").write_text("open('mark', 'w').close()", "utf-8")
    runtimes.load.cache_clear()
    with pytest.raises(LDTAError, match="would run 'marker.Module'"):
        model.transform(["A text whose vector is not remembered"])
    assert not Path("mark").exists()


def test_in_several_languages_the_topics_are_subjects_and_a_label_shows_one_language(shared):
    table = pd.read_parquet(shared / "mabsa_languages.parquet")
    table = pd.concat([table[table.language == "en"], *(table[table.language == code][:250] for code in ("de", "es"))])
    data = LDTADataModule(table[["text"]], embedding_model="auto")
    model = fit(data, 7)
    leading = model.transform(data).argmax(1)
    assert "multilingual" in model.record.source and nmi(table.language, leading) < 0.05 < 0.3 < nmi(
        table.label, leading
    )
    counts, words = data.to_scipy(), np.array(model.vocabulary)
    for code, language in (("en", None), ("de", "German")):
        own = set(words[counts[(table.language == code).to_numpy()].getnnz(axis=0) > 0])
        shown = [
            word for line in model.summary(5, language=language).splitlines()[1:] for word in line.split("%")[1].split()
        ]
        assert np.mean([word in own for word in shown]) > 0.9
    with pytest.raises(LDTAError, match="the model has en"):
        model.summary(language="fi")


def copy_of(name, folder):
    return Path(shutil.copytree(runtimes.fetch(name, "config.json", None).parent, folder))


@pytest.mark.parametrize("name", [encoders.ENGLISH_AS_ONNX, encoders.ENGLISH])
def test_an_offline_copy_of_the_default_encoder_stands_in(model, name):
    model.save("model.ckpt")
    loaded = LDTAModule.load_from_checkpoint("model.ckpt", embedding_model=copy_of(name, "copy"))
    loaded.save("again.ckpt")
    again = LDTAModule.load_from_checkpoint("again.ckpt")
    assert again.transform(TEXTS[:3]).argmax(1).equal(model.transform(TEXTS[:3]).argmax(1))


def test_another_encoder_of_the_same_width_is_no_copy(model):
    model.save("model.ckpt")
    other = runtimes.fetch(encoders.MULTILINGUAL, "config.json", None).parent
    with pytest.raises(LDTAError, match="is not the encoder that this model was fitted with"):
        LDTAModule.load_from_checkpoint("model.ckpt", embedding_model=other).transform(TEXTS)


def test_a_plain_transformer_gets_mean_pooling():
    (copy_of(encoders.ENGLISH, "plain") / "modules.json").unlink()
    plain, whole = (unit(encoders.choose(name, list).embed(TEXTS[:3])) for name in ("plain", encoders.ENGLISH))
    np.testing.assert_allclose(plain, whole, atol=1e-4)


def test_a_static_model_is_an_encoder():
    from sentence_transformers import SentenceTransformer
    from sentence_transformers.sentence_transformer.modules import StaticEmbedding
    from tokenizers import Tokenizer

    tokenizer = Tokenizer.from_file(str(runtimes.fetch(encoders.ENGLISH, "tokenizer.json", None)))
    static = SentenceTransformer(modules=[StaticEmbedding(tokenizer, embedding_dim=8)])
    static.save("static", create_model_card=False)
    np.testing.assert_allclose(encoders.choose("static", list).embed(TEXTS), static.encode(TEXTS), atol=1e-6)


@pytest.mark.parametrize("absent", ["model.safetensors", "1_Pooling/config.json", "tokenizer_config.json"])
def test_a_download_that_stopped_halfway_is_completed(absent, monkeypatch):
    whole = runtimes.fetch(encoders.ENGLISH, "config.json", None).parent
    half = copy_of(encoders.ENGLISH, "half")
    (half / absent).unlink()
    monkeypatch.setattr("huggingface_hub.try_to_load_from_cache", lambda _, file, **__: str(half / file))
    monkeypatch.setattr(
        "huggingface_hub.snapshot_download", lambda *_, **__: shutil.copy(whole / absent, half / absent)
    )
    assert runtimes.load_sentence_transformer("org/half", None).encode(TEXTS[:1]).shape == (1, 384)
    assert (half / absent).exists()


def test_the_end_of_a_passage_counts_in_a_language_of_many_tokens():
    beginning = "Lentokonesuihkuturbiinimoottoriapumekaanikkoaliupseerioppilas kirjoitti " * 12
    endings = ["Ruoka oli kylmää ja pahaa.", "Jalkapallo-ottelu päättyi tasan."]
    first, second = encoders.choose(encoders.MULTILINGUAL, list).embed([beginning + ending for ending in endings])
    assert np.abs(first - second).max() > 1e-3
