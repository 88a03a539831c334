"""What pooling starts gains and costs, and what adding documents online does to a model."""

import argparse
import tempfile
from functools import partial
from statistics import mean

from benchmarks import corpora, protocol
from benchmarks.common import fit, machine, show, timed
from benchmarks.quality.cases import Case
from benchmarks.quality.scores import Fit, stability
from ldta_lightning import LDTADataModule, LDTAModule
from ldta_lightning.metrics import CompletionPerplexity

CASES = [Case("stackoverflow", 20), Case("20newsgroups", 20), Case("arxiv_fields", 24)]
RESTARTS = {"1": 1, "default": None, "8": 8}


def pooling(case: Case, seeds: int) -> None:
    """The settings take turns, so that a busy spell of the machine does not decide a ratio."""
    counts = protocol.task(case.corpus).train
    fit(LDTAModule(case.num_topics), counts[:500], epochs=1)  # Loads the kernels.
    models: dict[str, list[LDTAModule]] = {name: [] for name in RESTARTS}
    seconds = dict.fromkeys(RESTARTS, 0.0)
    for seed in range(seeds):
        for name, restarts in RESTARTS.items():
            models[name].append(LDTAModule(case.num_topics, seed=seed, restarts=restarts))
            seconds[name] += timed(partial(fit, models[name][-1], counts))
    for name, fitted in models.items():
        agreement = stability([Fit(model.topics.numpy(), model.transform(counts).numpy()) for model in fitted])
        gains = [model.history[-1] - single.history[-1] for model, single in zip(fitted, models["1"], strict=True)]
        cost = f"{seconds[name] / seconds['1']:.2f}"
        show(case if name == "1" else "", name, f"{agreement:.2f}", f"{mean(gains):+.4f}", f"{min(gains):+.4f}", cost)


def adding_documents() -> None:
    texts = list(corpora.table("reuters").text.sample(frac=1, random_state=0))
    old, new, held_out = texts[:2000], texts[2000:2300], texts[2300:]
    model = fit(LDTAModule(20), old)
    before = CompletionPerplexity()(model, held_out)
    with tempfile.TemporaryDirectory() as folder:
        model.save(f"{folder}/model.ckpt")
        for passes in (1, 100, 300):
            updated = LDTAModule.load_from_checkpoint(f"{folder}/model.ckpt", online=True, tol=0)
            fit(updated, LDTADataModule(new, vocabulary=model), epochs=passes)
            change = CompletionPerplexity()(updated, held_out) / before - 1
            print(f"300 stories added to 2,000 in {passes} passes: held-out perplexity {change:+.1%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    print(machine() + "\n")
    show("Corpus", "restarts", "Agreement", "Objective gained", "At the least", "Time")
    show(*["---"] * 6)
    for chosen in CASES:
        pooling(chosen, arguments.seeds)
    print()
    adding_documents()
