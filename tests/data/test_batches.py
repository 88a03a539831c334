"""Every caller gets the same batch, and a part of a batch keeps every field."""

import numpy as np
import pytest
import torch

from ldta_lightning import Batch, LDTADataModule, TopicFeatures
from tests.data.studies import MODEL, study

STUDY = study(300).assign(vector=list(np.random.default_rng(0).random((300, 3))), stars=np.arange(300) % 5)


def plain(batch):
    def listed(value):
        if isinstance(value, Batch):
            return value.to_scipy().toarray().tolist()
        if isinstance(value, dict):
            return {name: listed(part) for name, part in value.items()}
        return (
            value.to_pylist() if hasattr(value, "to_pylist") else value.tolist() if hasattr(value, "tolist") else value
        )

    return listed(batch._replace(span=None)._asdict())


def test_parts_keep_every_field():
    data = LDTADataModule(STUDY, label_column="side", embedding_column="vector", batch_columns=["stars", "side"])
    whole = next(MODEL.open(data).batches(["date"]))._replace(labels=torch.arange(300), measured=torch.ones(8) > 0)
    whole = whole._replace(landmarks=Batch.from_scipy(whole.to_scipy()[:, :3]), texts=list(STUDY.text))
    assert None not in whole
    places = np.random.default_rng(0).permutation(300)
    for again in (Batch.concatenate([whole.part(0, 7), whole.part(7, 300)]), whole.take(places).take(places.argsort())):
        again.check()
        assert plain(again) == plain(whole)
    assert plain(whole.part(5, 9)) == plain(whole.take(np.arange(5, 9)))
    assert whole.part(5, 9).embeddings.tolist() == whole.embeddings[5:9].tolist()


@pytest.mark.parametrize("size", [3, 300])
def test_every_form_of_the_documents_gives_the_same_counts(size):
    frame = STUDY[:size]
    expected = np.array([[text.split().count(word) for word in MODEL.vocabulary] for text in frame.text])
    forms = [list(frame.text), frame.text, frame, frame.to_dict("records"), list(frame.text.str.split()), expected]
    forms += [LDTADataModule(frame, batch_size=70, streaming=streaming) for streaming in (False, True)]
    for documents in forms:
        assert MODEL.encode(documents).to_scipy().toarray().tolist() == expected.tolist()
        torch.testing.assert_close(TopicFeatures(MODEL)(documents), MODEL.transform(expected))
        np.testing.assert_allclose(MODEL.proportion_table(documents).iloc[:, :2], MODEL.transform(expected), atol=1e-6)


def test_no_documents_give_no_rows():
    assert MODEL.transform([]).shape == (0, 2) and MODEL.proportion_table([]).shape == (0, 3)
