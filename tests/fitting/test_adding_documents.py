"""With ``online=True``, new documents count once, and the earlier ones keep their weight."""

import copy

import numpy as np
import pytest
from sklearn.feature_extraction.text import CountVectorizer

from benchmarks import corpora, protocol
from ldta_lightning import LDTA, LDTADataModule, LDTAModule
from ldta_lightning.metrics import CompletionPerplexity
from tests.helpers import METHODS, fit, trainer


@pytest.fixture(scope="module")
def news(shared):
    """2,000 stories, 300 more like them, 300 of one kind, and 1,000 to hold out."""
    table = corpora.table("reuters").sample(frac=1, random_state=0)
    texts, rest = list(table.text), table[3300:]
    return texts[:2000], texts[2000:2300], list(rest.text[rest.label == "earn"][:300]), texts[2300:3300]


@pytest.mark.parametrize(("inference", "tree"), [*((method, "dirichlet") for method in METHODS), ("cvb0", "learned")])
def test_many_passes_over_new_stories_do_not_spoil_the_model(news, inference, tree):
    old, alike, one_kind, held_out = news
    model = fit(old, 20, 100, inference=inference, tree=tree)
    model.save("old.ckpt")
    before = CompletionPerplexity()(model, held_out)
    for new, passes in ((alike, 1), (alike, 100), (one_kind, 30)):
        updated = LDTAModule.load_from_checkpoint("old.ckpt", online=True, tol=0)
        trainer(max_epochs=passes).fit(updated, LDTADataModule(new))
        assert CompletionPerplexity()(updated, held_out) < 1.02 * before
        assert CompletionPerplexity()(updated, new) < CompletionPerplexity()(model, new)


def test_the_same_documents_count_once_however_often_they_come(stories):
    counts = CountVectorizer().fit_transform(stories["text"])
    old, new = counts[:150], counts[150:]
    estimator = LDTA(4, random_state=0).fit(old)
    before = estimator.components_.sum()
    for _ in range(20):
        estimator.partial_fit(new)
        assert estimator.components_.sum() - before == pytest.approx(new.sum(), rel=0.01)


def test_earlier_counts_survive_a_checkpoint(stories):
    model = fit(stories["text"][:150], 4, online=True)
    old, new = copy.deepcopy(model), LDTADataModule(["oil crude barrel piano"] * 40)
    for _ in range(3):
        trainer(max_epochs=5).fit(model, new)
        model.save("model.ckpt")
        model = LDTAModule.load_from_checkpoint("model.ckpt")
    added = (model.core.word_topics * model.core.totals - old.core.word_topics * old.core.totals).sum(1)
    np.testing.assert_allclose(added, model.encode(["oil crude barrel piano"]).to_scipy().toarray()[0] * 40, atol=0.01)


def test_a_stream_of_small_parts_outgrows_its_first_guesses(shared):
    task, streamed = protocol.task("reuters"), LDTA(20, random_state=0)
    counts = task.train[np.random.default_rng(0).permutation(task.train.shape[0])]
    for start in range(0, counts.shape[0], 200):
        streamed.partial_fit(counts[start : start + 200])
    whole = LDTA(20, random_state=0).fit(counts)
    assert protocol.perplexity(streamed.components_, task) < 1.12 * protocol.perplexity(whole.components_, task)
