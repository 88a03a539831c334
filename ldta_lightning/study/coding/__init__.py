"""Teaching a study: people's codes for some rows, the codebook that is learned from them, and corrected estimates."""
