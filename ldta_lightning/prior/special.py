"""Gamma-family functions by series, without branches.

They take torch tensors and the CPU kernels' vectors alike. The ``*_difference`` functions give f(x + d) − f(x) without
forming the two terms, whose difference would be lost in float32 when x is large or d is small.
"""

from typing import Any, TypeAlias

Numbers: TypeAlias = Any
"""A torch tensor or a kernel's vector. They have the same operators and methods, but no type in common."""

_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730)


def _shift_and_series(x: Numbers) -> tuple[int, tuple[float, ...]]:
    """Return how far to shift x before the asymptotic series is exact to x's precision, and that series' numbers."""
    if x.element_size() == 4:
        return (3, _BERNOULLI[:3])
    return (9, _BERNOULLI)


def polynomial(x: Numbers, coefficients: list[float]) -> Numbers:
    """Return Σ c_i x^i."""
    total = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = total * x + coefficient
    return total


def _digamma_tail(inverse: Numbers, bernoulli: tuple[float, ...]) -> Numbers:
    """Return log y − ψ(y) − 1/(2y), from 1/y."""
    square = inverse * inverse
    return square * polynomial(square, [b / (2 * n) for n, b in enumerate(bernoulli, 1)])


def digamma_parts(x: Numbers) -> tuple[Numbers, Numbers]:
    """Return y and t with ψ(x) = log y − t, so that exp ψ needs no logarithm.

    For 1e-10 < x < 1e9, with one division.
    """
    shift, bernoulli = _shift_and_series(x)
    numerator = 1.0
    denominator = x
    for i in range(1, shift):
        numerator = numerator * (x + i) + denominator
        denominator = denominator * (x + i)
    y = x + shift
    both = 1 / (denominator * y)
    inverse = both * denominator
    return y, 0.5 * inverse + _digamma_tail(inverse, bernoulli) + numerator * y * both


def digamma_difference_and_slope(x: Numbers, d: Numbers) -> tuple[Numbers, Numbers]:
    """Return ψ(x + d) − ψ(x), and ψ'(x + d)."""
    shift, bernoulli = _shift_and_series(x)
    end = x + d
    after = end.reciprocal()
    steps = after / x
    slope = after * after
    for i in range(1, shift):
        after = (end + i).reciprocal()
        steps = steps + after / (x + i)
        slope = slope + after * after
    before = (x + shift).reciprocal()
    after = (end + shift).reciprocal()
    before_squared = before * before
    after_squared = after * after
    # The tails' difference is (before² − after²) times a divided difference of their polynomial.
    coefficients = [b / (2 * n) for n, b in enumerate(bernoulli, 1)]
    partial = coefficients[-1]
    divided = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        partial = partial * before_squared + coefficient
        divided = divided * after_squared + partial
    difference = (d * before).log1p() + d * (steps + before * after * (0.5 + (before + after) * divided))
    return difference, slope + after * (1 + after * (0.5 + after * polynomial(after_squared, list(bernoulli))))


def digamma_difference(x: Numbers, d: Numbers) -> Numbers:
    """Return ψ(x + d) − ψ(x)."""
    return digamma_difference_and_slope(x, d)[0]


def lgamma_difference(x: Numbers, d: Numbers) -> Numbers:
    """Return log Γ(x + d) − log Γ(x), for d ≥ 0."""
    shift, bernoulli = _shift_and_series(x)
    excess = d / x
    for i in range(1, shift):
        excess = excess + (1 + excess) * (d / (x + i))
    coefficients = [b / (2 * n * (2 * n - 1)) for n, b in enumerate(bernoulli, 1)]
    y = x + shift
    before = 1 / y
    after = 1 / (y + d)
    tails = after * polynomial(after * after, coefficients) - before * polynomial(before * before, coefficients)
    return (y - 0.5) * (d * before).log1p() + d * ((y + d).log() - 1) + tails - excess.log1p()
