"""What the pickles and saved configs of format 1 need, to open.

They hold our classes' attributes as they then were. Those of later formats hold the versioned state that checkpoints
do.
"""

from ldta_lightning.model.io import files, migrations
from ldta_lightning.model.io.plain import Stored

_SETTINGS = (
    *("inference", "seed", "backend", "warmup_epochs", "tol", "max_inner_iter", "inner_tol", "learn_prior"),
    *("topic_smoothing", "online", "restarts"),
)


class Parameters:
    """Takes an old one's attributes."""


class Progress:
    """Takes an old one's attributes."""


class Settings(tuple[object, ...]):
    """Takes an old one's values, which begin with ``_SETTINGS``."""

    def __new__(cls, *values: object) -> "Settings":
        return super().__new__(cls, values)


def tree_of_config(value: object) -> object:
    """A config could name ``Tree`` by class_path, with the spec as its argument.

    Return that spec, or else the value.
    """
    names = ("ldta_lightning.Tree", "ldta_lightning.prior.tree.Tree")
    if isinstance(value, dict) and value.get("class_path") in names:
        return value.get("init_args", {}).get("spec")
    return value


def module(old: Stored) -> Stored:
    """Return the attributes of an ``LDTAModule``, as it pickles them today."""
    new = {name: value for name, value in old.items() if name not in ("_em", "_resumed", "_ended_epoch", "_scoring")}
    vectorizer = new.pop("_vectorizer")
    settings = {name: old["_hparams"][name] for name in ("num_topics", "tree") if name in old["_hparams"]}
    settings |= dict(zip(_SETTINGS, new.pop("_settings"), strict=False))
    extra = {"vectorizer": vectorizer and vectorizer.state(), "progress": vars(new.pop("_progress"))}
    return _with_state(new, settings, {"extra": extra, "tokenizer": vectorizer and vectorizer.analyzer.tokenizer})


def features(old: Stored) -> Stored:
    """Return the attributes of a ``TopicFeatures``, as it pickles them today."""
    new = dict(old)
    vectorizer = new.pop("vectorizer")
    method = new.pop("method")
    settings = {name: value for name, value in new.pop("settings").items() if name in ("tree", *_SETTINGS)}
    settings |= {"inference": method.inference, "max_inner_iter": method.max_iter, "inner_tol": method.tol}
    return _with_state(new, settings, {"vectorizer": vectorizer.state(), "tokenizer": vectorizer.analyzer.tokenizer})


def estimator(old: Stored) -> Stored:
    """Return the attributes of an ``LDTA``, as it pickles them today."""
    new: Stored = {"doc_topic_prior": None} | old
    if "model_" in new:
        new["_model"] = new.pop("model_").pickled()
    return new


def _with_state(attributes: Stored, settings: Stored, more: Stored) -> Stored:
    modules = dict(attributes["_modules"])
    old = vars(modules.pop("core"))
    tree = old["tree"]
    buffers = old["_buffers"]
    table = buffers["word_topics"]
    core = {
        "word_topics": table[:, : tree.num_topics] if len(table) else table.reshape(0, tree.num_topics),
        "masses": buffers["masses"][: tree.num_topics],
        "concentration": buffers["concentration"],
        "parents": buffers["parents"] + tree.num_topics,
        "names": tree.names,
    }
    settings = migrations.settings_of_format_1(settings | {"num_topics": tree.num_topics}, tree)
    state = {"format": files.FORMAT, "settings": settings, "core": core}
    return attributes | {"_modules": modules, files.KEY: state | more}
