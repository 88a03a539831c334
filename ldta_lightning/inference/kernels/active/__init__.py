"""CVB0 for a fit with many topics, in which a document works on its active topics alone.

1. ``choosing``: a few cheap iterations over all the topics find the document's *active* ones.
2. ``iterating``: CVB0 runs on those, and on the part of the tree above them. The others together are one fixed term
   in each word's normaliser, its *rest*.
3. ``counting``: the responsibilities are rounded, so that few are above zero. Where the table of counts is small, each
   thread adds them to one of its own. Otherwise they are written down as a short list for each word, and the threads
   then add those up in one table, each for words of its own. For whole counts the two ways give the same sums.
"""
