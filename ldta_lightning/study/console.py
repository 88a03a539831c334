"""What ``analyze`` and ``ldta revise`` print."""

import sys
import textwrap
from pathlib import Path

from ldta_lightning.analysis.coding.sample import SHEET_TO_CODE
from ldta_lightning.common.errors import first_few
from ldta_lightning.common.terminal import printable
from ldta_lightning.study.coding.coding import LISTED
from ldta_lightning.study.folder import FILES, MODEL, REPORT, STUDY, WORKBOOK
from ldta_lightning.study.results import Results
from ldta_lightning.study.roles.record import Roles

_WIDTH = 116
_MARGIN = 11
_OF_THE_REPORT = {
    "masked": (
        f"{REPORT} has the texts, with e-mail addresses, phone numbers and long numbers masked. Masking does not find "
        "people's names."
    ),
    "all": f"{REPORT} has the texts as they are, with any names, addresses and numbers.",
    "none": f"{REPORT} has no text, though its topics' words may include people's names.",
}


def say(text: str, first: str = "", others: str = "", width: int = _WIDTH) -> None:
    """A character that the console lacks is spelled out, and plain quotation marks stand in for curly ones."""
    lines = textwrap.fill(
        printable(text), width, initial_indent=first, subsequent_indent=others, break_long_words=False
    )
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    plain = lines.translate({ord("“"): '"', ord("”"): '"'})
    print(plain.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def say_under(subject: str, text: str) -> None:
    say(text, subject.ljust(_MARGIN), " " * _MARGIN)


def tell_choice(subject: str, choice: str, setting: str) -> None:
    """Print what was chosen, with the flag that changes it."""
    say_under(subject, f"{choice}  [--{setting}]")


def tell_roles(roles: Roles) -> None:
    for role in ("time", "rating", "groups", "cluster"):
        tell_choice(role.capitalize(), ", ".join(map(repr, roles.all_of(role))) or "none", role)
    for number, sentence in enumerate(roles.left_out_sentences()):
        say_under("" if number else "Left out", sentence)


def tell_screening(sentences: list[str]) -> None:
    if sentences:
        say_under("Rows", " ".join(sentences) + "  [--where, --skip_stock_replies, --strip_boilerplate]")


def tell_set_aside(results: Results) -> None:
    if results.set_aside:
        names = [f"“{results.model.tree.name(topic)}”" for topic in results.set_aside]
        say_under("Set aside", f"{', '.join(names)}. They stay in the workbook, but no finding speaks of them.")


def tell_codes(results: Results) -> None:
    coding = results.coding
    if coding is None:
        return
    coded = int(coding.is_coded.sum())
    unit = coding.cases.unit
    message = (
        f"{len(coding.names):,}. People coded {coded:,} of the {len(coding.cases):,} {unit}; the rest are predicted."
    )
    if (coding.status == LISTED).any():
        message += f" Those most worth coding next are in the workbook's sheet {SHEET_TO_CODE!r}."
    tell_choice("Codes", message, "codes")


def tell_findings(results: Results, place: Path) -> None:
    print()
    for finding in results.findings:
        say(results.sentence_of(finding), first="- ", others="  ")
        if finding.caveat:
            say(f"Caveat: {results.spelled_out(finding.caveat)}", first="  ", others="  ")
    print()
    say(f"Wrote {place}: {first_few([name for name in FILES if (place / name).exists()])}", width=10_000)
    if results.documents.texts is not None:
        say(_contents(results))


def _contents(results: Results) -> str:
    """Say what a reader of the folder can learn of the people behind the documents."""
    sentences = [
        f"Before you hand it on: {WORKBOOK} and {STUDY} hold every row in full.",
        _OF_THE_REPORT[results.quotes],
    ]
    if results.coding is not None:
        sentences.append(f"{MODEL} holds the vocabulary and the coded texts.")
    return " ".join(sentences) + "  [--quotes]"
