"""What a topic model tells and gives away when it is shared."""

from ldta_lightning.analysis.tables import Overview
from ldta_lightning.data.corpus.origin import FILE_SETTINGS
from ldta_lightning.model.io import cards, files
from ldta_lightning.model.io.plain import Stored
from ldta_lightning.model.io.sharing import Shared, disclosures_of_words
from ldta_lightning.model.protocol import Model

_WORDS = 8
_MOST_TOPICS = 300
_OPENING = """\
# A topic model with {topics:,} topics

This is Latent Dirichlet-Tree Allocation over {words:,} words, fitted to {documents:,} documents by ldta-lightning.

```python
from ldta_lightning import TopicModel

model = TopicModel.from_pretrained("NAME OR FOLDER")
model.transform(["A text to read."])
```

"""


def shared(model: Model, settings: Stored, state: Stored) -> Shared:
    """``settings`` and ``state`` are those of a checkpoint."""
    record = model.record
    # These name local files, and may quote the documents.
    origin = {name: value for name, value in record.origin.items() if name not in FILE_SETTINGS}
    stored_record = state["_extra_state"]["record"] | {"origin": origin, "source": "", "warnings": []}
    state = state | {"_extra_state": state["_extra_state"] | {"record": stored_record}}

    scores = dict(record.scores)
    if record.objectives:
        scores["train/objective"] = record.objectives[-1]
    opening = _OPENING.format(topics=model.num_topics, words=len(model.vectorizer.words), documents=record.documents)
    body = opening + topics_table(Overview(model)) + cards.scores_table(scores) + cards.settings_table(settings)

    disclosures = disclosures_of_words(model.core, model.vectorizer)
    if record.codebook is not None:
        disclosures.append("the coded texts, which its codebook keeps as examples.")
    if model.settings.themes and any(theme.descriptions for theme in model.settings.all_themes):
        disclosures.append("the descriptions and examples of its themes.")
    return Shared(files.TOPIC_MODEL, settings, state, "feature-extraction", body, disclosures)


def topics_table(overview: Overview) -> str:
    tree = overview.tree
    rows = []
    for topic in sorted(range(tree.num_topics), key=lambda topic: -overview.shares[topic])[:_MOST_TOPICS]:
        group = tree.parents[topic]
        group_name = tree.name(group) if group in tree.groups else ""
        name = tree.name(topic)
        if topic in overview.written:
            name += " (model-written)"
        words = ", ".join(overview.words[word] for word in overview.label_columns(topic, _WORDS))
        rows.append((topic, name, f"{overview.shares[topic]:.1%}", group_name, words))
    if len(rows) == tree.num_topics:
        heading = "Topics"
    else:
        heading = f"The {len(rows)} largest topics"
    return cards.table(heading, ["Number", "Name", "Share", "Group", "Words"], rows)
