"""The samples here were written by a model."""

import sys

import pandas as pd
import pytest
import torch

from ldta_lightning import LDTADataModule, LDTAError, LDTAModule
from ldta_lightning.data.text import segmenting
from tests.helpers import fit

SAMPLES = {
    "en": "The council has decided that the old bridge will be closed for two years, and nobody is happy about it.",
    "de": "Der Stadtrat hat beschlossen, dass die alte Brücke für zwei Jahre gesperrt wird.",
    "fr": "Le conseil a décidé que le vieux pont sera fermé pendant deux ans, et personne n'en est content.",
    "es": "El ayuntamiento ha decidido que el puente viejo estará cerrado durante dos años por las obras.",
    "pt": "A câmara decidiu que a ponte velha vai ficar fechada durante dois anos, e ninguém está contente com isso.",
    "it": "Il consiglio ha deciso che il vecchio ponte sarà chiuso per due anni, e nessuno ne è contento.",
    "nl": "De raad heeft besloten dat de oude brug twee jaar dicht gaat, en niemand is daar blij mee.",
    "sv": "Kommunen har bestämt att den gamla bron ska vara stängd i två år, och ingen är glad över det.",
    "pl": "Rada zdecydowała, że stary most będzie zamknięty przez dwa lata, i nikt nie jest z tego zadowolony.",
    "tr": "Belediye eski köprünün iki yıl için kapanmasına karar verdi ve bu karardan hiç kimse memnun değil.",
    "ru": "Совет решил, что старый мост будет закрыт на два года, и никто этому не рад.",
    "el": "Το συμβούλιο αποφάσισε ότι η παλιά γέφυρα θα κλείσει για δύο χρόνια, και κανείς δεν είναι χαρούμενος.",
    "ar": "قرر المجلس أن الجسر القديم سوف يغلق لمدة عامين، ولا أحد في المدينة راض عن ذلك.",
    "hi": "परिषद ने तय किया है कि पुराना पुल दो साल के लिए बंद रहेगा, और इससे कोई भी खुश नहीं है।",
    "ko": "시의회는 오래된 다리를 이 년 동안 폐쇄하기로 결정했고 아무도 기뻐하지 않는다.",
    "zh": "市议会决定将这座旧桥关闭两年，没有人对此感到高兴。",
    "ja": "市議会は古い橋を二年間閉鎖することを決めたが、ドライバーは誰も喜んでいない。",
    "th": "สภาเมืองตัดสินใจว่าจะปิดสะพานเก่าเป็นเวลาสองปีและไม่มีใครพอใจ",
}


def words(text, **options):
    return next(LDTADataModule([text], **options).tokens())


@pytest.mark.parametrize("code", SAMPLES)
def test_the_language_of_a_sentence(code):
    assert LDTADataModule([SAMPLES[code]]).languages == [code]


@pytest.mark.parametrize(
    "texts",
    [
        ["TP53 BRCA1 WAS EGFR MET CD4", "KRAS SET IL6 CAT MYC AR", "CD8A NKG7 GNLY LYZ"],
        [
            "for i in range(n):\n    if not x[i] or y is None:\n        return a and b",
            "while (it != end) { do_it(*it); }",
        ],
        ["oil barrel crude", "wheat harvest corn"],
    ],
)
def test_names_and_code_have_no_language(texts):
    assert LDTADataModule(texts).languages == []


def test_a_sorted_mixture_has_the_lists_of_all_its_languages():
    data = LDTADataModule([SAMPLES["en"]] * 20_000 + [SAMPLES["de"]] * 6000 + [SAMPLES["zh"]] * 2000 + [SAMPLES["fr"]])
    assert data.languages == ["en", "de", "zh"]
    assert {"bridge", "brücke", "关闭"} <= set(data.vocabulary) and not {"the", "dass"} & set(data.vocabulary)


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("german_news", ["de"]),
        ("stackoverflow", ["en"]),
        ("airline_tweets", ["en"]),
        ("reuters", ["en"]),
    ],
)
def test_the_languages_of_real_corpora(shared, name, codes):
    assert LDTADataModule(pd.read_parquet(shared / f"{name}.parquet").text[::3]).languages == codes


def test_lemmas_follow_the_language():
    assert words("Die Häuser und die Kinder sind in den Städten", lemmas=True) == ["haus", "kind", "stadt"]
    assert words("The mice and the 5G masts", lemmas=True) == ["mouse", "5g", "mast"]


def test_a_list_may_extend_a_language():
    assert words("She said that the French left", stop_words=["english", "said"]) == ["french", "left"]
    assert words("Sie sagte, dass es morgens regnet, Anna", stop_words=["auto", "regnet"]) == ["morgens", "anna"]
    assert words("She said French", stop_words=["said", "french"]) == ["she"]


def test_only_stop_words_that_were_given_apply_to_token_lists():
    tokens = ["The", "fig", "said"]
    assert words(tokens) == tokens
    assert words(tokens, stop_words=["said"]) == ["The", "fig"]
    assert words(tokens, stop_words=["english", "said"]) == ["fig"]
    assert LDTADataModule([tokens], stop_words="english").vocabulary == ["fig", "said"]


@pytest.mark.parametrize(
    ("code", "segmented", "pairs"),
    [
        ("zh", {"市议会", "关闭"}, {"市议", "议会"}),
        ("ja", {"閉鎖", "古い"}, {"市議", "ドライバー"}),
        ("th", {"สะพาน"}, {"ปิด"}),
    ],
)
def test_text_without_spaces(code, segmented, pairs, monkeypatch):
    assert segmented <= set(words(SAMPLES[code]))
    monkeypatch.setattr(segmenting, "find_spec", lambda name: None)
    found = set(words(SAMPLES[code]))
    assert pairs <= found and not segmented <= found


def test_text_that_has_been_segmented_stays_as_it_is():
    assert words("中华人民共和国 成立 纪念日 活动") == ["中华人民共和国", "成立", "纪念日", "活动"]


def test_a_model_reads_as_it_was_fitted_whatever_is_installed(monkeypatch):
    texts = [SAMPLES["zh"], "北京的天气非常好"]
    segmented = fit(LDTADataModule(texts), 2, 2)
    segmented.save("segmented.ckpt")
    with monkeypatch.context() as without:
        without.setitem(sys.modules, "rjieba", None)
        segmenting._segmenter.cache_clear()
        paired = fit(LDTADataModule(texts), 2, 2)
        paired.save("paired.ckpt")
        with pytest.raises(LDTAError, match=r"extra \[chinese\]"):
            LDTAModule.load_from_checkpoint("segmented.ckpt").transform(texts)
    assert "京的" in paired.vocabulary and "京的" not in segmented.vocabulary
    for model, name in ((segmented, "segmented.ckpt"), (paired, "paired.ckpt")):
        assert torch.equal(LDTAModule.load_from_checkpoint(name).transform(texts), model.transform(texts))


@pytest.mark.parametrize(
    ("code", "subjects"),
    [
        ("es", "trabajo empleo estado poder"),
        ("de", "recht gott menschen ordnung"),
        ("fr", "état droite valeur"),
        ("pt", "trabalho sistema povo"),
        ("it", "città vita paese"),
        ("ru", "война россия деньги"),
        ("tr", "iş kaynak"),
        ("sv", "beslut vänster"),
    ],
)
def test_stop_lists_leave_subjects(code, subjects):
    found = words(f"{SAMPLES[code]} {subjects}")
    assert (
        found[-len(subjects.split()) :] == subjects.split()
        and len(found) < len(f"{SAMPLES[code]} {subjects}".split()) - 3
    )


@pytest.mark.parametrize("german", [5, 40])
def test_each_document_has_the_stop_words_of_its_own_language(german):
    english = ["The war is over and the men who did not die have a hat", "War in Syria"]
    texts = english * 48 + ["Die Lage war nicht gut und er hat sich mit dem Land beraten"] * german
    data = LDTADataModule(texts)
    model = fit(data, 2, 1)
    model.save("model.ckpt")
    expected = [{"war", "men", "die", "hat"}, {"war", "syria"}, {"lage", "land", "beraten"}]
    assert [set(tokens) for tokens in data.tokens()][94:97] == expected
    one_by_one = LDTAModule.load_from_checkpoint("model.ckpt").encode(texts).to_scipy()
    assert (data.to_scipy() != one_by_one).nnz == 0


def test_turkish_is_lowered_by_its_own_rules():
    turkish = [f"{SAMPLES['tr']} IŞIK ışık İZMİR", "ISPARTA ve bu ama gibi bir"]
    for options in ({}, {"stop_words": None}, {"clean": False}, {"tokenizer": str.split}):
        vocabulary = LDTADataModule(turkish[:1] * 2 + turkish, **options).vocabulary
        assert {"ışık", "izmir", "ısparta"} <= set(vocabulary) and "işik" not in vocabulary
    mixed = LDTADataModule(turkish * 10 + [f"{SAMPLES['en']} ITALY"] * 30)
    assert {"ısparta", "italy"} <= set(mixed.vocabulary)


@pytest.mark.parametrize("code_page", ["cp1252", "latin-1", "mac_roman"])
def test_garbled_text_is_mended_or_named(code_page):
    text = "The café’s Müsli costs too much"
    garbled = text.encode().decode(code_page)
    assert words(garbled) == words(text) == ["café", "müsli", "costs"]
    with pytest.warns(UserWarning, match="garbled by a wrong encoding"):
        words(garbled, clean=False)


def test_lost_letters_are_named_and_sound_text_is_left_alone():
    with pytest.warns(UserWarning, match="letters were lost.* M\ufffdsli"):
        words("The M\ufffdsli")
    assert words("IRMÃ São «café»", stop_words=None) == ["irmã", "são", "café"]


@pytest.mark.parametrize("strays", [[], ["配送が遅れていますので、確認してください。"] * 4])
def test_english_without_function_words_is_english(strays):
    titles = ["cheap flights summer holiday", "bank account interest rates", "football league results", "tax return"]
    titles += ["school board election", "water quality report", "family health insurance"]
    assert LDTADataModule(titles * 50 + strays).languages == ["en"]
    assert LDTADataModule(["billige flüge sommer urlaub", "konto zinsen vergleich"] * 100 + strays).languages == []
