"""The size of a large model's report, and the time to write it against the time to fit."""

import tempfile
from functools import partial
from pathlib import Path

from benchmarks.common import fit, machine, show, timed
from benchmarks.large import SOURCE
from ldta_lightning import LDTADataModule, LDTAModule, report

if __name__ == "__main__":
    print(machine())
    data = LDTADataModule(SOURCE)
    sample = data.to_scipy()[:4000]
    fit(LDTAModule(100), sample, epochs=1).effects(sample, "half", metadata={"half": [0, 1] * 2000})  # Loads kernels.
    show("Tree", "Seconds to fit", "Seconds to write", "Ratio", "MB")
    show(*["---"] * 5)
    with tempfile.TemporaryDirectory() as folder:
        for tree in ("dirichlet", "learned"):
            fitting = timed(partial(fit, model := LDTAModule(300, tree), data))
            writing = timed(partial(report.write_report, model, page := Path(folder, "report.html"), data))
            size = page.stat().st_size / 1e6
            show(tree, f"{fitting:.0f}", f"{writing:.0f}", f"{writing / fitting:.2f}", f"{size:.1f}")
