"""From the columns beside a corpus to the rows of a regression: terms, their bases, and the design."""
