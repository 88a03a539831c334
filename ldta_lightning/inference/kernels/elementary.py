"""``exp`` and ``log`` on vectors, by range reduction and a series."""

import math
import struct

from ldta_lightning.prior.special import Numbers, polynomial


def _mantissa_bits(x: Numbers) -> int:
    if x.element_size() == 4:
        return 23
    return 52


def _pattern(x: Numbers, number: float) -> int:
    """Return a number's bits in the precision of x."""
    return int.from_bytes(struct.pack("<f" if x.element_size() == 4 else "<d", number), "little")


def exp(x: Numbers) -> Numbers:
    """This holds for |x| < 85 in float32, and 700 in float64."""
    bits = _mantissa_bits(x)
    # Adding this rounds to a whole number, and leaves it in the low bits.
    rounder = 1.5 * 2.0**bits
    shifted = x * math.log2(math.e) + rounder
    power = shifted - rounder
    rest = x - power * 0.693359375 + power * 2.1219444005469058e-4
    series = polynomial(rest, [1 / math.factorial(n) for n in range(7 if bits == 23 else 14)])
    return series.bits("add", shifted.bits("shl", bits))


def _split(x: Numbers) -> tuple[Numbers, Numbers]:
    """Write a positive x as m·2^e with m between √½ and √2."""
    bits = _mantissa_bits(x)
    exponent = x.bits("sub", _pattern(x, math.sqrt(0.5))).bits("ashr", bits)
    rounder = 1.5 * 2.0**bits
    return x.bits("sub", exponent.bits("shl", bits)), exponent.bits("add", _pattern(x, rounder)) - rounder


def _log_near_one(excess: Numbers) -> Numbers:
    """Return log(1 + excess) = 2·atanh(excess / (2 + excess))."""
    ratio = excess / (excess + 2)
    terms = 4 if excess.element_size() == 4 else 10
    return ratio * polynomial(ratio * ratio, [2 / (2 * n + 1) for n in range(terms)])


def log(x: Numbers) -> Numbers:
    mantissa, exponent = _split(x)
    return exponent * math.log(2) + _log_near_one(mantissa - 1)


def log1p(x: Numbers) -> Numbers:
    mantissa, exponent = _split(x + 1)
    return exponent * math.log(2) + _log_near_one(exponent.abs().if_above(0, mantissa - 1, x))
