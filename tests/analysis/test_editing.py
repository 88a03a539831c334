import copy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from torch.testing import assert_close

from ldta_lightning import DirichletTree, LDTADataModule, LDTAError, LDTAModule, Tree, report
from tests.helpers import fit, random_model, random_tree, seeds, trainer


@given(seed=seeds)
def test_a_merged_topic_has_its_parts_words_and_share(seed):
    random = np.random.default_rng(seed)
    model = random_model(random, 7)
    parts = sorted(random.choice(7, random.integers(2, 8), replace=False).tolist())
    merged, shares = model.merge(parts), model.prior.mean
    others = [topic for topic in range(7) if topic not in parts]
    places = [place for place in range(merged.num_topics) if place != parts[0]]
    assert_close(merged.prior.mean[parts[0]], shares[parts].sum())
    assert_close(merged.topics[parts[0]], shares[parts] @ model.topics[parts] / shares[parts].sum())
    assert_close((merged.topics[places], merged.prior.mean[places]), (model.topics[others], shares[others]))


@given(seed=seeds)
def test_another_tree_keeps_the_mean_and_where_it_can_the_whole_prior(seed):
    random = np.random.default_rng(seed)
    model, tree = random_model(random, 6), random_tree(random, 6)
    moved = model.with_tree(tree)
    assert moved.tree == tree
    assert_close((moved.topics, moved.prior.mean), (model.topics, model.prior.mean))
    assert_close(model.with_tree(model.tree).prior.concentration, model.prior.concentration)

    # A Dirichlet is a Dirichlet tree of any shape, whose branches add up their leaves.
    flat = model.with_tree("dirichlet")
    sums = torch.stack([flat.prior.concentration[tree.leaves(node)].sum() for node in range(tree.num_branches)])
    assert_close(flat.with_tree(tree).prior.concentration, sums)


@given(seed=seeds)
def test_reductions_are_nested_and_follow_the_tree(seed):
    tree = random_tree(np.random.default_rng(seed), 8)
    model = LDTAModule.from_parameters(np.eye(8) + 1e-9, DirichletTree.symmetric(tree, 0.5))
    groups, finer = [set(tree.leaves(group)) for group in tree.groups], [{topic} for topic in range(8)]
    for size in range(8, 0, -1):
        clusters = [set(np.flatnonzero(topic > 0.01).tolist()) for topic in model.reduce(size).topics.numpy()]
        assert len(clusters) == size and all(any(part <= cluster for cluster in clusters) for part in finer)
        assert all(
            cluster <= group or group <= cluster or not cluster & group for cluster in clusters for group in groups
        )
        finer = clusters


def test_reduce_joins_the_most_alike():
    topics = [[9, 1, 0, 0], [0, 0, 5, 5], [8, 2, 0, 0], [0, 0, 6, 4]]
    reduced = LDTAModule.from_parameters(topics, DirichletTree.symmetric(Tree.dirichlet(4))).reduce(2)
    assert_close(reduced.topics, torch.tensor([[0.85, 0.15, 0, 0], [0, 0, 0.55, 0.45]]))


EDITS = {
    "rename": lambda model: model.rename({0: "<b>one</b>", "first": "pair"}),
    "merge": lambda model: model.merge([1, 2], name="odd"),
    "merge a group": lambda model: model.merge("first"),
    "reduce": lambda model: model.reduce(3),
    "reduce to one": lambda model: model.reduce(1),
    "with_tree": lambda model: model.with_tree({"ends": [0, 3], "middle": [1, 2]}),
    "to be learned": lambda model: model.with_tree("learned"),
}


@pytest.fixture(scope="module")
def themed(stories):
    return fit(stories, keywords={"first": {"a": ["oil"], "b": ["corn"]}, "c": ["goal"], "d": ["piano"]}, epochs=5)


@pytest.mark.parametrize("kind", ["story_model", "themed"])
@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_model_is_stored_and_goes_on_and_the_old_one_stays(edit, kind, request, stories, ldta):
    model = request.getfixturevalue(kind)
    before = copy.deepcopy(model)
    edited = EDITS[edit](model)
    edited.save("edited.ckpt")
    loaded = LDTAModule.load_from_checkpoint("edited.ckpt")
    assert loaded.summary() == edited.summary() == ldta("topics", "--ckpt_path=edited.ckpt").strip()
    assert torch.equal(loaded.transform(stories["text"]), edited.transform(stories["text"]))
    names = dict(edited.tree.names)
    for further in (edited, loaded):
        trainer(max_epochs=2).fit(further, LDTADataModule(stories))
        assert len(further.history) == len(model.history) + 2 and further.tree.names == names
    assert torch.equal(model.topics, before.topics) and model.summary() == before.summary()
    assert (model.hparams, model.history) == (before.hparams, before.history)


def test_names_follow_the_model(story_model, themed, stories):
    named = story_model.rename({0: "alpha", 2: "gamma", "second": "rest"})
    assert named.merge([0, 2]).tree.to_spec() == [{"alpha + gamma": 0}, 1, 2]
    assert named.merge("rest").tree.to_spec() == {"first": [{"alpha": 0}, 1], "rest": 2}
    assert named.merge(0, 1).tree == named.merge([0, 1]).tree and named.merge([0, 1], [2, 3]).num_topics == 2
    assert named.with_tree([["gamma", 3], "alpha", 1]).tree.to_spec() == [{"alpha": 0}, 1, {"rest": [{"gamma": 2}, 3]}]
    for table in (named.topic_table(), named.word_table(), named.document_table(stories["text"])):
        assert {"alpha", "topic 1"} <= set(table["name"])
    assert any("alpha" in label.get_text() for label in report.plot_tree(named).axes[0].get_yticklabels())
    report.write_report(named, "report.html")
    assert "gamma" in Path("report.html").read_text("utf-8")
    assert set(themed.rename({"a": "energy"}).merge(["c", "d"]).keyword_table()["theme"]) == {"energy", "b", "c + d"}


def test_the_table_of_proportions(story_model, stories):
    table = story_model.proportion_table(LDTADataModule(stories, batch_size=64), ["second", 0])
    proportions = story_model.transform(stories["text"]).numpy()
    assert list(table.columns) == ["second", "topic 0", "leading"] and list(table.index) == stories["id"]
    np.testing.assert_allclose(table[["second", "topic 0"]], np.c_[proportions[:, 2:].sum(1), proportions[:, 0]], 1e-5)
    assert table["leading"].equals(table[["second", "topic 0"]].idxmax(axis=1).rename("leading"))
    assert story_model.proportion_table(["", "oil"])["leading"].isna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (
            lambda model: model.rename({"third": "x"}),
            "no topic or group is named 'third'. The names are: first, second",
        ),
        (lambda model: model.rename({9: "x"}), "no node 9"),
        (lambda model: model.rename({0: "x", 1: "x"}), "more than one node would be named 'x'"),
        (lambda model: model.rename({0: "second"}), "would be named 'second'"),
        (lambda model: model.rename({0: "topic 1"}), "would be named 'topic 1'"),
        (lambda model: model.rename({4: "x", "first": "y"}), "renamed twice"),
        (lambda model: model.rename({0: " "}), "some text"),
        (lambda model: model.merge(), "nothing to merge"),
        (lambda model: model.merge([]), "nothing to merge"),
        (lambda model: model.merge([2]), r"nothing to merge in \[2\]"),
        (lambda model: model.merge([0, 1], [1, 2]), "topic 1 is given more than once"),
        (lambda model: model.merge([0, 1], name="second"), "would be named 'second'"),
        (lambda model: model.reduce(5), "num_topics must be a whole number from 1 to 4"),
        (lambda model: model.with_tree([0, 1, 2]), "3 leaves"),
        (lambda model: model.proportion_table(["oil"], [0, "topic 0"]), "more than one column"),
        (lambda model: model.keyword_table(), "not fitted with keywords"),
        (lambda model: LDTAModule(3).reduce(2), "not fitted"),
    ],
)
def test_a_bad_edit_is_refused_by_name(story_model, edit, cause):
    with pytest.raises(LDTAError, match=cause):
        edit(story_model)


def test_the_command(ldta, story_model, stories):
    story_model.save("model.ckpt")
    Path("names.json").write_text('{"0": "no", "first": "pair"}', "utf-8")
    ldta("edit", "--ckpt_path=model.ckpt", "--output=a.ckpt", "--rename=names.json", "--merge=[2,3]")
    assert LDTAModule.load_from_checkpoint("a.ckpt").tree.to_spec() == {"pair": [{"no": 0}, 1], "second": 2}
    ldta("edit", "--ckpt_path=a.ckpt", "--output=b.ckpt", "--rename={1: one}", "--tree=[0,[1,2]]", "--reduce=2")
    pd.DataFrame(stories).to_csv("stories.csv", index=False)
    ldta("predict", "--ckpt_path=b.ckpt", "--data.source=stories.csv", "--output=out.parquet", "--nodes=topics")
    assert list(pd.read_parquet("out.parquet").columns) == ["id", "no", "one + second", "leading"]
    with pytest.raises(SystemExit, match="would replace an input"):
        ldta("edit", "--ckpt_path=a.ckpt", "--output=a.ckpt", "--reduce=2")


def with_landmarks(stories):
    vectors = np.eye(4)[pd.factorize(np.array(stories["label"]))[0]] + np.random.default_rng(0).normal(0, 0.1, (200, 4))
    return LDTADataModule(stories, embeddings=vectors), {}


@pytest.mark.parametrize(
    "kind",
    [
        lambda stories: (LDTADataModule(stories), {"tree": [[0, 1], [2, 3]]}),
        lambda stories: (LDTADataModule(stories | {"wave": [0, 1] * 100}), {"covariates": ["wave"]}),
        lambda stories: (LDTADataModule(stories | {"desk": list("aab") * 66 + ["a", "b"]}), {"content": "desk"}),
        lambda stories: (LDTADataModule(stories), {"keywords": {"energy": ["oil"], "art": ["piano"]}}),
        with_landmarks,
    ],
    ids=["tree", "covariates", "content", "keywords", "landmarks"],
)
@pytest.mark.parametrize("merged_topics", [[0, 2], [0, 1, 2, 3]])
def test_a_split_finds_the_topics_that_were_merged(stories, kind, merged_topics):
    data, settings = kind(stories)
    model = fit(data, 4, **settings)
    merged = model.merge(merged_topics, name="several")
    merged.split("several", data, into=len(merged_topics)).save("split.ckpt")
    split = LDTAModule.load_from_checkpoint("split.ckpt")

    others = slice(1, merged.num_topics)
    assert_close(split.core.topics[others], merged.core.topics[others])
    assert_close(split.prior.mean[others], merged.prior.mean[others])
    agreement = pd.crosstab(model.transform(data).argmax(1).numpy(), split.transform(data).argmax(1).numpy())
    assert agreement.max(axis=1).sum() >= 196 and agreement.idxmax(axis=1).nunique() == 4
    trainer(max_epochs=1).fit(split, data)


def test_a_split_needs_a_topic_and_documents_about_it(story_model, stories):
    with pytest.raises(LDTAError, match="is a group"):
        story_model.with_tree([[0, 1], [2, 3]]).split(4, stories)
    with pytest.raises(LDTAError, match="only 0 of the documents"):
        story_model.split(int(story_model.transform(["oil"]).argmax()), ["piano guitar piano guitar piano"] * 30)
