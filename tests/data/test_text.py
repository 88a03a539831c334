import unicodedata
import warnings
from collections import Counter

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from ldta_lightning import LDTADataModule, LDTAError, LDTAModule
from ldta_lightning.data.text import Analyzer
from ldta_lightning.data.text.tokenizers import restore
from tests.data.files import in_bulk
from tests.helpers import trainer


def words(text, **options):
    return next(LDTADataModule([text], **options).tokens())


def saved(data):
    model, fitter = LDTAModule(2), trainer(max_epochs=2)
    fitter.fit(model, data)
    fitter.save_checkpoint("model.ckpt")
    return model


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("The U.S. oil-price didn't fall 3.5% in 1987!", {}, "u.s. oil price fall"),
        ("The U.S. oil-price didn't fall 3.5% in 1987!", {"clean": False}, "oil price fall"),
        ("mp3 in 1987", {"keep_numbers": True}, "mp3 1987"),
        ("Big ox", {"min_length": 3, "lowercase": False}, "Big"),
        ("भारत की राजधानी दिल्ली है।", {"stop_words": None}, "भारत की राजधानी दिल्ली है"),
        (unicodedata.normalize("NFD", "Café ﬁnal co\xadoperate ＡＢＣ"), {}, "café final cooperate abc"),
        ("Der Hund und die Katze", {"stop_words": "german"}, "hund katze"),
        ("mice chased cats", {"lemmas": True}, "mouse chase cat"),
        ("C++ , x-ray the", {"tokenizer": str.split}, "c++ x-ray"),
    ],
)
def test_preprocessing(text, options, expected):
    assert words(text, **options) == expected.split()


def test_stop_words_from_a_file(tmp_path):
    (tmp_path / "stops.txt").write_text("# ours\r\nCafé\r\npear\r\n", "utf-16")
    assert words("the café pear", stop_words="stops.txt") == ["the"]


def test_what_was_learned_is_stored_and_applied_unchanged(stories):
    texts = [f"{text} New Yorks" if i % 3 else text for i, text in enumerate(stories["text"])]
    model = saved(LDTADataModule(texts, lemmas="en", bigrams=True, stop_words=["oil"]))
    loaded = LDTAModule.load_from_checkpoint("model.ckpt")
    batch = loaded.encode(["Guitars and oil in New Yorks"])
    assert [loaded.vocabulary[word] for word in batch.words if "york" not in loaded.vocabulary[word]] == [
        "guitar",
        "new",
    ]
    assert any(loaded.vocabulary[word].startswith("new_york") for word in batch.words)
    assert torch.equal(loaded.transform(texts), model.transform(texts))
    with pytest.warns(UserWarning, match="unknown words"):
        loaded.transform(["Der Hund und die Katze guitar"])


def test_text_without_spaces_asks_for_a_tokenizer():
    with pytest.warns(UserWarning, match="tokenizer"):
        words("今天北京的天气非常好，我们一起去公园散步", clean=False)
    with warnings.catch_warnings(action="error"):
        assert words("今天 北京 天气", stop_words=None) == ["今天", "北京", "天气"]
        assert words("北京天气非常好", tokenizer=list)[:2] == ["北", "京"]


def test_a_tokenizer_is_stored_by_name_or_asked_for(stories, tmp_path, monkeypatch):
    (tmp_path / "my_tokens.py").write_text("def cut(text):\n    return [w[:3] for w in text.split()]\n", "utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    model = saved(LDTADataModule(stories["text"], tokenizer="my_tokens.cut"))
    assert torch.equal(LDTAModule.load_from_checkpoint("model.ckpt").transform(["oily"]), model.transform([["oil"]]))

    with pytest.warns(UserWarning, match="cannot name this tokenizer"):
        model = saved(LDTADataModule(stories["text"], tokenizer=lambda text: text.split()))
    with pytest.raises(LDTAError, match="tokenizer="):
        LDTAModule.load_from_checkpoint("model.ckpt").transform(["oil"])
    loaded = LDTAModule.load_from_checkpoint("model.ckpt", tokenizer=str.split)
    assert torch.equal(loaded.transform(["oil"]), model.transform(["oil"]))


@pytest.mark.parametrize("path", ["os.mkdir", "os:mkdir", "torch.os.mkdir"])
def test_a_checkpoint_cannot_name_a_system_function(path, tmp_path):
    with pytest.raises(LDTAError, match="tokenizer="):
        restore(path)("made")
    assert not (tmp_path / "made").exists()


def as_released(text, lowercase, normalize, keep_numbers, stop_words):
    """How format 1 cut a text, character by character."""
    text = unicodedata.normalize(normalize, text) if normalize else text
    kept = ""
    for character in text.lower() if lowercase else text:
        if character not in "\xad\u2060\ufeff" and not "\ufe00" <= character <= "\ufe0f":
            is_inside = unicodedata.category(character)[0] in "LM" + "N" * keep_numbers or character in "\u200c\u200d"
            kept += character if is_inside else " "
    tokens = [token.strip("\u200c\u200d") for token in kept.split()]
    tokens = [token for token in tokens if any(map(str.isalnum if keep_numbers else str.isalpha, token))]
    return [token for token in tokens if len(token) >= 2 and token.lower() not in stop_words]


TRICKY = "aAbIJΣσ .<'1²ﬁİé\u0301\u030c\u0338\u0307\xad\u200d\x1c\x85\u3000\ud83d日ि&-"


@settings(max_examples=150)
@given(
    texts=st.lists(st.text(st.sampled_from(TRICKY), max_size=25) | st.text(max_size=9), min_size=1, max_size=6),
    lowercase=st.booleans(),
    normalize=st.sampled_from([None, "NFKC", "NFD"]),
    keep_numbers=st.booleans(),
)
def test_a_stored_analyzer_of_format_1_cuts_as_it_did(texts, lowercase, normalize, keep_numbers):
    options = {"lowercase": lowercase, "normalize": normalize, "keep_numbers": keep_numbers}
    rest = {"min_length": 2, "lemmas": None, "stop_words": "aa\0ab", "bigrams": "", "tokenizer": None}
    analyzer = Analyzer.from_state(options | rest)
    expected = [as_released(text, **options, stop_words={"aa", "ab"}) for text in texts]
    assert list(map(analyzer.words, texts)) == expected
    assert in_bulk(analyzer, texts) == list(map(Counter, expected))
