"""Learn a topic tree from the paragraphs of the State of the Union addresses, and write its report."""

import sys
from pathlib import Path

import pandas as pd

from ldta_lightning import cli
from ldta_lightning.common.errors import require
from ldta_lightning.common.files import atomic, check_folder
from ldta_lightning.lightning.module import LDTAModule
from ldta_lightning.report import plot_tree


def paragraphs() -> pd.DataFrame:
    """Paragraphs of twenty words or more, from the public-domain addresses in the ``sotu`` package."""
    rows = [
        (f"{address.president} {address.year}, paragraph {number}", address.year, address.party, speech, text)
        for speech, address in enumerate(require("sotu", "demo").load().itertuples())
        for number, text in enumerate(address.text.split("\n\n"), 1)
        if len(text.split()) >= 20
    ]
    return pd.DataFrame(rows, columns=["id", "year", "party", "speech", "text"])


def main(folder: Path) -> None:
    source = folder / "sotu.parquet"
    check_folder(folder)
    if not source.exists():
        with atomic(source) as partial:
            paragraphs().to_parquet(partial)
    model = ["--model.num_topics=30", "--model.tree=learned"]
    cli.main(["fit", f"--data.source={source}", "--data.min_length=3", *model, f"--trainer.default_root_dir={folder}"])
    checkpoint = max(folder.rglob("*.ckpt"), key=lambda path: path.stat().st_mtime)
    with atomic(folder / "tree.png") as partial:
        plot_tree(LDTAModule.load_from_checkpoint(checkpoint, "cpu")).savefig(partial, format="png", dpi=110)
    print(f"Tree: {folder / 'tree.png'}")
    cli.main(["report", f"--ckpt_path={checkpoint}", f"--output={folder / 'report.html'}"])


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "runs/demo"))
