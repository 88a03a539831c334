"""What the report says of how the model came about."""

from ldta_lightning.data.batching.inputs import Input
from ldta_lightning.data.corpus.summary import one_line
from ldta_lightning.fitting import diagnostics, themes
from ldta_lightning.model.settings import Settings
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
