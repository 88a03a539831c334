"""Effects, against enumeration, least squares and corpora whose truth is known."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats
from scipy.sparse import csr_matrix

from benchmarks import effects as benchmark
from benchmarks.generated import Case, generate
from ldta_lightning import DirichletTree, LDTADataModule, LDTAError, LDTAModule, Tree, state_of_the_union
from ldta_lightning.analysis.effects.intervals import benjamini_hochberg
from ldta_lightning.inference.chains import Chains
from tests.helpers import fit, random_model

CASE = Case(20, "nested", "group")
COLUMNS = [
    "node",
    "name",
    "value",
    "share",
    "share_low",
    "share_high",
    "effect",
    "effect_low",
    "effect_high",
    "q_value",
    "node_q_value",
    "documents",
    "observed",
]


@pytest.fixture(scope="module")
def corpus():
    return generate(CASE, 400, 0)


@pytest.fixture(scope="module")
def effects(corpus):
    model = benchmark.with_known_topics(CASE, corpus)

    def call(of, *arguments, metadata=corpus.columns, **options):
        return model.effects(corpus.counts, of, *arguments, metadata=metadata, **options)

    call.model = model
    return call


@pytest.mark.parametrize("seed", range(3))
def test_the_chains_sample_the_exact_posterior(seed):
    random, words, copies = np.random.default_rng(seed), [0, 1, 1, 4], 3000
    model = random_model(random, 5, 6, dtype=torch.float32)
    prior, tree = model.prior, model.tree
    states = torch.tensor(list(itertools.product(range(5), repeat=len(words))))
    counts = torch.nn.functional.one_hot(states, 5).sum(1)
    weights = model.topics[states, torch.tensor(words)].prod(1) * prior.moment(counts)
    after = prior.add_counts(counts)
    masses = after.sweeps.up(after.mean) * (1 - prior.concentration / after.concentration)
    tables = prior.concentration * (after.concentration.digamma() - prior.concentration.digamma())

    documents = csr_matrix(np.tile(np.bincount(words, minlength=6), (copies, 1)))
    chains = Chains(model.core.word_topics.numpy(), tree, documents, np.zeros(copies), np.ones((copies, 5)), random)
    found = chains.visit(prior.concentration.numpy()[None], 20)
    np.testing.assert_allclose(found.masses.mean(0), weights @ masses / weights.sum(), atol=0.005)
    np.testing.assert_allclose(found.tables.mean(0), weights @ tables / weights.sum(), atol=0.02)


@pytest.mark.parametrize("size", [200, 201])
def test_both_ways_of_drawing_a_topic_sample_the_exact_posterior(size):
    """Of two tokens, among as many topics as are scanned and one more."""
    random, copies, concentration = np.random.default_rng(0), 3000, 0.01
    topics = random.dirichlet([0.005] * size, 2).T + 1e-4
    topics[[0, -1]] = 0.3
    topics = np.c_[topics, 2 - topics.sum(1)] / 2
    prior = DirichletTree.symmetric(Tree.dirichlet(size), concentration)
    model = LDTAModule.from_parameters(topics, prior).float()
    pairs = np.outer(topics[:, 0], topics[:, 1]) * (concentration + np.eye(size))
    masses = (pairs.sum(0) + pairs.sum(1)) / pairs.sum() / (size * concentration + 2)

    documents, start = csr_matrix(np.tile([1, 1, 0], (copies, 1))), np.ones((copies, size))
    chains = Chains(model.core.word_topics.numpy(), model.tree, documents, np.zeros(copies), start, random)
    np.testing.assert_allclose(chains.visit(prior.concentration.numpy()[None], 200).masses.mean(0), masses, atol=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", [Case(6, "flat", "group"), Case(20, "nested", "group", True), Case(20, "flat", "s(time)")], ids=str
)
def test_effects_are_unbiased_and_their_intervals_cover(case):
    mean = benchmark.summary([benchmark.known(case, seed, 600)["effects"] for seed in range(40)])
    assert abs(mean.estimate - mean.truth) < 0.015
    assert mean.covered >= 0.87 and 0.92 < mean.all_covered < 0.98


def test_plain_regression_fails_where_effects_hold():
    case = Case(6, "flat", "group")
    corpus = generate(case, 8000, 0)
    model = benchmark.with_known_topics(case, corpus)
    assert (
        benchmark.ours(case, corpus, model).covered and not benchmark.plain_regression(case, corpus, model, 0).covered
    )


def test_with_long_clear_documents_it_is_welchs_test_of_their_proportions():
    """These are two-humped, as no Dirichlet is."""
    random, group = np.random.default_rng(0), np.arange(300) < 100
    share = np.where(random.random(300) < 0.2 + 0.3 * group, 0.8, 0.1)
    counts = np.c_[share, 1 - share] * 1000
    model = LDTAModule.from_parameters(np.eye(2), DirichletTree.symmetric(Tree.dirichlet(2)))
    row = model.effects(counts, "group", metadata={"group": group}, level=0.9).iloc[1]
    expected = stats.ttest_ind(share[group], share[~group], equal_var=False).confidence_interval(0.9)
    assert row.value is np.True_
    np.testing.assert_allclose(
        [row.share, row.effect_low, row.effect_high], [share[group].mean(), *expected], atol=2e-3
    )


@pytest.mark.parametrize(("effect", "least", "most"), [(0, 0, 3), (0.4, 19, 20)])
def test_a_strong_trend_that_is_adjusted_for_neither_hides_an_effect_nor_makes_one(effect, least, most):
    model = LDTAModule.from_parameters(np.eye(2) + 1e-6, DirichletTree.symmetric(Tree.dirichlet(2), 1.0))
    found = 0
    for random in map(np.random.default_rng, range(20)):
        speeches = pd.DataFrame(
            {"speech": range(60), "year": np.linspace(-1, 1, 60), "party": random.integers(0, 2, 60)}
        )
        logits = 3 * speeches.year + effect * speeches.party + random.normal(0, 0.1, 60)
        first = random.binomial(30, np.repeat(stats.logistic.cdf(logits), 10))
        columns = speeches.iloc[np.repeat(np.arange(60), 10)]
        table = model.effects(np.c_[first, 30 - first], "party", ["year"], "speech", metadata=columns)
        found += table.q_value.min() < 0.05
    assert least <= found <= most


def test_adjusting_removes_a_confounder():
    corpus = generate(Case(40, "flat", "s(time)"), 3000, 1)
    columns = corpus.columns.assign(late=np.random.default_rng(0).random(3000) < corpus.columns.time)
    model = benchmark.with_known_topics(Case(40, "flat", ""), corpus)
    raw, adjusted = (model.effects(corpus.counts, "late", terms, metadata=columns).iloc[1] for terms in ((), "s(time)"))
    assert raw.effect_low > 0 and adjusted.effect_low < 0 < adjusted.effect_high
    assert abs(adjusted.share - corpus.truth(columns.time.to_numpy())[:, 0].mean()) < 0.015


def test_copies_of_documents_add_nothing_once_they_are_clustered(corpus, effects):
    rows = np.tile(np.arange(400), 4)
    columns = corpus.columns.iloc[rows]
    tables = [effects("group")]
    tables += [
        effects.model.effects(corpus.counts[rows], "group", (), by, metadata=columns) for by in ("cluster", None)
    ]
    once, clustered, naive = ((table.share_high - table.share_low).mean() for table in tables)
    assert clustered == pytest.approx(once, rel=0.1) and naive == pytest.approx(once / 2, rel=0.1)


def test_the_table_adds_up_and_one_seed_gives_one_table(effects):
    table, tree = effects("group"), effects.model.tree
    assert (
        list(table.columns) == COLUMNS and list(table.value[:4]) == [0, 1, 0, 1] and len(table) == 2 * tree.num_branches
    )
    shares = table.share.to_numpy().reshape(-1, 2)
    np.testing.assert_allclose(shares[:8].sum(0), 1)
    np.testing.assert_allclose(shares[8:], tree.members[:-1] @ shares[:8])
    np.testing.assert_allclose(table.effect, (shares - shares[:, :1]).ravel())
    assert table.share.between(table.share_low, table.share_high).all() and (table.q_value[::2] == 1).all()
    threads = torch.get_num_threads()
    torch.set_num_threads(3)
    try:
        pd.testing.assert_frame_equal(effects("group"), table, check_exact=True)
    finally:
        torch.set_num_threads(threads)


def test_q_values_are_benjamini_and_hochbergs():
    p_values = np.random.default_rng(0).random(50) ** 3
    np.testing.assert_allclose(benjamini_hochberg(p_values), stats.false_discovery_control(p_values))


@pytest.mark.slow
def test_a_shuffled_covariate_finds_nothing(corpus, effects):
    rare = np.where(np.arange(400) < 12, "rare", np.array(["a", "b"])[corpus.columns.group])
    tables = [effects("kind", metadata={"kind": np.random.default_rng(seed).permutation(rare)}) for seed in range(30)]
    assert sum((table.q_value < 0.05).any() for table in tables) <= 3
    assert effects("group").q_value[1] < 0.001


def test_the_values_of_each_kind_of_term(effects):
    number = np.arange(400)
    columns = pd.DataFrame({"wave": "wave " + pd.Series(number % 3 * 4 + 2).astype(str), "few": number % 4 / 2})
    columns["side"] = pd.Categorical(np.array(["a", "z"])[number // 7 % 2], ["z", "unused", "a"])
    columns["day"] = (pd.Timestamp("2020-01-01") + pd.to_timedelta(number, "D")).astype(str)

    def values(of):
        return effects(of, metadata=columns).query("node == 0").value.tolist()

    assert values("wave") == ["wave 2", "wave 6", "wave 10"] and values("side") == ["z", "a"]
    assert values("few") == values("c(few)") == [0, 0.5, 1, 1.5]
    assert values("side:few")[3:5] == [("z", 1.5), ("a", 0)]
    days = values("s(day)")
    assert len(days) == 40 and [days[0], days[-1]] == list(pd.to_datetime(columns.day.iloc[[0, -1]]))


def test_any_source_gives_the_same_table(story_model, stories):
    frame = pd.DataFrame(stories).assign(day=np.arange(200) % 30)
    frame.to_csv("stories.csv", index=False)
    expected = story_model.effects(frame, "label", "day")
    sources = [LDTADataModule("stories.csv", batch_size=70, streaming=streaming) for streaming in (False, True)]
    found = [story_model.effects(source, "label", "day") for source in sources]
    found.append(story_model.effects(LDTADataModule(frame[["text", "day"]]), "label", "day", metadata=frame[["label"]]))
    for table in found:
        pd.testing.assert_frame_equal(table, expected, atol=1e-4)


def test_missing_values_are_counted_and_do_not_blur_the_others(corpus, effects):
    holed = corpus.columns.assign(group=corpus.columns.group.where(corpus.columns.index >= 200))
    with pytest.warns(UserWarning, match="'group' is missing in 200 of 400"):
        found = effects("group", metadata=holed)
    expected = effects.model.effects(corpus.counts[200:], "group", metadata=corpus.columns[200:])
    np.testing.assert_allclose(found.share, expected.share, atol=0.012)


def test_what_the_data_cannot_tell_draws_a_warning(corpus, effects):
    with pytest.warns(UserWarning, match="too few clusters are at or near 'alone'"):
        columns = {"kind": ["alone"] * 20 + ["rest"] * 380, "donor": np.arange(400) // 20}
        table = effects("kind", cluster="donor", metadata=columns)
    assert (table.q_value == 1).all() and (table.effect_high[1::2] == 1).all()
    twins = LDTAModule.from_parameters(corpus.topics[[0, 0, *range(1, 8)]], DirichletTree.symmetric(Tree.dirichlet(9)))
    with pytest.warns(UserWarning, match="can hardly tell topic 0, topic 1 from"):
        twins.effects(corpus.counts, "group", metadata=corpus.columns)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        effects("group")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"of": "colour"}, "column 'colour' not found; there are: group, time"),
        ({"of": "group", "cluster": "colour"}, "column 'colour' not found"),
        ({"of": "group", "adjust": ["time"]}, "'time' is collinear"),
        ({"of": "group", "level": 95}, "level must be"),
        ({"of": ["group"]}, "a term is"),
        ({"of": "group", "metadata": {"group": [0, 1]}}, "metadata has 2 rows"),
        ({"of": "group", "metadata": None}, "Give it by metadata"),
        ({"of": "v", "metadata": {"v": np.eye(400)[:, :3].tolist()}}, "'v' is a vector"),
    ],
)
def test_bad_questions_are_refused(effects, arguments, message):
    with pytest.raises(LDTAError, match=message):
        effects(**arguments)


def topic_of(model, *words):
    return int(model.transform([" ".join(words * 5)]).argmax())


def test_worry_raises_the_topic_of_jobs_welfare_and_security(shared):
    """As Roberts et al. (2014) found."""
    data = LDTADataModule(shared / "gadarian.parquet")
    model = fit(data, 3, 100)
    topic = topic_of(model, "jobs", "welfare", "security")
    row = model.effects(data, "treatment", ["pid_rep"]).query("node == @topic and value == 1").iloc[0]
    assert row.effect_low > 0 and row.q_value < 0.05 and {"jobs", "welfare"} <= set(model.top_words(15)[topic])


@pytest.mark.slow
def test_tariffs_fall_and_health_care_rises():
    data = LDTADataModule(state_of_the_union())
    model = fit(data, 30, covariates=["party", "s(year)"])
    table = model.effects(data, "s(year)", cluster="speech")
    tariffs, health = (
        table[table.node == topic_of(model, *words)] for words in (["tariff", "duties"], ["health", "care"])
    )
    assert tariffs.query("1880 < value < 1900").share_low.min() > tariffs.query("1990 < value < 2020").share_high.max()
    assert health.query("1995 < value < 2010").share_low.min() > 2 * health.query("value < 1900").share_high.max()
