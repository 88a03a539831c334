import json
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest

from ldta_lightning import DirichletTree, LDTADataModule, LDTAModule, Tree, report

TOPICS = np.array([[0.5, 0.4, 0.05, 0.05], [0.5, 0.05, 0.4, 0.05], [0.5, 0.05, 0.05, 0.4]])


@pytest.fixture
def model():
    prior = DirichletTree({"fruit": [0, 2], "money": 1}, np.array([3.0, 1, 1, 1]))
    return LDTAModule.from_parameters(TOPICS, prior, ["said", "fig", r"$\bad$", "plum"])


def test_the_summary_is_the_tree_with_shares_and_words(model):
    assert model.summary(2, relevance=1).splitlines() == [
        "3 topics, 1 group, 4 words",
        "├─ fruit            50.0%  said fig",
        "│  ├─ topic 0       37.5%  said fig",
        "│  └─ topic 2       12.5%  said plum",
        r"└─ money (topic 1)  50.0%  said $\bad$",
    ]


def test_words_are_ranked_by_probability_or_relevance(model):
    assert model.top_words(1) == [["said"]] * 3
    assert model.top_words(1, relevance=0.3) == [["fig"], [r"$\bad$"], ["plum"]]
    assert model.group_words("fruit", 3) == ["said", "fig", "plum"]
    assert list(model.word_table(2)["probability"]) == pytest.approx([0.5, 0.4] * 3)
    assert list(model.topic_table()["share"]) == pytest.approx([0.375, 0.5, 0.125, 0.5])


def test_top_documents_do_not_depend_on_batches(story_model, stories):
    table = story_model.document_table(LDTADataModule(stories, batch_size=17), 3)
    best = story_model.transform(stories["text"]).topk(3, dim=0).values.T.flatten()
    np.testing.assert_allclose(table["proportion"], best)
    assert list(table["text"]) == [stories["text"][row] for row in table["row"]]
    assert list(table["id"]) == [f"story-{row}" for row in table["row"]]


def test_the_plots_draw_the_models_numbers(model, story_model):
    figures = [
        report.plot_tree(model),
        report.plot_top_words(model, 3, relevance=1),
        report.plot_convergence(story_model),
        report.plot_correlations(model),
        report.plot_proportions(model, ["fig fig", "plum"], ["a", "$b$"]),
    ]
    for figure in figures:
        figure.savefig("plot.png")
    tree, words, convergence, correlations, proportions = (figure.axes[0] for figure in figures)
    assert [label.get_text().split()[0] for label in tree.get_yticklabels()] == ["0", "2", "money"]
    assert [bar.get_width() for bar in words.patches] == pytest.approx([0.5, 0.4, 0.05])
    assert list(convergence.lines[0].get_ydata()) == story_model.history
    assert correlations.images[0].get_array()[0, 1] == model.prior.correlation_matrix[0, 2]
    np.testing.assert_allclose(proportions.images[0].get_array(), model.transform(["fig fig", "plum"])[:, [0, 2, 1]])
    plt.close("all")


def test_pyldavis_keeps_our_topic_numbers(story_model, stories):
    prepared = report.to_pyldavis(story_model, LDTADataModule(stories["text"]), R=8)
    for topic, words in enumerate(story_model.top_words(1)):
        terms = prepared.topic_info[prepared.topic_info["Category"] == f"Topic{topic}"]
        assert terms.sort_values("logprob")["Term"].iloc[-1] == words[0]


def test_pyldavis_takes_twin_topics_and_keeps_words_out_of_its_script():
    import pyLDAvis

    topics = np.random.default_rng(0).dirichlet(np.ones(4), 3).repeat(6, 0)
    topics *= 1 + 1e-7 * np.random.default_rng(1).random(topics.shape)
    words = ["</script><script>alert(1)</script>", "<!--", "a&b", "plum"]
    model = LDTAModule.from_parameters(topics, DirichletTree.symmetric(Tree.dirichlet(18), 0.1), words)
    prepared = pickle.loads(pickle.dumps(report.to_pyldavis(model, [words, words[1:], []], R=4)))
    places = prepared.topic_coordinates[["x", "y"]].to_numpy()
    assert places.dtype == float and np.ptp(places[:6], axis=0).max() < 1e-6 < np.ptp(places, axis=0).min()
    assert "alert(1)</script>" not in pyLDAvis.prepared_data_to_html(prepared)
    assert set(json.loads(prepared.to_json())["tinfo"]["Term"]) == set(words)
