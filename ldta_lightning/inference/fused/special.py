# mypy: disable-error-code="no-untyped-def"
"""The series of ``prior/special.py`` in float32, for Triton. Its interpreter has no library of such functions."""

import triton
import triton.language as tl


@triton.jit
def log1p(x):
    """The quotient undoes the rounding of 1 + x."""
    total = 1 + x
    is_tiny = total == 1
    return tl.where(is_tiny, x, tl.log(total) * x / tl.where(is_tiny, 1.0, total - 1))


@triton.jit
def expm1(x):
    """It is for x ≤ 0."""
    series = x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x / 120))))
    return tl.where(x > -0.1, series, tl.exp(x) - 1)


@triton.jit
def digamma(x):
    shifted = x + 3
    inverse = 1 / shifted
    square = inverse * inverse
    tail = square * (1 / 12 + square * (-1 / 120 + square / 252))
    return tl.log(shifted) - inverse / 2 - tail - 1 / x - 1 / (x + 1) - 1 / (x + 2)


@triton.jit
def digamma_difference(x, d):
    """Return ψ(x + d) − ψ(x)."""
    end = x + d
    steps = 1 / (x * end) + 1 / ((x + 1) * (end + 1)) + 1 / ((x + 2) * (end + 2))
    before = 1 / (x + 3)
    after = 1 / (end + 3)
    first = before * before
    second = after * after
    divided = 1 / 12 - (first + second) / 120 + (first * first + first * second + second * second) / 252
    return log1p(d * before) + d * (steps + before * after * (0.5 + (before + after) * divided))


@triton.jit
def _stirling_tail(inverse):
    square = inverse * inverse
    return inverse * (1 / 12 + square * (-1 / 360 + square / 1260))


@triton.jit
def lgamma_difference(x, d):
    """Return log Γ(x + d) − log Γ(x), for d ≥ 0."""
    excess = d / x
    excess += (1 + excess) * (d / (x + 1))
    excess += (1 + excess) * (d / (x + 2))
    shifted = x + 3
    tails = _stirling_tail(1 / (shifted + d)) - _stirling_tail(1 / shifted)
    return (shifted - 0.5) * log1p(d / shifted) + d * (tl.log(shifted + d) - 1) + tails - log1p(excess)


@triton.jit
def zero_inflated_digamma(prior, mean, presence):
    """See ``inference/sites.py``."""
    presence += 1e-12
    return presence * digamma_difference(prior, mean / presence)
