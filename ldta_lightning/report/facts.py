"""What the report says of how the model came about."""

from ldta_lightning.common.errors import some
from ldta_lightning.data.batching.inputs import Input
from ldta_lightning.data.corpus.summary import one_line
from ldta_lightning.fitting import diagnostics, themes
from ldta_lightning.model.settings import Settings
from ldta_lightning.report.columns import Columns
from ldta_lightning.report.evidence import Evidence
from ldta_lightning.report.findings import when
from ldta_lightning.topic_model import TopicModel


def facts(model: TopicModel, documents: Input | None) -> dict[str, str]:
    """Return the facts by heading."""
    record, found = model.record, {}
    if record.source:
        found["Fitted to"] = record.source
    if documents is not None and documents.is_data_module:
        line = one_line(documents.pipeline, with_folders=False)
        line += f" {documents.columns.added.summary}" if documents.columns.added else ""
        found |= {} if line == record.source else {"Shown here": line}
    if model.vectorizer.analyzer.stop_words or model.vectorizer.analyzer.clean or model.vectorizer.text_columns:
        found["Words"] = _cutting(model)
    epochs = len(record.objectives)
    found["Fit"] = "The model was made from parameters."
    if epochs:
        found["Fit"] = (
            f"{epochs:,} epoch{'s' * (epochs > 1)} by {model.settings.inference}, over {record.documents:,} documents."
        )
    defaults, own = Settings().plain(), model.settings.plain()
    changed = {name: value for name, value in own.items() if value != defaults[name] or name == "num_topics"}
    shown = {
        name: "given" if isinstance(value, list | dict) and name != "covariates" else value
        for name, value in changed.items()
    }
    found["Settings"] = (
        ", ".join(f"{name}: {value}" for name, value in shown.items()) + ". The others are the defaults."
    )
    return found


def sizes(model: TopicModel, documents: Input | None, evidence: Evidence | None) -> list[tuple[str, str]]:
    """Return the figures under the title, each with what it counts."""
    found = [(f"{model.num_topics:,}", "topic" + "s" * (model.num_topics > 1))]
    if documents is None or evidence is None:
        return [*found, (f"{len(model.vectorizer.words):,}", "words")]
    found.insert(0, (f"{evidence.read:,}", "passages" if documents.cluster else "documents"))
    if evidence.trend is not None:
        values = evidence.trend["value"]
        first, last = (when(value, values.max() - values.min()) for value in (values.min(), values.max()))
        found.append((f"{first} to {last}", str(evidence.columns.time)))
    if evidence.ratings is not None:
        found.append((f"{evidence.ratings.attrs['overall']:.3g}", f"mean {evidence.columns.rating}"))
    return found


def left_out(columns: Columns) -> list[str]:
    """Return a sentence for each reason, with the columns that it applies to."""
    by_reason: dict[str, list[str]] = {}
    for name, reason in columns.left_out.items():
        by_reason.setdefault(reason, []).append(repr(name))
    return [f"{some(names, 6)}: {'it' if len(names) == 1 else 'each'} {reason}." for reason, names in by_reason.items()]


def _cutting(model: TopicModel) -> str:
    analyzer = model.vectorizer.analyzer
    steps = {
        "cut by a tokenizer of the user's": analyzer.tokenizer is not None,
        "markup and links dropped": analyzer.clean and analyzer.tokenizer is None,
        "in lower case": analyzer.lowercase,
        "numbers dropped": not analyzer.keep_numbers,
        f"at least {analyzer.min_length} letters long": analyzer.min_length > 1,
        f"{len(analyzer.all_stop_words):,} stop words left out": bool(analyzer.all_stop_words),
        "reduced to lemmas": bool(analyzer.lemmas),
        f"{len(analyzer.bigrams):,} pairs joined": bool(analyzer.bigrams),
    }
    return (
        "; ".join(
            [f"{len(model.vectorizer.words):,} in the vocabulary", *(step for step, holds in steps.items() if holds)]
        )
        + "."
    )


def warnings_of_fit(model: TopicModel) -> list[str]:
    """Return the warnings that the fit recorded, and those that its topics show by themselves."""
    found = [
        *model.record.warnings,
        model.record.ending,
        *diagnostics.problems_of_topics(model),
        themes.drift_warning(model),
    ]
    return [text for text in found if text]
