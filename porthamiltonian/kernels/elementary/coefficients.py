"""The numbers in the elementary functions, derived in exact arithmetic."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from fractions import Fraction

Series = Callable[[int], Fraction]
_BITS = 1300  # enough to take whole turns off the largest double
_TAYLOR_TERMS = 26


def _arctan(n: int, hyperbolic: bool = False) -> Fraction:
    """Of 1 / n."""
    total, power, k = 0, (1 << _BITS) // n, 0
    while power:
        total += power // (2 * k + 1) * (1 if hyperbolic else (-1) ** k)
        power, k = power // n**2, k + 1
    return Fraction(total, 1 << _BITS)


HALF_PI = 8 * _arctan(5) - 2 * _arctan(239)
LN2 = 2 * _arctan(3, hyperbolic=True)


def pieces(number: Fraction, *places: int) -> list[float]:
    """Doubles that sum to the number. All but the last end at these binary places."""
    heads = [Fraction(math.floor(number * 2**place), 2**place) for place in places]
    return [float(b - a) for a, b in itertools.pairwise([Fraction(0), *heads, number])]


def economized(series: Series, low: float, high: float, count: int) -> list[float]:
    """The polynomial of `count` terms that is almost the nearest to a power series on an interval.

    Each higher term is cancelled by a multiple of the interval's Chebyshev polynomial.
    """
    return _economized(tuple(map(series, range(_TAYLOR_TERMS))), low, high, count)


@functools.cache
def _economized(taylor: tuple[Fraction, ...], low: float, high: float, count: int) -> list[float]:
    a, b = (Fraction(end).limit_denominator(1000) for end in (low, high))
    slope, shift = 4 / (b - a), 2 * (a + b) / (a - b)
    chebyshev, zero = [[Fraction(1)], [shift / 2, slope / 2]], [Fraction(0)]
    while len(chebyshev) < _TAYLOR_TERMS:
        before, last = chebyshev[-2:]
        rows = zip(last + zero, zero + last, before + 2 * zero, strict=True)
        chebyshev.append([shift * same + slope * lower - old for same, lower, old in rows])
    terms = list(taylor)
    for row in reversed(chebyshev[count:]):
        share = terms.pop() / row[-1]
        terms = [term - share * entry for term, entry in zip(terms, row, strict=False)]
    return [float(term) for term in terms]


def over_factorial(n: int) -> Fraction:
    return Fraction(1, math.factorial(n))


@functools.cache
def tanh_term(k: int) -> Fraction:
    """That of x to the power 2k + 1, from tanh' = 1 − tanh²."""
    squared = sum(tanh_term(j) * tanh_term(k - 1 - j) for j in range(k))
    return Fraction((k == 0) - squared, 2 * k + 1)
