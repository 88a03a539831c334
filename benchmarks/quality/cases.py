"""The rows of the quality table."""

from typing import NamedTuple


class Case(NamedTuple):
    corpus: str
    num_topics: int

    def __str__(self) -> str:
        return f"{self.corpus}, K={self.num_topics}"


SIZES = {
    "stackoverflow": (20, 100),
    "airline_tweets": (10, 100),
    "ag_news": (4, 100),
    "chinese_headlines": (10, 100),
    "gadarian": (3, 20),
    "german_news": (9, 50),
    "reuters": (20, 100),
    "arxiv_fields": (24, 300),
    "poliblog": (20, 100),
    "20newsgroups": (20, 100),
    "nips": (20, 100),
    "arxiv_20k": (15, 100),
    "pbmc_third": (10, 30),
    "pbmc_facs_third": (10, 30),
}
"""A small and a large K. The peers' time sets the cuts: 20,000 of the 120,000 abstracts, and every third cell."""
SHORT_TEXTS = ("stackoverflow", "airline_tweets", "ag_news", "chinese_headlines", "gadarian")

ALL = [Case(corpus, size) for corpus, sizes in SIZES.items() for size in sizes]
QUICK = [case for case in ALL if case.corpus in (*SHORT_TEXTS, "german_news")] + [
    Case("reuters", 20),
    Case("arxiv_fields", 24),
    Case("20newsgroups", 20),
    Case("pbmc_third", 10),
]
