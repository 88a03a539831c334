"""What a classifier tells and gives away when it is shared."""

import os
from collections.abc import Mapping, Sequence

from ldta_lightning.analysis.card import topics_table
from ldta_lightning.classifying.classifier import RidgeClassifier
from ldta_lightning.data.embedding.encoders import Encoder
from ldta_lightning.model.io import cards, files
from ldta_lightning.model.io.plain import Stored
from ldta_lightning.model.io.sharing import Shared, disclosures_of_encoder, disclosures_of_words
from ldta_lightning.nn import packing
from ldta_lightning.nn.classifier_state import is_pretrained
from ldta_lightning.nn.features import TopicFeatures

_OPENING = """\
# A classifier with {classes:,} classes

This was trained by ldta-lightning, and has a topic model of its own.

```python
from ldta_lightning import TopicClassifier

classifier = TopicClassifier.from_pretrained("NAME OR FOLDER")
classifier.predict(["A text to classify."]).labels
```

"""


def shared(
    settings: Stored,
    state: Stored,
    features: TopicFeatures,
    classes: Sequence[object],
    scores: Mapping[str, float],
    ridge: RidgeClassifier | None,
    embedder: Encoder | None,
) -> Shared:
    """``settings`` and ``state`` are those of a checkpoint."""
    if is_pretrained(settings["encoder"]) and os.path.isdir(settings["encoder"]):
        # The state has the encoder itself, or its own name for it.
        settings = settings | {"encoder": "./" + os.path.basename(os.path.abspath(settings["encoder"]))}
    modules = {name: packing.as_plain(packed) for name, packed in state["_extra_state"]["modules"].items()}
    state = state | {"_extra_state": state["_extra_state"] | {"modules": modules}}

    body = _OPENING.format(classes=len(classes))
    body += cards.table("Classes", ["Number", "Name"], enumerate(classes)) + cards.scores_table(scores)
    body += topics_table(features.to_model().overview()) + cards.settings_table(settings)

    disclosures = disclosures_of_words(features.core, features.vectorizer) + disclosures_of_encoder(embedder)
    if ridge is not None:
        if ridge.examples.texts is None:
            kept = "counts of words"
        else:
            kept = "whole texts"
        disclosures.append(f"the {kept} of {len(ridge.targets):,} labelled examples, which the ridge head keeps.")
    return Shared(files.CLASSIFIER, settings, state, "text-classification", body, list(dict.fromkeys(disclosures)))
