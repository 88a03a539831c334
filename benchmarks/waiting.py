"""What a user waits for, in a new process: a whole job from raw text to printed topics, and a command's answer."""

import os
import shutil
import statistics
import sys
import tempfile
from pathlib import Path

from benchmarks.common import show
from benchmarks.corpora import DATA
from benchmarks.memory import watch
from ldta_lightning import LDTADataModule, LDTAModule

JOBS = {"reuters.parquet": 20, "arxiv_120k.parquet": 100}
LDTA = [sys.executable, "-m", "ldta_lightning"]
TOMOTOPY = """
import os, re, sys, pandas, tomotopy
source, size, stops = sys.argv[1], int(sys.argv[2]), set(open(sys.argv[3], encoding="utf-8").read().split())
model = tomotopy.LDAModel(k=size, min_df=5)
for text in pandas.read_parquet(source, columns=["text"]).text:
    model.add_doc([word for word in re.findall("[a-z]{2,}", text.lower()) if word not in stops])
model.train(1000, workers=len(os.sched_getaffinity(0)))
print([model.get_topic_words(topic) for topic in range(size)])
"""
"""It gets our stop words, so that it has no more tokens to sample than we have to fit."""


def whole_jobs(names: list[str]) -> None:
    show("Job", "System", "Seconds", "Peak MiB", "Faster than tomotopy by")
    show(*["---"] * 5)
    for name, size in ((name, JOBS[name]) for name in names):
        source = DATA.resolve() / name
        with tempfile.TemporaryDirectory() as folder:
            stops, options = Path(folder, "stops"), {"cwd": folder, "env": os.environ | {"LDTA_CACHE": folder}}
            stops.write_text("\n".join(LDTADataModule(source).pipeline().learn().analyzer.stop_words), "utf-8")
            ours = [*LDTA, "fit", "--data.source", source, "--model.num_topics", size]
            runs = {"`ldta fit`, the first ever, which compiles": watch(ours, **options)}
            shutil.rmtree(Path(folder, "corpora"))
            runs["`ldta fit`"] = watch(ours, **options)
            theirs = watch([sys.executable, "-c", TOMOTOPY, source, size, stops])
        show(f"{name}, K={size}", "tomotopy", f"{theirs.seconds:.1f}", f"{theirs.peak_mib:.0f}", "")
        for system, run in runs.items():
            show("", system, f"{run.seconds:.1f}", f"{run.peak_mib:.0f}", f"{theirs.seconds / run.seconds:.1f}")


def start_up() -> None:
    """Medians of five turns."""
    with tempfile.TemporaryDirectory() as folder:
        watch([*LDTA, "fit", "--data.source", DATA.resolve() / "reuters.parquet"], cwd=folder)
        LDTAModule.load_from_checkpoint(next(Path(folder).rglob("*.ckpt"))).save_pretrained(folder)
        serving = (
            f"from ldta_lightning import TopicModel; TopicModel.from_pretrained({folder!r}).transform(['Oil rose.'])"
        )
        commands = {
            "`import torch`": [sys.executable, "-c", "import torch"],
            "`ldta --help`": [*LDTA, "--help"],
            "`ldta topics`": [*LDTA, "topics", "--ckpt_path", next(Path(folder).rglob("*.ckpt"))],
            "`from_pretrained`, and `transform` of one text": [sys.executable, "-c", serving],
        }
        turns = [[watch(command).seconds for command in commands.values()] for _ in range(5)]
    seconds = list(map(statistics.median, zip(*turns, strict=True)))
    show("Command", "Seconds", "Against `import torch`")
    show(*["---"] * 3)
    for name, own in zip(commands, seconds, strict=True):
        show(name, f"{own:.2f}", f"{own / seconds[0]:.2f}")
