"""The ``ldta`` command: which subcommand to run. It imports nothing heavy until it knows."""

import atexit
import gc
import os
import sys
import warnings
from typing import NoReturn

from ldta_lightning.common.errors import LDTAError
from ldta_lightning.common.importing import imported
from ldta_lightning.common.terminal import escape_what_cannot_be_printed, printable
from ldta_lightning.common.urls import without_secrets
from ldta_lightning.inference.kernels import ahead

_COMMANDS = {
    "analyze": "Do the whole job: from FILE to named topics, a report and a workbook.",
    "revise": "Correct the topics or the columns of a FOLDER that analyze wrote.",
    "inspect": "Show what a fit would see of --data.source: its columns, language and words.",
    "search": "Fit models of several sizes, and suggest a number of topics.",
    "fit": "Fit a model to --data.source, and save its checkpoint.",
    "topics": "Print a model's tree, with each node's share and words.",
    "effects": "Estimate how the shares of topics differ over time or between groups.",
    "change": "Rank the topics by how much they have risen or fallen lately.",
    "outcome": "Estimate the mean rating, or other number, of the text about each topic.",
    "wording": "Print the words by which each value of the model's content puts a topic.",
    "sample": "Write a random sample of the documents as a workbook for people to code.",
    "validation": "Compare the model with a coded sample, and estimate each theme's true share.",
    "novelty": "Score how far each document is from all that the model has seen.",
    "extend": "Add topics for what is new in --data.source.",
    "report": "Write a model's report as one HTML file.",
    "edit": "Name, merge or regroup a model's topics.",
    "predict": "Write each document's topic proportions to a CSV, Parquet or Excel file.",
    "validate": "Score a model on the validation split.",
    "test": "Score a model on the test split, with coherence.",
    "classify": "The commands fit, validate, test and predict, for a classifier on topic features.",
}
_WITHOUT_A_TRAINER = {
    **dict.fromkeys(["analyze", "revise"], "ldta_lightning.cli.studies"),
    **dict.fromkeys(["inspect", "search", "topics", "wording", "report", "edit"], "ldta_lightning.cli.reading"),
    **dict.fromkeys(["effects", "change", "outcome"], "ldta_lightning.cli.questions"),
    **dict.fromkeys(["sample", "validation"], "ldta_lightning.cli.coding"),
    **dict.fromkeys(["novelty", "extend"], "ldta_lightning.cli.news"),
}
"""Each of these is the function of its name in a module."""
_INTERRUPTED = 130  # The exit status that shells give to Ctrl-C.


def _help() -> str:
    lines = [f"  {name:<10} {text}" for name, text in _COMMANDS.items()]
    example = "ldta analyze reviews.csv\n  ldta fit --data.source news.csv --model.num_topics 20 --model.tree learned"
    return "\n".join(
        [
            "usage: ldta COMMAND [--config FILE] [--data.* ...] [--model.* ...] [--ckpt_path CHECKPOINT]",
            "\nFit, score and read topic models.\n\ncommands:",
            *lines,
            f"\nFor example:\n  {example}\n\n'ldta COMMAND --help' lists a command's flags.",
        ]
    )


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
    parts = [
        part for argument in args for part in (argument.split("=", 1) if argument.startswith("--") else [argument])
    ]
    if "--output" not in parts:
        return ""
    return [*parts, ""][parts.index("--output") + 1]


def _fail(message: object) -> NoReturn:
    sys.exit(f"ldta: error: {printable(without_secrets(str(message)))}")


def _run(name: str | None, args: list[str]) -> None:
    home = _WITHOUT_A_TRAINER.get(str(name))
    if name == "predict" and _output_in(args).lower().endswith(".xlsx"):
        home = "ldta_lightning.cli.studies"
    # A program that calls main has its own imports, and decides for itself how its process runs.
    is_own_process = "torch" not in sys.modules
    if is_own_process:
        atexit.register(gc.freeze)  # Python would otherwise spend a second or two on collections as it exits.
        if name in ("analyze", "fit", "search") and not {"-h", "--help", "--print_config"} & set(args):
            ahead.start()
    module = imported(home or "ldta_lightning.cli.training", for_good=is_own_process)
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
