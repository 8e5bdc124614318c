"""Standard normals that depend only on a key, a path, a stream and their position.

Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011) turns the counter (index, path, stream) into
128 bits, and Box-Muller turns each 64 into two normals: 40 bits for the radius, which reaches 7.5
standard deviations, and 24 for the angle. The logarithm, sine and cosine are branch-free series,
which the compiler vectorises. Nothing is fused or reordered, so every machine draws the same bits.
"""

from __future__ import annotations

import math
from typing import Any

from ..records import PAGE
from .native import bits_of, floats, from_bits, routine, sqrt, unsigned

_COUNTERS = PAGE // 4
_ROUNDS = tuple(range(10))  # written out, so that the loop around them can be vectorised
_LOW = 0xFFFFFFFF
_ONE = 0x3FF0000000000000
_ROOT_HALF = 0x3FE6A09E667F3BCD
_TWO_TO_52 = 0x4330000000000000
_LOG_4 = 2 * math.log(2)
# Chebyshev interpolants in s², good to 4e-9, where the angle's own resolution is 4e-7.
_LOGARITHM = (3.999999997263, 1.333336306763, 0.7994970103143, 0.5984878104397)  # 4 artanh(s) / s
_SINE = (1.570796321953, -0.6459634776648, 0.07968021764776, -0.004602149212815)  # sin(πs/2) / s
_COSINE = (
    0.9999999999525,
    -1.233700540633,
    0.2536692036545,
    -0.02086006949632,
    0.0009036280586427,
)  # cos(πs/2)


def _round(c: Any, k0: Any, k1: Any) -> Any:
    a, b = 0xD2511F53 * (c[0] & _LOW), 0xCD9E8D57 * (c[2] & _LOW)
    return (b >> 32) ^ c[1] ^ k0, b, (a >> 32) ^ c[3] ^ k1, a


def philox(first: Any, second: Any, k0: Any, k1: Any) -> Any:
    """Two counters at once, so that neither waits for its multiplications.

    Each is four 32-bit words, and the key is two. A word lies in the lower half of 64 bits.
    """
    for _ in _ROUNDS:
        first, second = _round(first, k0, k1), _round(second, k0, k1)
        k0, k1 = k0 + 0x9E3779B9, k1 + 0xBB67AE85
    return first, second


def _joined(high: Any, low: Any) -> float:
    return from_bits(high << 32 | low & _LOW)


def _cubic(c: Any, x: float) -> float:
    return (c[0] + c[1] * x) + x * x * (c[2] + c[3] * x)


def _squared_radius(bits: Any) -> float:
    """−2 log u, for u = (k + ½) / 2⁴⁰ from the upper 40 bits."""
    u = from_bits((bits >> 24 << 12) | _ONE) - (1 - 2.0**-41)
    exponent = (bits_of(u) + (_ONE - _ROOT_HALF)) >> 52
    mantissa = from_bits(bits_of(u) + _ONE - (exponent << 52))  # in [√½, √2)
    halvings = (2.0**52 + 1023) - from_bits(exponent | _TWO_TO_52)
    s = (mantissa - 1) / (mantissa + 1)  # so that log(mantissa) = 2 artanh(s)
    return _LOG_4 * halvings - s * _cubic(_LOGARITHM, s * s)


def _direction(bits: Any) -> Any:
    """A point on the circle from the lower 24 bits: 22 place it in a quadrant, 2 choose that."""
    s = from_bits((bits << 42 >> 12) | _ONE) - (1.5 - 2.0**-23)
    square = s * s
    sine, cosine = s * _cubic(_SINE, square), _COSINE[0] + square * _cubic(_COSINE[1:], square)
    cosine = from_bits(bits_of(cosine) ^ (bits >> 22 << 63))
    return (sine, cosine) if bits & (1 << 23) else (cosine, sine)


def write_first(z: Any, page: int, count: int, key: int, path: int, stream: int) -> None:
    """Only the first normals of a page, at most PAGE / 4. For a few, that is faster."""
    k0, k1 = unsigned(key) & _LOW, unsigned(key) >> 32
    start = unsigned(page * _COUNTERS)
    for j in range(count):
        counter = (start & _LOW) + j, start >> 32, unsigned(path), unsigned(stream)
        words = philox(counter, counter, k0, k1)[0]
        bits = bits_of(_joined(words[0], words[1]))
        z[j] = sqrt(_squared_radius(bits)) * _direction(bits)[0]


@routine(int, int, int, int, int, int, int, is_flat=True)
def entry(out: int, page: int, pages: int, key: int, path: int, stream: int, scale: int) -> int:
    """Write pages of normals, times the float whose bits are `scale`."""
    k0, k1 = unsigned(key) & _LOW, unsigned(key) >> 32
    factor, half = from_bits(scale), _COUNTERS // 2
    for p in range(pages):
        z = floats(out + 8 * PAGE * p)
        first = unsigned((page + p) * _COUNTERS)
        rest = first >> 32, unsigned(path), unsigned(stream)
        for j in range(half):
            low = (first & _LOW) + j
            a, b = philox((low, *rest), (low + half, *rest), k0, k1)
            z[j], z[j + _COUNTERS] = _joined(a[0], a[1]), _joined(a[2], a[3])
            z[j + half], z[j + half + _COUNTERS] = _joined(b[0], b[1]), _joined(b[2], b[3])
        for j in range(PAGE // 2):
            z[j + PAGE // 2] = _squared_radius(bits_of(z[j]))
        for j in range(PAGE // 2):
            radius = factor * sqrt(z[j + PAGE // 2])
            x, y = _direction(bits_of(z[j]))
            z[j], z[j + PAGE // 2] = radius * x, radius * y
    return 0
