"""Which code page some bytes are in, where they make it clear."""

import re

_CODE_PAGES = [*(f"cp{number}" for number in range(1250, 1259)), "cp874", "cp932", "gb18030", "cp949", "cp950"]
_WESTERN = set("àáâãäåæçèéêëíîïñòóôõöøùúûüßœìÀÁÂÃÄÅÆÇÈÉÊÍÎÑÓÔÕÖØÚÜŒ")
_RIVALS = [
    ("cp1250", "áéíóöőúüű", "á"),  # Hungarian
    ("cp1250", "áäčďéěíňóôřšťúůýž", "áí"),  # Czech and Slovak
    ("cp1250", "čćđšž", "ćšž"),  # Croatian and Slovene
    ("cp1250", "ăâîşţ", "îş"),  # Romanian
    ("cp1250", "ąćęłńóśźż", "ćń"),  # Polish
    ("cp1257", "āčēģīķļņšūž", "āš"),  # Latvian
    ("cp1257", "ąčęėįšųūž", "ėųš"),  # Lithuanian
]
"""Text in these languages can pass for Western. Each has its code page, its letters, and those of which a text has
one."""
_CLEAR_LEAD = 0.1


def guess_code_page(block: bytes) -> str | None:
    """Return the code page, or None where the bytes have more than one plausible reading."""
    as_utf8 = block.decode("utf-8", "replace")
    broken = as_utf8.count("\ufffd")
    if b"\0" in block or len(as_utf8) - len(as_utf8.encode("ascii", "ignore")) >= 2 * broken:
        return None  # Binary, or UTF-8 with a damaged spot.
    sample = b"\n".join(line for line in block.splitlines() if not line.isascii())[:100_000]
    if _looks_western(sample):
        if _has_rival(sample):
            return None
        return "cp1252"

    from charset_normalizer import from_bytes

    matches = sorted(from_bytes(sample, cp_isolation=_CODE_PAGES), key=lambda match: match.chaos - match.coherence)
    scores = [match.coherence - match.chaos for match in matches] + [0.0, 0.0]
    if matches and scores[0] - scores[1] > _CLEAR_LEAD:
        return matches[0].encoding
    return None


def _letters(text: str) -> list[str]:
    return [character for character in text if character > "\x7f" and character.isalpha() and character not in "ºªµ"]


def _looks_western(sample: bytes) -> bool:
    """In Western text, whatever stands inside a word is a usual letter or a quote mark, and most letters are plain."""
    text = sample.decode("cp1252", "replace")
    inside = {c for a, c, b in zip(text, text[1:], text[2:], strict=False) if c > "\x7f" and (a + b).isalpha()}
    letters = _letters(text)
    if not inside <= _WESTERN | set("’‘´–—…\xa0\xad·") or not set(letters) <= _WESTERN or "\ufffd" in text:
        return False
    return not re.search(rb"[\x80-\xff]{4}", sample) and len(letters) < 0.3 * sum(map(str.isalpha, text)) + 1


def _has_rival(sample: bytes) -> bool:
    western = _letters(sample.decode("cp1252").lower())
    for code_page, alphabet, usual in _RIVALS:
        letters = _letters(sample.decode(code_page, "replace").lower())
        if letters != western and set(letters) <= set(alphabet) and set(letters) & set(usual):
            return True
    return False
