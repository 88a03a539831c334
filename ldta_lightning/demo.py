"""``ldta analyze`` on the State of the Union addresses, which come with the package."""

import sys
from pathlib import Path

from ldta_lightning import cli
from ldta_lightning.common.files import atomic, check_folder
from ldta_lightning.data.readers.addresses import state_of_the_union

paragraphs = state_of_the_union
"""The name that it had in the first release."""


def main(folder: Path) -> None:
    source = folder / "sotu.parquet"
    check_folder(folder)
    with atomic(source) as partial:
        state_of_the_union().to_parquet(partial)
    options = ["--title=The State of the Union since 1790", "--embedding_model=false", "--overwrite"]
    cli.main(["analyze", str(source), f"--output={folder}", *options])


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "runs/demo"))
