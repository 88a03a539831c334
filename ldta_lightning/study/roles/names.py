"""What a column's name suggests."""

import re


def words_of(name: str) -> str:
    """Return a column's name as words in lower case, however they are joined in it."""
    return " ".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def is_named_like(pattern: re.Pattern[str], name: str) -> bool:
    return pattern.fullmatch(words_of(name)) is not None


ID = re.compile(r"(.* )?(id|uuid|key)")
NO_GROUP = re.compile(r"(.* )?(id|split|index)")
TITLE = re.compile(r"(.* )?(title|headline|heading|subject|summary|titel|betreff|titre|objet|título|asunto|titolo)")
REPLY = re.compile(r".*\b(reply|replies|agent|developer|owner|admin)\b.*")
TIME = re.compile(r"(.* )?(year|date|time|timestamp|day|month|week|quarter|decade|period|wave)")
DURATION = re.compile(r".*\b(duration|age|per|minutes|hours|seconds)\b.*|.+ time")
TIME_OF_WRITING = re.compile(
    r".*\b(creat|submi|post|publi|writ|review|comment|respon|record|sent|timestamp).*|date|time"
)
TIME_OF_ANOTHER_EVENT = re.compile(r".*\b(resol|clos|updat|modif|edit|due|order|purchas|ship|deliver|export|repl).*")
START_OF_A_LIFE = re.compile(r".*\b(birth\w*|born|dob|since|join\w*|sign(ed)? ?up|regist\w+|hired?|geburt\w*)\b.*")
RATING = re.compile(
    r"(.* )?(rating|stars?|score|nps|csat|satisfaction|overall|bewertung|sterne|valoración|calificación|puntuación"
    r"|avaliação|valutazione|beoordeling|評価|评分)( .*)?|.*\b(recommend|how satisfied|you rate|empfehlen|recomend).*"
)
OVERALL_RATING = re.compile(r"((overall|review|stars?|rating|score|total|user) ?)+")
CLUSTER = re.compile(
    r"(donor|patient|participant|respondent|individual|mouse|sample|speech|interview|author|user|speaker)"
    r"( ?(id|name))?|subject id"
)
