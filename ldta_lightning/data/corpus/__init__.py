"""From an opened source to its encoded corpus, and the cache that keeps it."""
