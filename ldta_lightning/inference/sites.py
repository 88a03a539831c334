"""Rules for EP's and CVB0's sites that both back ends follow."""

from ldta_lightning.prior.special import Numbers, digamma_difference

MAX_NEWTON_STEPS = 20
MIN_STEP = 1 / 8
CYCLE = 12
"""A document's step is halved, down to ``MIN_STEP``, when its counts swing back by over half of their last move, or
circle: over ``CYCLE`` iterations they get less than half as far as they have travelled."""
ALMOST_SURE = 1 - 1e-6
"""The largest probability whose complement's logarithm is taken."""
TINY = 1e-36
"""The floor of a sum that is divided by."""
SMALLEST_MASS = 1e-30
"""The floor of a node's mean mass, which would underflow deep in a tree."""


def newton_tolerance(like: Numbers) -> float:
    """Return the relative step after which Newton's method stops; the error left is about its square."""
    if like.element_size() == 4:
        return 3e-3
    return 1e-5


def site_floor(like: Numbers) -> float:
    """Return the weight of the responsibilities in a site: it settles a word whose matched site is zero everywhere."""
    if like.element_size() == 4:
        return 1e-6
    return 1e-12


def first_increment(cavity: Numbers, responsibility: Numbers) -> Numbers:
    """Return nearly the d with ψ(c + d) − ψ(c) = R/c: exact at R = 0 and 1, and for very small and very large c."""
    scale = cavity * (1 + 2 * cavity)
    return responsibility * scale / (scale + (1 + cavity) * (1 - responsibility).abs())


def zero_inflated_digamma(prior: Numbers, mean: Numbers, presence: Numbers) -> Numbers:
    """Return E[ψ(ξ + n)] − ψ(ξ), where n has the given mean and is zero but with probability ``presence``."""
    presence = presence + 1e-12
    return presence * digamma_difference(prior, mean / presence)
