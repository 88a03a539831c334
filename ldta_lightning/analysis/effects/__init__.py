"""How the shares of topics differ with a term: the estimate, its intervals, and their table."""
