"""From a source to batches of counts."""
