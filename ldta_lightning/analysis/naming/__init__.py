"""``model.name_topics``: names from the documents' own phrases, or from a language model."""
