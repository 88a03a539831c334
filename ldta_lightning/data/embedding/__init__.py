"""Sentence embeddings: the encoders, and the landmarks at which a text's vectors are counted."""
