"""Fitting under a stock Trainer with a stopwatch, and printing results."""

import contextlib
import hashlib
import io
import logging
import platform
import statistics
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, Trainer

import ldta_lightning
from ldta_lightning import LDTADataModule, LDTAModule

QUIET = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}


def timed(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    if torch.cuda.is_available():
        torch.cuda.synchronize()
    return time.perf_counter() - start


def median_time(work: Callable[[], Any], repeats: int = 5) -> float:
    work()
    return statistics.median(timed(work) for _ in range(repeats))


class Stopwatch(Callback):
    """Seconds from the start of ``fit`` to the end of each pass's update, less the time spent in ``look``."""

    def __init__(self, look: Callable[[LDTAModule], Any] = lambda model: None) -> None:
        self.look, self.seconds, self.seen = look, [], []
        self.looking = 0.0
        self.start = time.perf_counter()

    def on_train_epoch_end(self, trainer: Trainer, model: LDTAModule) -> None:
        now = time.perf_counter()
        self.seconds.append(now - self.start)
        self.seen.append(self.look(model))
        spent = time.perf_counter() - now
        self.start, self.looking = self.start + spent, self.looking + spent

    def a_pass(self, skip: int = 1) -> float:
        return statistics.median(b - a for a, b in zip(self.seconds[skip - 1 :], self.seconds[skip:], strict=False))


def fit(
    model: Any, data: Any, watch: Stopwatch | None = None, epochs: int = 100, device: str = "cpu", **options: Any
) -> Any:
    """With the default logger, checkpoints and progress bar, whose output is dropped. A whole fit may warn."""
    logging.getLogger("lightning.pytorch").setLevel(logging.ERROR)
    data = data if isinstance(data, LDTADataModule) else LDTADataModule(data)
    data.setup()
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stdout(io.StringIO()),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        if epochs >= 100:
            warnings.filterwarnings("always", "this fit looks poor")
        options = {"callbacks": [watch] if watch else []} | options
        trainer = Trainer(max_epochs=epochs, accelerator=device, devices=1, default_root_dir=folder, **options)
        if watch:
            watch.start = time.perf_counter()
        trainer.fit(model, data)
    return model


@cache
def code_digest() -> str:
    """Of the library and the benchmarks. A kept result of ours is of one state of the code."""
    folders = Path(ldta_lightning.__file__).parent, Path(__file__).parent
    sources = [path.read_bytes() for folder in folders for path in sorted(folder.rglob("*.py"))]
    return hashlib.sha256(b"".join(sources)).hexdigest()


def machine(device: str = "cpu") -> str:
    name = torch.cuda.get_device_name() if device == "cuda" else f"{platform.machine()} CPU"
    return f"{name}, {torch.get_num_threads()} threads, torch {torch.__version__}"


def markdown(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows)) + "\n"


def show(*row: Any) -> None:
    """One row of a Markdown table, as soon as it is known."""
    print("| " + " | ".join(map(str, row)) + " |", flush=True)
