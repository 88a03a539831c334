"""What two centuries did to the State of the Union addresses: a tree of topics, their trends, and a report."""

import sys
from pathlib import Path

from ldta_lightning import cli
from ldta_lightning.common.errors import require
from ldta_lightning.common.files import atomic, check_folder
from ldta_lightning.data.readers.addresses import state_of_the_union
from ldta_lightning.lightning.module import LDTAModule
from ldta_lightning.report import plot_tree

paragraphs = state_of_the_union
"""This is the name that it had in the first release."""


def main(folder: Path) -> None:
    require("matplotlib", "plots")
    source = folder / "sotu.parquet"
    check_folder(folder)
    with atomic(source) as partial:
        state_of_the_union().to_parquet(partial)
    model = ["--model.num_topics=30", "--model.tree=learned", "--model.covariates=[party, s(year)]"]
    cli.main(["fit", f"--data.source={source}", *model, f"--trainer.default_root_dir={folder}"])

    checkpoint = max(folder.rglob("*.ckpt"), key=lambda path: path.stat().st_mtime)
    given = [f"--ckpt_path={checkpoint}", f"--data.source={source}", "--cluster=speech"]
    print()
    cli.main(["effects", *given, "--of=s(year)", f"--plot={folder / 'trends.png'}"])
    with atomic(folder / "tree.png") as partial:
        plot_tree(LDTAModule.load_from_checkpoint(checkpoint, "cpu")).savefig(partial, format="png", dpi=110)
    print(f"Tree: {folder / 'tree.png'}")
    cli.main(["report", *given, "--title=The State of the Union since 1790", f"--output={folder / 'report.html'}"])


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "runs/demo"))
