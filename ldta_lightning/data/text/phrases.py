"""Finding keywords of several words in a document."""

from collections.abc import Iterable, Sequence

WILDCARD = "*"


class Phrases:
    """Some phrases, each given with spaces between its words. A last word may end in ``*``."""

    def __init__(self, phrases: Iterable[str]) -> None:
        self._by_first_word: dict[str, list[list[str]]] = {}
        for phrase in sorted(phrases):
            self._by_first_word.setdefault(phrase.split(" ")[0], []).append(phrase.split(" "))

    def find(self, words: Sequence[str]) -> list[str]:
        """Return each occurrence as one word, with underscores in the place of the spaces."""
        found = []
        for place, word in enumerate(words) if self._by_first_word.keys() & words else ():
            for *first, last in self._by_first_word.get(word, ()):
                *before, ending = words[place : place + len(first) + 1]
                if before == first and (ending.startswith(last[:-1]) if last.endswith(WILDCARD) else ending == last):
                    found.append("_".join([*first, last]))
        return found
