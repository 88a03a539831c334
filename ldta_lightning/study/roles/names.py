"""What a column's name suggests."""

import re


def words_of(name: str) -> str:
    """Return a column's name as words in lower case, however they are joined in it."""
    return " ".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def is_named_like(pattern: re.Pattern[str], name: str) -> bool:
    return pattern.fullmatch(words_of(name)) is not None


ID = re.compile(r"(.* )?(id|uuid|key)")
NO_GROUP = re.compile(r"(.* )?(id|split|index)")
TITLE = re.compile(r"(.* )?(title|headline|subject)")
REPLY = re.compile(r".*\b(reply|replies|agent|developer|owner|admin)\b.*")
TIME = re.compile(r"(.* )?(year|date|time|timestamp|day|month|week|quarter|decade|period|wave)")
RATING = re.compile(r"(.* )?(rating|stars?|score|nps|csat|satisfaction|overall)( .*)?")
OVERALL_RATING = re.compile(r"((overall|review|stars?|rating|score|total|user) ?)+")
CLUSTER = re.compile(
    r"(donor|patient|participant|respondent|individual|mouse|sample|speech|interview|author|user|speaker)"
    r"( ?(id|name))?|subject id"
)
