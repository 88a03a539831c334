"""The ``ldta`` command: which subcommand to run. It imports nothing heavy until it knows."""

import atexit
import gc
import os
import sys
import warnings
from typing import NamedTuple, NoReturn

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.importing import imported
from ldta_lightning.common.terminal import escape_what_cannot_be_printed, printable
from ldta_lightning.common.urls import without_secrets
from ldta_lightning.inference.kernels import ahead


class _Entry(NamedTuple):
    """``module`` has a function of the command's name. The commands that run a Trainer have none."""

    module: str | None
    summary: str


_SECTIONS = {
    "main commands": {
        "analyze": _Entry("studies", "Do the whole job: from FILE to named topics, a report and a workbook."),
        "revise": _Entry("studies", "Correct the topics or the columns of a FOLDER that analyze wrote."),
        "fit": _Entry(None, "Fit a model to --data.source, and save its checkpoint."),
        "predict": _Entry(None, "Write each document's topic proportions to a CSV, Parquet or Excel file."),
        "classify": _Entry(None, "The commands fit, validate, test and predict, for a classifier."),
    },
    "before a fit": {
        "inspect": _Entry("reading", "Show what a fit would see of --data.source: its columns, language and words."),
        "search": _Entry("reading", "Fit models of several sizes, and suggest a number of topics."),
    },
    "read or change a model": {
        "topics": _Entry("reading", "Print a model's tree, with each node's share and words."),
        "wording": _Entry("reading", "Print the words by which each value of the model's content puts a topic."),
        "report": _Entry("reading", "Write a model's report as one HTML file."),
        "edit": _Entry("reading", "Name, merge or regroup a model's topics."),
        "extend": _Entry("drift", "Add topics for what is new in --data.source."),
    },
    "ask about the documents": {
        "effects": _Entry("questions", "Estimate how the shares of topics differ over time or between groups."),
        "change": _Entry("questions", "Rank the topics by how much they have risen or fallen lately."),
        "outcome": _Entry("questions", "Estimate the mean rating, or other number, of the text about each topic."),
        "novelty": _Entry("drift", "Score how far each document is from all that the model has seen."),
    },
    "check a model": {
        "validate": _Entry(None, "Score a model on the validation split."),
        "test": _Entry(None, "Score a model on the test split, with coherence."),
        "sample": _Entry("coding", "Write a random sample of the documents as a workbook for people to code."),
        "validation": _Entry("coding", "Compare the model with a coded sample, and estimate each theme's share."),
    },
}
_COMMANDS = {name: command for section in _SECTIONS.values() for name, command in section.items()}
_INTERRUPTED = 130  # The exit status that shells give to Ctrl-C.


def _help() -> str:
    lines = [
        "usage: ldta COMMAND [--config FILE] [--data.* ...] [--model.* ...] [--ckpt_path CHECKPOINT]",
        "",
        "Fit, score and read topic models. For example:",
        "  ldta analyze reviews.csv",
        "  ldta fit --data.source news.csv --model.num_topics 20 --model.tree learned",
    ]
    for heading, commands in _SECTIONS.items():
        lines += ["", f"{heading}:"]
        lines += [f"  {name:<10} {command.summary}" for name, command in commands.items()]
    lines += ["", "'ldta COMMAND --help' lists a command's flags."]
    return "\n".join(lines)


def _command_in(args: list[str]) -> str | None:
    """A config may stand before the command, or name the command itself."""
    named = next((argument for argument in args if argument in _COMMANDS), None)
    if named is None and args[0].startswith(("-c", "--config")):
        from ldta_lightning.cli.configs import command_of_configs

        return command_of_configs(args, _COMMANDS)
    if named is None or (named != args[0] and not args[0].startswith("-")):
        raise LDTAError(f"{args[0]!r} is not a command. Choose from: {', '.join(_COMMANDS)}.")
    return named


def _output_in(args: list[str]) -> str:
    for argument, following in zip(args, [*args[1:], ""], strict=True):
        if argument == "--output":
            return following
        if argument.startswith("--output="):
            return argument.removeprefix("--output=")
    return ""


def _fail(message: object) -> NoReturn:
    sys.exit(f"ldta: error: {printable(without_secrets(str(message)))}")


def _prepare_exit() -> None:
    """Spare the second or two that Python would spend on collections as it exits, where that does no harm."""
    if "triton" in sys.modules:
        # Lightning imports Triton where it is installed, and Triton prints every object of its own that is not freed.
        gc.unfreeze()
    else:
        gc.freeze()


def _run(name: str | None, args: list[str]) -> None:
    home = None if name is None else _COMMANDS[name].module
    if name == "predict" and _output_in(args).lower().endswith(".xlsx"):
        home = "studies"

    # A program that calls main has its own imports, and decides for itself how its process runs.
    is_own_process = "torch" not in sys.modules
    if is_own_process:
        atexit.register(_prepare_exit)
        if name in ("analyze", "fit", "search") and not {"-h", "--help", "--print_config"} & set(args):
            ahead.start()
    module = imported(f"ldta_lightning.cli.{home or 'training'}", for_good=is_own_process)
    if home is None:
        module.run(args)
    else:
        from ldta_lightning.cli import parsing

        if name in ("analyze", "revise"):
            args = module.spelled_out(name, args)
        parsing.run(getattr(module, str(name)), args)


def main(args: list[str] | None = None) -> None:
    """Run the command on these arguments, or else on the process's own."""
    if args is None:
        args = sys.argv[1:]
    escape_what_cannot_be_printed()
    warnings.formatwarning = lambda message, *_, **__: f"ldta: warning: {printable(str(message))}\n"  # type: ignore[assignment]
    if args[:1] in ([], ["-h"], ["--help"]):
        print(_help())
        sys.exit(0)
    try:
        _run(_command_in(args), args)
    except BrokenPipeError:
        # The reader has seen enough, as head does. Python would complain again when it flushes at its exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (LDTAError, OSError) as error:
        _fail(error)
    except KeyboardInterrupt:
        print("ldta: interrupted.", file=sys.stderr)
        sys.exit(_INTERRUPTED)
