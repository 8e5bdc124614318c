"""Elementary functions from the four operations of arithmetic, each good to 2 ulp.

An ulp is the distance between neighbouring doubles. Each function reduces its argument to a short
interval, where a polynomial is good to a fraction of one. The largest term is added last.
The time goes into waiting for results, so the chains of operations are kept short.
"""

from __future__ import annotations

import math
from fractions import Fraction

from .coefficients import LN2, economized, over_factorial, pieces, tanh_term
from .turns import NEAR, mended_where_far, quarter_turns
from .vectors import ROUNDER, Vector, bits_of, polynomial, where

_LN2_HEAD, _LN2_TAIL = pieces(LN2, 42)  # the head times any exponent is exact


def _sine_terms() -> list[float]:
    return economized(lambda k: -((-1) ** k) * over_factorial(2 * k + 3), 0, 0.617, 6)


def _cosine_terms() -> list[float]:
    return economized(lambda k: (-1) ** k * over_factorial(2 * k + 4), 0, 0.617, 6)


def sincos(x: Vector) -> tuple[Vector, Vector]:
    x.body.leave_if_any(abs(x) > NEAR, sincos_of_any, [0, 1])
    return _both(x, *quarter_turns(abs(x)))


def sincos_of_any(x: Vector) -> tuple[Vector, Vector]:
    """Slower than `sincos`, and the same in those lanes that it could do."""
    count, rest, rough = quarter_turns(abs(x))
    count, rest = mended_where_far(abs(x), count, rest)
    return _both(x, count, rest, where(abs(x) > NEAR, rest, rough))


def _both(x: Vector, count: Vector, r: Vector, rough: Vector) -> tuple[Vector, Vector]:
    z = rough * rough
    odd = r + r * z * polynomial(z, _sine_terms())
    even = (1 - 0.5 * z) + z * z * polynomial(z, _cosine_terms())
    swapped, halves = (count << 63).is_negative, count << 62
    return (
        where(swapped, even, odd).flipped(halves ^ x.bits),
        where(swapped, odd, even).flipped(halves + 2**62),
    )


def sin(x: Vector) -> Vector:
    x.body.leave_if_any(abs(x) > NEAR, sincos_of_any, [0])
    count, r, rough = quarter_turns(abs(x))
    return _one((count << 63).is_negative, r, rough).flipped((count << 62) ^ x.bits)


def cos(x: Vector) -> Vector:
    x.body.leave_if_any(abs(x) > NEAR, sincos_of_any, [1])
    count, r, rough = quarter_turns(abs(x))
    return _one(((count + 1) << 63).is_negative, r, rough).flipped((count + 1) << 62)


def _one(is_even: Vector, r: Vector, rough: Vector) -> Vector:
    """The operations of `_both`, for only the polynomial that each lane needs."""
    z = rough * rough
    terms = [where(is_even, *pair) for pair in zip(_cosine_terms(), _sine_terms(), strict=True)]
    return where(is_even, 1 - 0.5 * z, r) + where(is_even, z, r) * z * polynomial(z, terms)


def _reduced(x: Vector) -> tuple[Vector, Vector, Vector]:
    """k, head and rest with x = k ln 2 + head + rest. The head has no round-off."""
    k = (x * float(1 / LN2)).nearest
    return k, x.less_exact_product(k, _LN2_HEAD), k * -_LN2_TAIL


def _curve(r: Vector) -> Vector:
    """(exp r − 1 − r) / r²."""
    return polynomial(r, economized(lambda n: over_factorial(n + 2), -0.347, 0.347, 10))


def _doublings(x: Vector, low: Vector | None = None) -> tuple[Vector, Vector, Vector]:
    """k, head and tail with exp(x + low) = 2ᵏ (1 + head + tail)."""
    k, head, rest = _reduced(x)
    rest = rest if low is None else rest + low
    r = head + rest
    return k, head, rest + r * r * _curve(r)


def _two_to(k: Vector) -> Vector:
    return ((k + (ROUNDER + 1023)).bits << 52).double


def _doubled(x: Vector, k: Vector) -> Vector:
    """x 2ᵏ. It takes two factors to reach infinity and the subnormal numbers."""
    both = (k + (ROUNDER + 2 * 1023)).bits
    first = both >> 1
    return x * (first << 52).double * ((both - first) << 52).double


def exp(x: Vector) -> Vector:
    x.body.leave_if_any(abs(x) > 600, exp_of_any)
    k, head, rest = _reduced(x)
    return _scaled_exp(head + rest, _two_to(k))


def exp_of_any(x: Vector) -> Vector:
    """Slower than `exp`, and the same in those lanes that it could do."""
    k, head, rest = _reduced(x.at_least(-750).at_most(750))
    return _doubled(_scaled_exp(head + rest, 1), k)


def _scaled_exp(r: Vector, scale: Vector | float) -> Vector:
    return scale * (1 + r) + scale * (r * r) * _curve(r)


def expm1(x: Vector) -> Vector:
    k, head, tail = _doublings(x.at_least(-40).at_most(750))
    one = _two_to(0 - k.at_most(100))
    return where(x.equals(0), x, _doubled(((1 - one) + head) + tail, k))


def _half_exp(x: Vector) -> Vector:
    k, head, tail = _doublings(abs(x).at_most(750))
    return _doubled(1 + (head + tail), k - 1)


def cosh(x: Vector) -> Vector:
    half = _half_exp(x)
    return half + 0.25 / half


def sinh(x: Vector) -> Vector:
    a, z, half = abs(x), x * x, _half_exp(x)
    terms = economized(lambda k: over_factorial(2 * k + 3), 0, 1, 7)
    return where(a < 1, a + a * z * polynomial(z, terms), half - 0.25 / half).flipped(x.bits)


def tanh(x: Vector) -> Vector:
    a, z = abs(x), x * x
    k, head, tail = _doublings(2 * a.at_most(20))
    far = 1 - 2 / ((1 + (head + tail)) * _two_to(k) + 1)
    terms = economized(lambda n: tanh_term(n + 1), 0, 0.391, 12)
    return where(a < 0.625, a + a * z * polynomial(z, terms), far).flipped(x.bits)


def _halvings(x: Vector) -> tuple[Vector, Vector]:
    """k and f with x = 2ᵏ (1 + f), where 1 + f is between √½ and √2."""
    is_subnormal, least = x < 2.0**-1022, bits_of(math.sqrt(0.5))
    bits = (x * where(is_subnormal, 2.0**54, 1)).bits + (bits_of(1.0) - least)
    biased = ((bits >> 52) | bits_of(2.0**52)).double
    k = biased - where(is_subnormal, 2.0**52 + 1023 + 54, 2.0**52 + 1023)
    return k, ((bits & (2**52 - 1)) + least).double - 1


def _logarithm(x: Vector, k: Vector, f: Vector, low: Vector) -> Vector:
    """k ln 2 + ln(1 + f) + low, for an x in the domain. ln(1 + f) = 2 atanh s = f − s f + ..."""
    s, half_square = f / (2 + f), 0.5 * f * f
    z = s * s
    terms = economized(lambda n: Fraction(2, 2 * n + 3), 0, 0.0295, 7)
    small = s * (half_square + z * polynomial(z, terms)) + low
    found = k * _LN2_HEAD + (f - (half_square - small))
    outside = where(x.equals(0), -math.inf, where(x < 0, math.nan, x))
    return where((x > 0) & (x < math.inf), found, outside)


def log(x: Vector) -> Vector:
    k, f = _halvings(x)
    return _logarithm(x, k, f, k * _LN2_TAIL)


def log1p(x: Vector) -> Vector:
    u = 1 + x
    k, f = _halvings(u)
    lost, is_near = (x - (u - 1)) / u, k.equals(0)
    found = _logarithm(u, k, where(is_near, x, f), where(is_near, 0, k * _LN2_TAIL + lost))
    return where(x.equals(0), x, found)


def _sum_and_error(large: Vector, small: Vector) -> tuple[Vector, Vector]:
    total = large + small
    return total, small - (total - large)


def long_log(x: Vector) -> tuple[Vector, Vector]:
    """ln |x| to about 64 bits, as a head of 26 bits and a tail.

    ln(1 + f) = 2 atanh s + 2 atanh d. Here s is three times a number so short that the first two
    terms of its series are exact, and d is tiny.
    """
    k, f = _halvings(abs(x))
    third, f_head = (f / (6 + 3 * f)).leading(16), f.leading(26)
    s = 3 * third
    d = (((f - 2 * s) - s * f_head) - s * (f - f_head)) / ((2 + f) - s * f)
    z = s * s
    terms = economized(lambda n: Fraction(2, 2 * n + 5), 0, 0.0295, 8)
    series = z * z * s * (terms[0] + z * polynomial(z, terms[1:]))
    first, error = _sum_and_error(k * _LN2_HEAD, 2 * s)
    second, next_error = _sum_and_error(first, 2 * third * z)
    small = (error + next_error) + (k * _LN2_TAIL + (2 * d + 2 / 3 * d * (d * d)))
    head = (second + (series + small)).leading(26)
    return head, ((second - head) + series) + small


def _is_whole(a: Vector) -> Vector:
    return ((a + 2.0**52) - 2.0**52).equals(a) | (a > 2.0**52)


def power(x: Vector, y: Vector, log_head: Vector, log_tail: Vector) -> Vector:
    """xʸ, given the `long_log` of x."""
    a, b = abs(x), y.at_least(-(2.0**70)).at_most(2.0**70)
    b_head = b.leading(26)
    high, low = b_head * log_head, (b - b_head) * log_head + b * log_tail
    k, head, tail = _doublings(high.at_least(-750).at_most(750), where(abs(high) > 750, 0, low))
    size = _doubled(1 + (head + tail), k)
    at_the_ends = where(y < 0, 1 / a, where(y > 0, a, y))
    is_ordinary = (a > 0) & (a < math.inf)
    size = where(is_ordinary, size, at_the_ends)
    is_whole, is_even = _is_whole(abs(y)), _is_whole(0.5 * abs(y))
    signed = where(is_whole, where(is_even, size, size.flipped(x.bits)), size)
    signed = where((x < 0) & is_ordinary, where(is_whole, signed, math.nan), signed)
    return where(y.equals(0) | x.equals(1), 1, signed)
