"""Trees, the Dirichlet-tree distribution, and fitting both."""
