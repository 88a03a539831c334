import os
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from ldta_lightning import LDTA
from tests.helpers import fit


@parametrize_with_checks([LDTA(3, max_iter=3)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_a_grid_search_is_quiet_and_writes_nothing(stories, capfd):
    LDTA(2, max_iter=1).fit(np.eye(2, dtype=int))
    capfd.readouterr()
    pipeline = make_pipeline(CountVectorizer(), LDTA(random_state=0), LogisticRegression())
    search = GridSearchCV(pipeline, {"ldta__n_components": [2, 6]}, cv=2).fit(stories["text"], stories["label"])
    assert search.best_params_ == {"ldta__n_components": 6} and search.best_score_ > 0.95
    assert list(search.best_estimator_[:2].get_feature_names_out()) == [f"ldta{k}" for k in range(6)]
    assert capfd.readouterr() == ("", "") and not os.listdir()


def test_it_fits_the_model_that_a_trainer_does(stories):
    counts = CountVectorizer().fit_transform(stories["text"])
    ours, model = LDTA(4, random_state=3, max_iter=30).fit(counts), fit(counts, 4, seed=3)
    np.testing.assert_allclose(ours.components_ / ours.components_.sum(1, keepdims=True), model.topics, rtol=1e-5)
    np.testing.assert_allclose(ours.score(counts), model.infer(counts).log_evidence.sum(), rtol=1e-5)


def test_partial_fit_comes_near_a_full_fit(stories):
    counts, online = CountVectorizer().fit_transform(stories["text"]), LDTA(5, random_state=0)
    for start in [0, 50, 100, 150] * 5:
        online.partial_fit(counts[start : start + 50])
    assert online.perplexity(counts) < 1.1 * LDTA(5, random_state=0).fit(counts).perplexity(counts)


def test_it_takes_raw_text_in_a_pipeline(stories):
    table = pd.DataFrame(stories)
    table.loc[3, "text"] = None
    pipeline = make_pipeline(LDTA(4, random_state=0), LogisticRegression())
    assert cross_val_score(pipeline, table["text"], table["label"], cv=2).min() > 0.97
    estimator = pickle.loads(pickle.dumps(LDTA(4, random_state=0).fit(table[["text"]])))
    assert "guitar" in estimator.model_.vocabulary and estimator.perplexity(stories["text"]) < 20
    assert estimator.partial_fit(["Crude oil from the refinery"] * 9).transform(np.array(["oil"])).shape == (1, 4)
    with pytest.raises(ValueError, match="cannot read text"):
        LDTA(2, max_iter=2).fit(np.eye(5)).transform(["oil"])
