"""What is new to a model: a score for each document, and topics to add for it."""
