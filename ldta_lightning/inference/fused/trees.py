# mypy: disable-error-code="no-untyped-def"
"""Sums up and down a tree, for tiles of shape ``(rows, slots)``. See ``layout.py``.

A ``tree`` is the tuple (the layout's table, the number of groups, the number of rounds). A ``prior`` is the tuple of
the concentrations of the topics, of the groups' own branches, of the groups' totals and of the root's total.
"""

import triton
import triton.language as tl

from ldta_lightning.inference.fused.special import lgamma_difference

_ROW_OF_GROUPS = tl.constexpr(1)
_ROW_OF_FIRSTS = tl.constexpr(2)
_ROW_OF_LASTS = tl.constexpr(3)
_ROW_OF_JUMPS = tl.constexpr(4)


@triton.jit
def _gather(values, table, row):
    """Return the values at the slots that a row of the layout names.

    The tile is flattened, so that this goes through shared memory. By rows it would take many registers and shuffles.
    """
    slots = tl.load(table + row * values.shape[1] + tl.arange(0, values.shape[1]))
    places = tl.arange(0, values.shape[0])[:, None] * values.shape[1] + slots[None, :]
    return tl.reshape(tl.gather(tl.ravel(values), tl.ravel(places), 0), values.shape)


@triton.jit
def up(of_topics, tree):
    """Return each group's sum of its topics' values, which must not be negative."""
    table, num_groups, _ = tree
    sums = tl.zeros(of_topics.shape, tl.float32)
    if num_groups > 0:
        cumulative = tl.cumsum(of_topics, 1)
        sums = _gather(cumulative, table, _ROW_OF_LASTS) - _gather(cumulative - of_topics, table, _ROW_OF_FIRSTS)
        sums = tl.where(tl.arange(0, of_topics.shape[1])[None, :] < num_groups, tl.maximum(sums, 0.0), 0.0)
    return sums


@triton.jit
def down(of_groups, tree):
    """Return each topic's sum of the values of the groups above it. Each round doubles the levels that are summed."""
    table, _, rounds = tree
    for done in range(rounds):
        of_groups += _gather(of_groups, table, _ROW_OF_JUMPS + done)
    return _gather(of_groups, table, _ROW_OF_GROUPS)


@triton.jit
def add_counts(prior, counts, tree):
    leaves, branches, totals, root = prior
    under = up(counts, tree)
    return leaves + counts, branches + under, totals + under, root + tl.sum(counts, 1, keep_dims=True)


@triton.jit
def log_normalizer_difference(prior, added, tree):
    """Return log g(prior ⊕ added) − log g(prior), as ``(rows, 1)``."""
    leaves, branches, totals, root = prior
    under = up(added, tree)
    terms = lgamma_difference(leaves, added) + lgamma_difference(branches, under) - lgamma_difference(totals, under)
    return tl.sum(terms, 1, keep_dims=True) - lgamma_difference(root, tl.sum(added, 1, keep_dims=True))
