"""CVB0 for a fit with many topics, in which a document works on its active topics alone.

1. ``choosing``: a few cheap iterations over all the topics find the document's *active* ones.
2. ``iterating``: CVB0 runs on those, and on the part of the tree above them. The others together are one fixed term
   in each word's normaliser, its *rest*.
3. ``counting``: the responsibilities are rounded, so that few are above zero. A small table of counts is copied for each
   thread, which adds to its own. For a large one they are written down as a short list for each word, and threads then
   add those up in the one table, each for words of its own.
"""
