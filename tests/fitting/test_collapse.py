"""Corpora on which fits tend to collapse. They are judged by their live topics, since perplexity misses it."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.metrics import normalized_mutual_info_score
from torch.testing import assert_close

from benchmarks import corpora
from benchmarks.quality import scores
from ldta_lightning import LDTADataModule, LDTAModule
from tests.helpers import METHODS, checkpoint_of, fit, margin


@cache
def corpus(name):
    posts = corpora.table("20newsgroups").sample(5000, random_state=0).text
    if name == "headlines":
        texts = [text.partition("\n")[0] for text in corpora.table("reuters").text[:2000]]
    elif name == "twenty words":
        texts = [" ".join(text.split()[:20]) for text in posts]
    elif name == "few tweets":
        texts = list(corpora.table("airline_tweets").text.sample(1000, random_state=0))
    else:
        return TfidfTransformer().fit_transform(LDTADataModule(list(posts[:1000])).to_scipy()).astype(np.float32)
    return LDTADataModule(texts).to_scipy()


@pytest.mark.parametrize("inference", METHODS)
@pytest.mark.parametrize(
    ("name", "size"), [("headlines", 50), ("twenty words", 20), ("few tweets", 10), ("tf-idf", 20)]
)
def test_the_topics_stay_alive(shared, name, size, inference):
    counts = corpus(name)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = fit(counts, size, 100, inference=inference)
    proportions = model.transform(counts).numpy()
    leaders = np.bincount(proportions[counts.getnnz(1) > 0].argmax(1), minlength=size)
    assert scores.live_topics(scores.Fit(model.topics.numpy(), proportions), counts) >= 0.9 * size
    assert np.count_nonzero(leaders) >= 0.9 * size and leaders.max() < 0.35 * leaders.sum()
    assert model.prior.concentration.min() > 5e-4 and model.prior.concentration.max() < 2
    messages = " ".join(str(warning.message) for warning in caught)
    assert "looks poor" not in messages and ("raw counts" in messages) == (name == "tf-idf")


def test_weights_give_one_model_at_any_scale(story_model, stories):
    weights = TfidfTransformer().fit_transform(story_model.encode(stories["text"]).to_scipy())
    with pytest.warns(UserWarning, match="raw counts"):
        usual, tiny = fit(weights, 4), fit(weights / 1024, 4)
    assert_close(tiny.topics, usual.topics)
    tiny.save("tiny.ckpt")
    assert_close(LDTAModule.load_from_checkpoint("tiny.ckpt").transform(weights / 1024), usual.transform(weights))
    assert usual.transform(weights).max(1).values.median() > 0.7


def test_raw_tweets_give_the_complaints(shared, ldta):
    tweets = pd.read_parquet(shared / "airline_tweets.parquet").dropna(subset="reason")
    output = ldta("fit", "--data.source", shared / "airline_tweets.parquet")
    topics = [set(line.split()) for line in output.splitlines() if "─ topic" in line]
    for theme in ({"flight", "delayed"}, {"bag", "lost"}, {"hold", "hours"}):
        assert any(theme <= topic for topic in topics)
    leading = LDTAModule.load_from_checkpoint(checkpoint_of(output)).transform(list(tweets.text)).argmax(1)
    assert normalized_mutual_info_score(tweets.reason, leading) >= 0.17 - margin(0.005)  # These are of ten seeds.
