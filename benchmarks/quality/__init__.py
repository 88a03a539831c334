"""How good the default fit is, on every corpus, beside the peers."""
