"""The commands for what is new in another file."""

import numpy as np
import pandas as pd

from ldta_lightning.analysis.documents import excerpt
from ldta_lightning.cli.files import Changes, loaded, write_table
from ldta_lightning.common.errors import LDTAError, check_number
from ldta_lightning.common.terminal import printable
from ldta_lightning.data.data_source import DataSource

_SHOWN_CHARACTERS = 110


def novelty(
    settings: Changes, data: DataSource, ckpt_path: str | None = None, documents: int = 10, output: str | None = None
) -> None:
    """Score how far each document of --data.source is from all that a model has seen.

    Args:
        ckpt_path: the model's checkpoint.
        documents: how many of the newest to print.
        output: write each document's id and score to this CSV or Parquet file, in the source's order.
    """
    check_number("documents", documents, 0, whole=True)
    model = loaded(settings, ckpt_path)
    scores = model.novelty(data).numpy(force=True)
    opened = model.open(data, use_embeddings=False)
    name = opened.pipeline.id_column()
    if name is None:
        ids = range(len(scores))
    else:
        ids = opened.columns.read([name])[name].to_pylist()
    if output:
        table = pd.DataFrame({"novelty": scores})
        if name is not None:
            table.insert(0, "id", ids)
        write_table(table, output)

    newest = dict.fromkeys(np.argsort(-scores, kind="stable")[:documents].tolist(), "")
    newest |= {row: excerpt(content) or "" for row, content in enumerate(opened.contents()) if row in newest}
    print(f"The median score of the {len(scores):,} documents is {np.median(scores):.3g}. These have the highest:")
    for row, text in newest.items():
        print(printable(f"{scores[row]:6.3g}  {name or 'row'} {ids[row]}  {text[:_SHOWN_CHARACTERS]}"))


def extend(
    settings: Changes,
    data: DataSource,
    ckpt_path: str | None = None,
    output: str | None = None,
    num_topics: int | None = None,
) -> None:
    """Write a copy of a model that has further topics, for what is new in --data.source.

    Args:
        ckpt_path: the model's checkpoint.
        output: the checkpoint to write.
        num_topics: how many to add. By default there is one for each new theme, which may be none.
    """
    if output is None:
        raise LDTAError("extend needs --output, the checkpoint to write.")
    model = loaded(settings, ckpt_path)
    extended = model.extend(data, num_topics)
    extended.save(output)
    added = range(model.num_topics, extended.num_topics)
    overview = extended.overview()
    print(f"Topics added: {len(added)}." if added else "No topic is added: no theme of these documents is new.")
    for topic in added:
        print(printable(f"topic {topic}: {overview.label(topic, 8)}"))
    print(printable(f"Checkpoint: {output}"))
