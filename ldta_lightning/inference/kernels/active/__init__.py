"""CVB0 for a fit with many topics, in which a document works on its active topics alone.

1. ``choosing``: a few cheap iterations over all the topics find the document's *active* ones.
2. ``iterating``: CVB0 runs on those, and on the part of the tree above them. The others together are one fixed term
   in each word's normaliser, its *rest*.
3. ``counting``: the responsibilities are written down as a short list for each word. Threads then add those up in one
   table, each for words of its own. So there is no table for each thread, and no result depends on their number.
"""
