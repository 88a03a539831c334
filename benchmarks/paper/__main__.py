"""Run one of the paper's experiments from its config. It resumes where it stopped, and writes a table and a figure."""

import argparse
import warnings
from pathlib import Path

import yaml

from benchmarks import corpora
from benchmarks.paper import cell_types, classification, modelling
from benchmarks.paper.cells import run_cells

TASKS = {"modelling": modelling, "classification": classification, "cell_types": cell_types}


def main(path: Path, output: Path) -> None:
    config, folder = yaml.safe_load(path.read_text("utf-8")), output / path.stem
    task, name = TASKS[config["task"]], config["corpus"]
    source = corpora.table(name) if name in ("reuters", "20newsgroups", "nips") else corpora.DATA / name
    cells = run_cells(config, source, task.measure, folder)
    cells.select_dtypes(["number"]).assign(model=cells.model).to_csv(folder / "cells.csv", index=False)
    table = task.present(cells, folder, **config.get("present", {}))
    (folder / "table.md").write_text(table, "utf-8")
    print(f"{table}\nWritten to {folder}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", type=Path)
    parser.add_argument("--output", type=Path, default=Path("runs"))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    main(arguments.config, arguments.output)
