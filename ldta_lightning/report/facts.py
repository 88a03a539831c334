"""What the report says of how the model came about."""

from ldta_lightning.common.errors import first_few, number_of
from ldta_lightning.fitting import diagnostics, themes
from ldta_lightning.model.settings import Settings
from ldta_lightning.report.quoting import Quoting
from ldta_lightning.study.results import Results
from ldta_lightning.study.roles.record import Roles
from ldta_lightning.topic_model import TopicModel


def facts(model: TopicModel, results: Results | None, quoting: Quoting) -> dict[str, str]:
    """Return the facts by heading."""
    record = model.record
    by_heading = {}
    if record.source:
        by_heading["Fitted to"] = quoting.without_examples(record.source)
    if results is not None and results.documents.provenance.summary not in ("", record.source):
        by_heading["Shown here"] = results.documents.provenance.summary
    if results is not None:
        by_heading["Columns"] = _roles(results.roles)
    if results is not None and results.documents.texts is not None and quoting.is_masked:
        by_heading["Masking"] = (
            "E-mail addresses, phone numbers and other long numbers are masked. People's names are not."
        )
    if model.vectorizer.analyzer.stop_words or model.vectorizer.analyzer.clean or model.vectorizer.text_columns:
        by_heading["Words"] = _cutting(model)
    epochs = len(record.objectives)
    by_heading["Fit"] = "The model was made from parameters."
    if epochs:
        by_heading["Fit"] = (
            f"{number_of(epochs, 'epoch')} by {model.settings.inference}, over {record.documents:,} documents."
        )
    defaults = Settings().plain()
    settings = model.settings.plain()
    changed = {name: value for name, value in settings.items() if value != defaults[name] or name == "num_topics"}
    shown = {
        name: "given" if isinstance(value, list | dict) and name != "covariates" else value
        for name, value in changed.items()
    }
    by_heading["Settings"] = (
        ", ".join(f"{name}: {value}" for name, value in shown.items()) + ". The others are the defaults."
    )
    return by_heading


def sizes(model: TopicModel, results: Results | None) -> list[tuple[str, str]]:
    """Return the figures under the title, each with what it counts."""
    topics = f"{model.num_topics:,}", "topic" if model.num_topics == 1 else "topics"
    if results is None:
        return [topics, (f"{len(model.vectorizer.words):,}", "words")]
    provenance = results.documents.provenance
    documents = f"{provenance.total:,}", provenance.unit
    return [documents, topics, *(figure for section in results.sections for figure in section.figures)]


def _roles(roles: Roles) -> str:
    sentences = []
    for role in ("time", "rating", "groups", "cluster"):
        columns = first_few(list(map(repr, roles.all_of(role)))) or "none"
        sentences.append(f"{role.capitalize()}: {columns}, since {roles.reasons.get(role, 'it was stored so')}.")
    return " ".join(sentences)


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
    applied = [step for step, holds in steps.items() if holds]
    return "; ".join([f"{len(model.vectorizer.words):,} in the vocabulary", *applied]) + "."


def warnings_of_fit(model: TopicModel) -> list[str]:
    """Return the warnings that the fit recorded, and those that its topics show by themselves."""
    warnings = [
        *model.record.warnings,
        model.record.ending,
        *diagnostics.problems_of_topics(model),
        themes.drift_warning(model),
    ]
    return [text for text in warnings if text]
