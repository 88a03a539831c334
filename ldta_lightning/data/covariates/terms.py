"""Terms as users write them. They are parsed, and never evaluated.

party           a column, as what it holds: a category, a number, a date or a vector
s(year)         a smooth curve in a number or a date
c(wave)         a column as a category, whatever it holds
party:s(year)   an interaction, which brings its parts along
`a:b`           a column whose name has such marks in it
"""

import re
from collections.abc import Collection, Iterable, Sequence
from itertools import combinations
from typing import NamedTuple

from ldta_lightning.common.errors import LDTAError, first_few

PLAIN = ""
CURVE = "s"
CATEGORY = "c"
_MOST_FACTORS = 3
_MOST_TERMS = 200
_COLON_OUTSIDE_QUOTES = re.compile(r":(?=[^`]*(?:`[^`]*`[^`]*)*$)")
_WRAPPED = re.compile(r"([sc])\((.*)\)", re.DOTALL)
_LONGEST_TERM = 1000


class Factor(NamedTuple):
    """A column in one form."""

    column: str
    form: str = PLAIN

    def __str__(self) -> str:
        needs_quotes = ":" in self.column or _WRAPPED.fullmatch(self.column) or self.column != self.column.strip()
        name = f"`{self.column}`" if needs_quotes else self.column
        if not self.form:
            return name
        return f"{self.form}({name})"


Term = tuple[Factor, ...]


def spelled(term: Term) -> str:
    return ":".join(map(str, term))


def parse(text: object) -> Term:
    if not isinstance(text, str) or len(text) > _LONGEST_TERM:
        raise LDTAError(f"a term is a column's name, s(column), c(column) or a:b, not {str(text)[:60]!r}.")
    term = tuple(_factor(part.strip(), text) for part in _COLON_OUTSIDE_QUOTES.split(text))
    if len({factor.column for factor in term}) < len(term) or len(term) > _MOST_FACTORS:
        raise LDTAError(f"the interaction {text!r} must be of two or three different columns.")
    return term


def _factor(part: str, whole: str) -> Factor:
    form = PLAIN
    wrapped = _WRAPPED.fullmatch(part)
    if wrapped:
        form = wrapped[1]
        part = wrapped[2].strip()
    if len(part) > 1 and part[0] == part[-1] == "`":
        part = part[1:-1]
    if not part or "`" in part:
        raise LDTAError(f"the term {whole!r} lacks a column's name. Give column, s(column), c(column) or a:b.")
    return Factor(part, form)


def parse_all(texts: object) -> list[Term]:
    """Parse one term, or a list of them."""
    if isinstance(texts, str):
        texts = [texts]
    if not isinstance(texts, Sequence) or len(texts) > _MOST_TERMS:
        raise LDTAError(f"give a list of up to {_MOST_TERMS} terms, such as ['party', 's(year)'].")
    terms = [parse(text) for text in texts]
    for first, second in combinations(terms, 2):
        if set(first) == set(second):
            raise LDTAError(f"the term {spelled(second)!r} is given twice. Leave one out.")
    return terms


def implied(terms: Sequence[Term]) -> list[Term]:
    """Return the parts of the interactions that are not among the terms themselves."""
    known = {frozenset(term) for term in terms}
    parts = []
    for term in terms:
        for part in (part for size in range(1, len(term)) for part in combinations(term, size)):
            if frozenset(part) not in known:
                known.add(frozenset(part))
                parts.append(part)
    return parts


def factors_of(terms: Iterable[Term]) -> list[Factor]:
    return list(dict.fromkeys(factor for term in terms for factor in term))


def columns_of(terms: Iterable[Term]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(factor.column for factor in factors_of(terms)))


def check_present(wanted: Iterable[str], found: Collection[str], available: Collection[str]) -> None:
    for column in wanted:
        if column not in found:
            is_formula = re.search(r"[~+*(]", column)
            advice = "Give it by metadata."
            if is_formula:
                advice = "Terms are never evaluated: give a list of column, s(column), c(column) or a:b."
            raise LDTAError(f"column {column!r} not found; there are: {first_few(available, 40) or 'none'}. {advice}")
