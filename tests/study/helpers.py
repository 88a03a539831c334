import warnings
import zlib
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path
from types import SimpleNamespace

import pandas as pd

from ldta_lightning import Study, analyze

FILES = ["config.yaml", "model.ckpt", "report.html", "study.zip", "topics.xlsx"]


def study_of(source, output="out", **settings):
    """Analyze with four topics and from words alone, unless the settings say otherwise. Return all that a user sees."""
    defaults = {"overwrite": True}
    if "embeddings" not in settings:
        defaults["embedding_model"] = False
    if not {"model", "themes"} & set(settings):
        defaults["num_topics"] = 4
    with warnings.catch_warnings(record=True) as caught, redirect_stdout(StringIO()) as printed:
        warnings.simplefilter("always")
        analyze(source, output, **defaults | settings)
    study = Study.load(output)
    return SimpleNamespace(
        study=study,
        model=study.model,
        roles=study.roles,
        rows=study.documents,
        findings=" ".join(study.findings["finding"]),
        said=" ".join(printed.getvalue().split()),
        warned=" ".join(str(each.message) for each in caught if issubclass(each.category, UserWarning)),
    )


def sheet(name, folder="out"):
    return pd.read_excel(Path(folder, "topics.xlsx"), name)


def checksums(folder):
    """Return those of all the files in a folder, also the hidden ones."""
    return {str(file): zlib.crc32(file.read_bytes()) for file in Path(folder).rglob("*") if file.is_file()}


def subjects_of(texts):
    """Return the subject of each of the reviews."""
    return texts.str.split().str[1:3].str.join(" ")
