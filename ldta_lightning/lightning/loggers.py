"""Showing text in the loggers that take it. Lightning's interface for loggers has only numbers."""

import html
from collections.abc import Callable, Iterable
from typing import Any

from ldta_lightning.common.errors import warn


def log_text(loggers: Iterable[Any], name: str, make_text: Callable[[], str], step: int) -> None:
    """The text is made only if a logger takes it. One that fails must not cost the fit."""
    for logger in loggers:
        try:
            _log(logger, name, make_text, step)
        except Exception as error:  # Each service's client has errors of its own.
            warn(f"{type(logger).__name__} could not log the {name}: {error!r:.200}")


def _log(logger: Any, name: str, make_text: Callable[[], str], step: int) -> None:
    experiment: Any = getattr(logger, "experiment", None)
    if hasattr(experiment, "add_text"):  # TensorBoard reads Markdown, in which HTML would be live.
        experiment.add_text(name, f"<pre>{html.escape(make_text())}</pre>", step)
    elif hasattr(logger, "log_text"):  # Weights & Biases
        logger.log_text(key=name, columns=[name], data=[[line] for line in make_text().splitlines()], step=step)
    elif hasattr(experiment, "log_text") and hasattr(logger, "run_id"):  # MLflow
        experiment.log_text(logger.run_id, make_text(), f"{name}.txt")
    elif hasattr(experiment, "log_text"):  # Comet
        experiment.log_text(make_text(), step=step)
