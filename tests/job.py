"""What the tests run in real processes: ``job.py TASK FOLDER [ARGUMENT ...]``."""

import os
import signal
import sys
from pathlib import Path
from unittest import mock

import datasets
import numpy as np
import torch
from lightning import Callback
from lightning.pytorch.callbacks import ModelCheckpoint

from benchmarks.planted import planted_prior
from ldta_lightning import LDTADataModule, LDTAModule, PredictionWriter, TopicClassifier
from ldta_lightning.data.corpus import encoding
from ldta_lightning.model import tuning
from tests.helpers import METHODS, Thesaurus, make_stories, planted, trainer


def corpus(size=301, length=40):
    counts = planted(planted_prior("two levels"), 80).sample(size, length).counts
    return [[f"w{word}" for word in np.repeat(row.indices, row.data)] for row in counts]


def uneven_stream(documents):
    def read(shards):
        for shard in shards:
            yield from ({"text": document} for document in shard)

    return datasets.IterableDataset.from_generator(
        read, gen_kwargs={"shards": [documents[:7], documents[7:250], documents[250:]]}
    )


def everything(folder, batch_size, **options):
    """Fit, score and predict in every way, and save what this rank ends with."""
    results, documents, real = {}, corpus(), encoding.encode

    def noting(source, *rest):
        with open(folder / "encoded.log", "a", encoding="utf-8") as log:
            log.write(f"{source.size}\n")
        return real(source, *rest)

    def fit(name, source, model, epochs, **more):
        data = LDTADataModule(source, batch_size=batch_size, cache_dir=folder / "cache", **more)
        fitter = trainer(max_epochs=epochs, precision="64-true", **options)
        fitter.fit(model, data)
        perplexity = fitter.callback_metrics.get("val/perplexity")
        results[name] = model.topics, model.prior.concentration, model.history, model.tree.parents, perplexity
        return data

    encoding.encode = noting
    for inference in METHODS:
        fit(
            f"{inference} batch",
            documents,
            LDTAModule(6, "beta_liouville", inference, warmup_epochs=0),
            6,
            val_fraction=0.1,
        )
        fit(f"{inference} stream", uneven_stream(documents), LDTAModule(6, inference=inference, warmup_epochs=0), 3)
        fit(
            f"{inference} default stream",
            uneven_stream(documents),
            LDTAModule(6, inference=inference),
            3,
            val_fraction=0.1,
        )
        data = fit(
            f"{inference} defaults", documents, model := LDTAModule(12, "learned", inference), 6, val_fraction=0.1
        )
    fit("stops", documents, LDTAModule(3, tol=3e-3, warmup_epochs=1, restarts=2), 100, val_fraction=0.1)
    themes = {"pair": {"a": documents[0][:2], "b": documents[1][:2]}, "c": documents[2][:2]}
    fit("keywords", documents, LDTAModule(8, "learned", keywords=themes), 6, val_fraction=0.1)
    fit("keywords stream", uneven_stream(documents), LDTAModule(keywords=themes), 2)
    dated = documents[:300]
    columns = {"kind": [f"kind {len(set(words)) % 3}" for words in dated], "day": range(300)}
    for name, source, inference in (("covariates", dated, "vi"), ("covariates stream", uneven_stream(dated), "cvb0")):
        other = LDTAModule(8, "learned", inference, covariates=["kind", "s(day)"])
        fit(name, source, other, 5, val_fraction=0.1, metadata=columns)
        results[f"{name}, read"] = other.transform(dated, metadata=columns)
    with mock.patch.object(tuning, "SPARSE_E_STEP_MIN_WORK", 0):  # So small a corpus would be fitted on all its topics.
        fit("own topics", corpus(299, 150), LDTAModule(34, "learned", restarts=1), 4, val_fraction=0.1)
    texts = make_stories(101)["text"]
    for name, source in (("embeddings", texts), ("embeddings stream", uneven_stream(texts * 3))):
        fit(name, source, other := LDTAModule(6, "learned"), 3, embedding_model=Thesaurus())
        results[f"{name}, read"] = other.transform(texts)
    columns = {"side": ["a", "b", "c"] * 100}
    sided = [[*words, *[f"of {side}"] * 3] for words, side in zip(dated, columns["side"], strict=True)]
    fit("content", sided, other := LDTAModule(6, "learned", content="side"), 4, metadata=columns, val_fraction=0.1)
    results["content, read"] = other.topics_for("b")
    fit("themes", texts, LDTAModule(4, themes=["oil", "goal"]), 2, embedding_model=Thesaurus())
    fit("two documents", documents[:2], LDTAModule(2), 2)
    results["scores"] = trainer(**options).test(model, data, verbose=False)[0]

    table = {"id": [f"row-{i}" for i in range(len(documents))], "text": documents}
    for name, streaming in [("mapped.csv", False), ("streamed.parquet", True)]:
        data = LDTADataModule(table, batch_size=batch_size, streaming=streaming)
        trainer(callbacks=[PredictionWriter(folder / name)], **options).predict(model, data)

    stories = make_stories(101)
    stories["label"][::5] = [None] * 21
    fit("stories", stories["text"], topics := LDTAModule(4, restarts=3), 5)
    torch.manual_seed(0)
    classifier, data = (
        TopicClassifier(topics, "bag", trainable=True),
        LDTADataModule(stories, label_column="label", batch_size=25),
    )
    (fitter := trainer(max_epochs=6, **options)).fit(classifier, data)
    scores = fitter.test(classifier, data, verbose=False)[0]
    results["classifier"] = scores["test/accuracy"], scores["test/unlabelled"], classifier.confusion_matrix
    stories["label"][20:] = [None] * 81
    for head in (None, "ridge"):
        torch.manual_seed(0)
        few = TopicClassifier(topics if head is None else "auto", head=head, dropout=0)
        trainer(max_epochs=3, **options).fit(few, LDTADataModule(stories, label_column="label", batch_size=batch_size))
        results[f"few labels, head {head}"] = few.predict(stories["text"][:9]).probabilities
    torch.save((results, torch.get_num_threads()), folder / f"rank{fitter.global_rank}.pt")


class Kill(Callback):
    def __init__(self, when):
        self.when = when

    def on_train_batch_end(self, trainer, *_):
        if self.when == "middle" and trainer.global_step == 23 and trainer.global_rank == trainer.world_size - 1:
            os.kill(os.getpid(), signal.SIGKILL)

    def on_train_epoch_start(self, trainer, _):
        if self.when == "end" and trainer.current_epoch == 4:
            os.kill(os.getpid(), signal.SIGKILL)
        if self.when == "saving" and trainer.current_epoch == 4:
            torch.save = lambda _, file: (file.write(b"PK half"), file.flush(), os.kill(os.getpid(), signal.SIGKILL))


def long_fit(folder, when=None, resume=None, devices=1):
    saver = ModelCheckpoint(
        folder, "last", enable_version_counter=False, every_n_train_steps=3 if when == "middle" else None
    )
    model = LDTAModule(12, "learned", "cvb0", warmup_epochs=4, tol=0)
    options = {
        "devices": devices,
        "callbacks": [saver, Kill(when)],
        "enable_checkpointing": True,
        "precision": "64-true",
    }
    trainer(max_epochs=9, **options).fit(model, LDTADataModule(corpus(), batch_size=52 // devices), ckpt_path=resume)
    return model


def spawn(folder):
    stories, model = make_stories(), LDTAModule(4, "learned")
    trainer(max_epochs=6, devices=2, strategy="ddp_spawn", precision="64-true").fit(
        model, LDTADataModule(stories["text"])
    )
    torch.save(model.transform(stories["text"]), folder / "spawned.pt")


if __name__ == "__main__":
    task, folder, *arguments = sys.argv[1:]
    if task == "everything":
        everything(
            Path(folder), int(arguments[0]), devices=int(arguments[1]), num_nodes=int(arguments[2]), strategy="ddp"
        )
    elif task == "kill":
        long_fit(Path(folder), arguments[0], devices=int(arguments[1]))
    else:
        spawn(Path(folder))
