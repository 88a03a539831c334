"""The designs of real studies, and the tables of changes and outcomes, against textbook computations."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks import designs, findings
from ldta_lightning import DirichletTree, LDTAError, LDTAModule, Tree
from tests.helpers import fit


def model_of(tree):
    """Each topic is one word, so a long document's proportions are known."""
    tree = Tree(tree)
    return LDTAModule.from_parameters(np.eye(tree.num_topics) + 1e-9, DirichletTree.symmetric(tree))


MODEL = model_of([0, 1])


def documents(shares, length=1000):
    first = np.round(length * np.asarray(shares))
    return np.c_[first, length - first]


def around(random, means, concentration=8):
    return random.beta(concentration * np.asarray(means), concentration * (1 - np.asarray(means))).round(3)


def assert_agree(found, expected):
    """Two intervals have the same centre and width, within 15% of the width."""
    width = expected[1] - expected[0]
    assert np.mean(found) == pytest.approx(np.mean(expected), abs=0.15 * width)
    assert found[1] - found[0] == pytest.approx(width, rel=0.15)


@pytest.mark.parametrize("donors", [8, 30])
@pytest.mark.parametrize("adjust", ["donor", "age", ()])
@pytest.mark.filterwarnings("ignore:.*(clusters, so|is missing in)")
def test_before_and_after_is_the_paired_test(donors, adjust):
    random, (donor, after) = np.random.default_rng(donors), np.divmod(np.repeat(np.arange(2 * donors), 10), 2)
    shares = around(random, random.uniform(0.2, 0.6, donors)[donor] + 0.1 * after, 30)
    age = np.r_[np.nan, random.normal(40, 10, donors - 1)]
    columns = {"after": after, "donor": [f"d{number}" for number in donor], "age": age[donor]}
    row = MODEL.effects(documents(shares), "after", adjust, "donor", metadata=columns).iloc[1]
    before, later = shares.reshape(donors, 2, 10).mean(2).T
    assert_agree([row.effect_low, row.effect_high], stats.ttest_rel(later, before).confidence_interval())
    assert_agree([row.share_low, row.share_high], stats.ttest_1samp(later, 0).confidence_interval())


def weighted_mean(values, weights, clusters):
    """Return a ratio estimate and its linearised variance, as in a survey."""
    mean = np.average(values, weights=weights)
    scores = pd.Series(weights * (values - mean) / weights.sum()).groupby(clusters).sum()
    return mean, (scores**2).sum() * len(scores) / (len(scores) - 1)


@pytest.mark.parametrize("size", [1, 6])
def test_weights_and_clusters_give_a_surveys_interval(size):
    random, cluster = np.random.default_rng(0), np.arange(900) // size
    is_young, group = random.random(900) < 0.8, cluster % 2
    shares = around(random, np.where(is_young, 0.6, 0.2) + random.uniform(0, 0.2, 900)[cluster])
    weights = np.where(is_young, 25.0, 400.0)
    columns = {"group": group, "w": weights, "home": cluster}
    row = MODEL.effects(documents(shares), "group", cluster="home", weights="w", metadata=columns).iloc[1]
    (first, a), (second, b) = (weighted_mean(*(x[group == g] for x in (shares, weights, cluster))) for g in (0, 1))
    assert_agree([row.effect_low, row.effect_high], stats.norm.interval(0.95, second - first, np.sqrt(a + b)))
    assert_agree([row.share_low, row.share_high], stats.norm.interval(0.95, second, np.sqrt(b)))


@pytest.mark.parametrize("weight", [-1, None])
def test_a_weight_that_is_negative_or_missing_is_refused(weight):
    with pytest.raises(LDTAError, match="weights='w' is missing or negative in 1 row, the first being row 39"):
        MODEL.effects(documents([0.3] * 40), "a", weights="w", metadata={"a": [0, 1] * 20, "w": [1] * 39 + [weight]})


def test_a_thin_first_year_voids_neither_the_node_test_nor_another_baseline():
    year = np.repeat([1900, *range(1950, 2020)], 10)
    counts, columns = documents(around(np.random.default_rng(0), (year - 1890) / 140)), {"year": year, "speech": year}
    with pytest.warns(UserWarning, match="That includes the baseline.*Set baseline"):
        table = MODEL.effects(counts, "s(year)", cluster="speech", metadata=columns)
    assert (table.q_value == 1).all() and (table.node_q_value < 1e-3).all()
    with pytest.warns(UserWarning, match="too few clusters"):
        table = MODEL.effects(counts, "s(year)", cluster="speech", metadata=columns, baseline=1960)
    rows = table[table.node == 0].set_index("value")
    assert rows.effect[1960] == 0 and rows.q_value[2019] < 1e-3
    assert rows.effect_low[2019] < 59 / 140 < rows.effect_high[2019]
    for baseline, message in [(1800, "outside 'year', which runs from 1900 to 2019"), ("soon", "'soon'")]:
        with pytest.raises(LDTAError, match=message):
            MODEL.effects(counts, "s(year)", metadata=columns, baseline=baseline)


def test_an_absent_topic_has_a_useful_interval_within_its_parents():
    random, group = np.random.default_rng(0), np.arange(400) % 2
    shares = random.dirichlet([1, 1, 4], 400) * np.where(group[:, None], [0, 0.05, 1], 1)
    counts = random.multinomial(50, shares / shares.sum(1, keepdims=True))
    table = model_of([[0, 1], 2]).effects(counts, "group", metadata={"group": group})
    high = table[table.value == 1].set_index("node").share_high
    assert 0 < high[0] < 0.02 and max(high[0], high[1]) <= high[3] < 0.05


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_an_effect_passes_its_test_only_if_its_interval_leaves_out_zero(level):
    tables = [
        MODEL.effects(documents(around(random, np.full(24, 0.1), 3)), "a", level=level, metadata={"a": [0, 1, 1] * 8})
        for random in map(np.random.default_rng, range(15))
    ]
    # The two topics have one p-value, so it is their q-value too.
    rows = pd.concat(tables).query("value == 1")
    assert ((rows.q_value < 1 - level) == (rows.effect_low * rows.effect_high > 0)).all()
    assert (rows.q_value < 0.2).any()


@pytest.mark.parametrize("form", [list, "; ".join, str])
def test_a_document_may_have_several_labels(form):
    random, sets = np.random.default_rng(0), [["price"], ["staff"], ["food"], ["price", "staff"], ["food", "staff"]]
    labels = [*sets, ["food", "price"]] * 60
    shares = around(random, [0.2 + 0.4 * ("price" in each) for each in labels])
    table = MODEL.effects(documents(shares), "tags", metadata={"tags": list(map(form, labels))}).query("node == 0")
    assert table.value.tolist() == ["food", "price", "staff"] and table.documents.tolist() == [180] * 3
    expected = [shares[[label in each for each in labels]].mean() for label in table.value]
    np.testing.assert_allclose(table.share, expected, atol=0.01)


def test_a_line_that_hides_a_peak_is_doubted_and_the_table_says_what_was_fitted():
    random, stars = np.random.default_rng(0), np.repeat([1, 2, 3, 4, 5], [300, 50, 50, 100, 500])
    peaked, steady = (
        documents(around(random, means))
        for means in (np.array([3, 7, 4, 1, 0.5])[stars - 1] / 10, stats.logistic.cdf(1 - 0.6 * stars))
    )
    with pytest.warns(UserWarning, match=r"a straight line in 'stars' does not fit .*c\(stars\)"):
        table = MODEL.effects(peaked, "stars", metadata={"stars": stars})
    assert "straight line" in table.attrs["shape"] and table.observed[:5].idxmax() == 1
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        MODEL.effects(steady, "stars", metadata={"stars": stars})


def test_a_short_burst_leads_the_changes_with_welchs_interval():
    random, days = np.random.default_rng(0), pd.date_range("2020-01-01", periods=1000)
    is_burst = (days >= "2022-08-01") & (days < "2022-08-31")
    shares = around(random, np.where(is_burst, 0.8, 0.1))
    table = MODEL.change_table(documents(shares), "day", metadata={"day": days})
    first = table.iloc[0]
    assert first.node == 0 and first.q_value < 1e-3 and is_burst[days.get_loc(first.peak)]
    expected = stats.ttest_ind(shares[800:], shares[:800], equal_var=False).confidence_interval()
    assert_agree([first.change_low, first.change_high], expected)
    for since in ("2022-08-01", pd.Timestamp("2022-08-01")):
        table = MODEL.change_table(documents(shares), "day", since, metadata={"day": days})
        assert table.after[0] == pytest.approx(shares[days >= "2022-08-01"].mean(), abs=0.005)
    with pytest.raises(LDTAError, match="leaves no documents on one side"):
        MODEL.change_table(documents(shares), "day", "2030", metadata={"day": days})


def test_an_outcome_is_the_mean_weighted_by_the_shares_and_its_impact_is_what_leaving_them_out_gains():
    random = np.random.default_rng(0)
    shares = around(random, np.full(600, 0.3), 2)
    stars = np.round(4.5 - 3 * shares + random.normal(0, 0.7, 600)).clip(1, 5)
    with pytest.warns(UserWarning, match="'stars' is missing in 1 of 601 documents, which are left out"):
        row = MODEL.outcome_table(documents([*shares, 1]), "stars", metadata={"stars": [*stars, None]}).iloc[0]
    mean, variance = weighted_mean(stars, shares, np.arange(600))
    assert_agree([row.mean_low, row.mean_high], stats.norm.interval(0.95, mean, np.sqrt(variance)))
    assert row.impact == pytest.approx(np.average(stars, weights=1 - shares) - stars.mean(), abs=0.01)
    with pytest.raises(LDTAError, match="'tone' has 'good', which is not a number"):
        MODEL.outcome_table(documents(shares), "tone", metadata={"tone": ["good", "bad"] * 300})


def test_keywords_do_not_blend_their_themes_and_so_inflate_an_effect():
    """Nearly every document has keywords of both themes."""
    random, group = np.random.default_rng(0), np.arange(1000) % 2
    words = np.array([["bread", "cheese", "butter", "soup", "onion"], ["goal", "match", "coach", "league", "keeper"]])
    shares = around(random, 0.3 + 0.2 * group, 4)
    texts = [" ".join(words[(random.random(30) > share) * 1, random.integers(5, size=30)]) for share in shares]
    model = fit(texts, 2, 30, keywords={"food": ["bread", "cheese"], "sport": ["goal", "match"]})
    row = model.effects(texts, "group", metadata={"group": group}).iloc[1]
    assert row.effect_low < shares[1::2].mean() - shares[::2].mean() < row.effect_high


@pytest.mark.slow
@pytest.mark.parametrize("design", ["8 paired donors", "a rare topic", "`outcome_table`"])
@pytest.mark.filterwarnings("ignore")
def test_the_intervals_of_short_documents_cover(design):
    """Twenty corpora have 160 topics, so the coverage has a standard error of about 0.018."""
    assert 0.895 < np.mean([designs.run(design, 0.9, seed).coverage for seed in range(20)]) < 0.995


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_dirty_lounges_have_the_lowest_rating(shared):
    assert "dirty" in findings.topics_of_lounges().words.iloc[0].split()
