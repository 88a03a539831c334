import numpy as np
import pytest
import torch
from gensim.corpora import Dictionary
from gensim.models import CoherenceModel
from scipy.sparse import csr_matrix

from ldta_lightning import LDTADataModule, LDTAError
from ldta_lightning.metrics import Coherence, CompletionPerplexity, InSamplePerplexity, TopicDiversity
from ldta_lightning.metrics.perplexity import split_tokens
from tests.helpers import fit, random_model

MEASURES = {"umass": "u_mass", "uci": "c_uci", "npmi": "c_npmi", "c_v": "c_v"}


@pytest.fixture(scope="module")
def reference(lee):
    data = LDTADataModule(lee)
    return fit(data, 6).top_words(10), [*data.tokens(), [], ["nothing", "relevant"]], data


@pytest.mark.parametrize("measure", MEASURES)
def test_coherence_matches_gensims_in_any_batches(reference, measure):
    top_words, texts, _ = reference
    theirs = CoherenceModel(
        topics=top_words, texts=texts, dictionary=Dictionary(texts), coherence=MEASURES[measure], processes=1
    )
    ours = Coherence(top_words, measure, per_topic=True)
    for start in range(0, len(texts), 43):
        ours.update(texts[start : start + 43])
    np.testing.assert_allclose(ours.compute(), theirs.get_coherence_per_topic(), atol=1e-6, rtol=0)
    assert float(Coherence(top_words, measure)(iter(texts))) == pytest.approx(theirs.get_coherence(), abs=1e-6)


def test_counts_serve_umass_only(reference):
    top_words, texts, data = reference
    assert Coherence(top_words, "umass", vocabulary=data.vocabulary)(data.to_scipy()) == Coherence(top_words, "umass")(
        texts[:-2]
    )
    with pytest.raises(LDTAError, match="token order"):
        Coherence(top_words, "npmi", vocabulary=data.vocabulary)(data.to_scipy())
    with pytest.raises(LDTAError, match="token order"):
        LDTADataModule(data.to_scipy()).tokens()


@pytest.mark.parametrize("measure", MEASURES)
def test_a_word_that_the_reference_lacks_gives_a_value(measure):
    scores = Coherence([["fig", "absent"], ["absent", "unknown"]], measure, per_topic=True)([["fig", "plum"], ["pear"]])
    assert scores.isfinite().all() and scores[1] == 0


def test_the_split_is_exact_even_and_the_documents_own():
    counts = csr_matrix(np.random.default_rng(0).poisson(1.0, (2000, 12)).astype(float))
    lengths = np.asarray(counts.sum(1))
    for seen, expected in [(0.5, lengths // 2), (5, np.minimum(lengths, 5))]:
        shown, hidden = split_tokens(counts, seen)
        assert (shown + hidden != counts).nnz == 0 and hidden.min() >= 0
        np.testing.assert_array_equal(shown.sum(1), expected)
        np.testing.assert_allclose(shown.sum(0) / counts.sum(0), expected.sum() / lengths.sum(), atol=0.04)
        assert (split_tokens(counts[7:20], seen)[0] != shown[7:20]).nnz == 0
    np.testing.assert_allclose(sum(split_tokens(counts * 0.7, 0.5)).toarray(), counts.toarray() * 0.7)


def test_perplexities_follow_their_formulas_in_any_batches():
    model = random_model(np.random.default_rng(0))
    counts = model.sample(50, 20).counts
    for metric, (seen, scored) in [
        (InSamplePerplexity(), (counts, counts)),
        (CompletionPerplexity(), split_tokens(counts, 0.5)),
    ]:
        for start in range(0, 50, 7):
            metric.update(model, counts[start : start + 7])
        logs = (model.transform(seen) @ model.topics).log().numpy()
        assert float(metric.compute()) == pytest.approx(np.exp(-(scored.toarray() * logs).sum() / scored.sum()))


def test_diversity():
    assert TopicDiversity(2)(torch.tensor([[0.5, 0.4, 0.1, 0], [0.5, 0, 0.1, 0.4]])) == 0.75
