"""Text that was garbled before it reached its file: UTF-8 that a program read in a legacy code page."""

import re
from collections.abc import Sequence

from ldta_lightning.common.errors import first_few, warn

_CONTINUATION = "\x80-\xbf€‚ƒ„…†‡ˆ‰Š‹ŒŽ‘’“”•–—˜™š›œžŸ"
_SUSPECT = re.compile(
    f"[\xc2-\xf4Ă‚√вРС](?:(?<=[\xc2-\xf4Ă])[{_CONTINUATION}]|(?<=Ã)\\s|(?<=‚)Ä|(?<=√)[^\\x00-\\x7f]|(?<=в)Ђ"
    "|(?<=[РС])[°-»ЂЃ‚„…†‡‰ЉЊЌЋЏђљњќћџѓєѕіїј])"
)
"""A lead byte and a continuation byte, as cp1252, cp1250, Mac Roman or cp1251 show them. A pattern that
begins with one set of characters is searched for several times faster than a list of alternatives."""
_LOST_LETTER = re.compile(r"\w{1,20}(?:\ufffd|ï¿½){1,3}\w{1,20}")
_NOTICEABLE = 0.01
"""The share of the documents from which garbled text draws a warning."""


def mended(text: str) -> str:
    """Return the text as it was written. ftfy decides; the pattern only spares it the texts that are plainly sound."""
    if not _SUSPECT.search(text):
        return text
    import ftfy

    return ftfy.fix_encoding(text)


def warn_if_garbled(texts: Sequence[str], will_be_mended: bool) -> None:
    """Name the garbled words of a sample that would otherwise be counted as they stand."""
    least = _NOTICEABLE * len(texts)
    texts = [text for text in texts if not text.isascii()]
    damaged = [text for text in texts if "\ufffd" in text or "ï¿½" in text]
    lost = [match[0] for text in damaged if (match := _LOST_LETTER.search(text))]
    if len(lost) > least:
        warn(
            f"letters were lost to a wrong encoding before this text was saved, as in {first_few(set(lost), 3)}. "
            "Such words are cut in two. Export the text again as UTF-8."
        )
    if will_be_mended:
        garbled = []
    else:
        garbled = [text for text in texts if mended(text) != text]
    if len(garbled) > least:
        example = next((word for word in garbled[0].split() if _SUSPECT.search(word)), garbled[0])
        warn(
            f"the text was garbled by a wrong encoding before it was saved, as in {example[:60]!r}. "
            "It is mended only under clean=True with no tokenizer."
        )
