"""The commands that check a model against people's codes."""

import os
from functools import partial

from ldta_lightning.analysis.coding.sample import write_sample
from ldta_lightning.cli.files import Changes
from ldta_lightning.cli.fitted_data import with_documents
from ldta_lightning.cli.printing import print_validation
from ldta_lightning.cli.questions import answer
from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.terminal import printable
from ldta_lightning.topic_model import TopicModel


def sample(
    settings: Changes,
    data_settings: Changes,
    ckpt_path: str | None = None,
    size: int = 300,
    seed: int = 0,
    output: str = "sample.xlsx",
) -> None:
    """Write a random sample of --data.source, or else of the fit's data, for people to code.

    Args:
        ckpt_path: the model's checkpoint, whose names are the codes.
        size: the number of documents. With the same seed, a larger sample begins with the smaller one.
        seed: of the draw.
        output: the workbook or CSV file to write.
    """
    if not output.lower().endswith((".xlsx", ".csv")):
        raise LDTAError(f"cannot tell what to write to {output}. End its name in .xlsx or .csv.")
    if os.path.exists(os.path.expanduser(output)):
        raise LDTAError(f"{output} exists, and may have people's codes in it. Delete it, or choose another --output.")
    model, documents = with_documents(settings, data_settings, ckpt_path)
    written = write_sample(model, model.open(documents, use_embeddings=False), output, size, seed)
    print(printable(f"Sample: {output}, with {written:,} documents."))
    print("Fill in its column 'code' from the top down.")
    print(printable(f"'ldta validation --coded {output}' then checks the model's own themes against it."))
    print(printable(f"'ldta revise FOLDER --codes {output}' teaches a study the codes, which may be your own."))


def validation(
    settings: Changes,
    data_settings: Changes,
    ckpt_path: str | None = None,
    coded: str | None = None,
    cluster: str | None = None,
    weights: str | None = None,
    level: float = 0.95,
    output: str | None = None,
) -> None:
    """Compare a model with a coded sample of --data.source, or else of the fit's data, and correct its shares.

    Args:
        ckpt_path: the model's checkpoint.
        coded: the file that 'ldta sample' wrote, once it is coded, or a column with the codes.
        cluster: a column that tells which documents belong together.
        weights: a column of sampling weights.
        level: of the intervals.
        output: also write the table to this CSV or Parquet file.
    """
    if coded is None:
        raise LDTAError("validation needs --coded, a coded sample or a column with the codes. See 'ldta sample'.")
    ask = partial(TopicModel.validation_table, coded=coded, cluster=cluster, weights=weights, level=level)
    answer(settings, data_settings, ckpt_path, ask, lambda _, table: print_validation(table), output)
