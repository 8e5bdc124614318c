"""Standard normals that depend only on a key, a path, a stream and their position.

Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011) turns the counter (index, path, stream) into
128 bits, and Box-Muller turns each 64 into two normals: 40 bits for the radius, which reaches 7.5
standard deviations, and 24 for the angle. The logarithm, sine and cosine are branch-free series,
which the compiler vectorises. Nothing is fused or reordered, so every machine draws the same bits.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import uint64

from ..records import PAGE
from .native import bits_of, floats, from_bits, helper, routine

_COUNTERS = PAGE // 4
_LOW = np.uint64(0xFFFFFFFF)
_ONE = np.uint64(0x3FF0000000000000)
_ROOT_HALF = np.uint64(0x3FE6A09E667F3BCD)
_TWO_TO_52 = np.uint64(0x4330000000000000)
_ATANH = tuple(1 / (2 * k + 1) for k in range(8))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(7))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(8))


@helper
def philox(c0: Any, c1: Any, c2: Any, c3: Any, k0: Any, k1: Any) -> Any:
    """Four 32-bit words from four and a key of two, each held in 64 bits."""
    for _ in range(10):
        a, b = uint64(0xD2511F53) * (c0 & _LOW), uint64(0xCD9E8D57) * (c2 & _LOW)
        c0, c1, c2, c3 = (b >> uint64(32)) ^ c1 ^ k0, b, (a >> uint64(32)) ^ c3 ^ k1, a
        k0, k1 = k0 + uint64(0x9E3779B9), k1 + uint64(0xBB67AE85)
    return c0 & _LOW, c1 & _LOW, c2 & _LOW, c3 & _LOW


@helper
def _series(c: Any, x: float) -> float:
    """c[0] + c[1] x + ... for seven or eight terms, by Estrin's scheme."""
    x2 = x * x
    high = c[6] + c[-1] * x if len(c) == 8 else c[6]
    return (c[0] + c[1] * x + x2 * (c[2] + c[3] * x)) + x2 * x2 * (c[4] + c[5] * x + x2 * high)


@helper
def _radius(bits: Any) -> float:
    """√(−2 log u), for u = (k + ½) / 2⁴⁰ from the upper 40 bits."""
    u = from_bits((bits >> uint64(24) << uint64(12)) | _ONE) - (1 - 2.0**-41)
    exponent = (bits_of(u) + (_ONE - _ROOT_HALF)) >> uint64(52)
    mantissa = from_bits(bits_of(u) + _ONE - (exponent << uint64(52)))  # in [√½, √2)
    halvings = (2.0**52 + 1023) - from_bits(exponent | _TWO_TO_52)
    s = (mantissa - 1) / (mantissa + 1)
    return math.sqrt(2 * math.log(2) * halvings - 4 * s * _series(_ATANH, s * s))


@helper
def _direction(bits: Any) -> Any:
    """A point on the circle from the lower 24 bits: 22 place it in a quadrant, 2 choose that."""
    inside = from_bits((bits << uint64(42) >> uint64(12)) | _ONE) - (1.5 - 2.0**-23)
    angle = inside * (math.pi / 2)
    square = angle * angle
    sine, cosine = angle * _series(_SINE, square), _series(_COSINE, square)
    cosine = from_bits(bits_of(cosine) ^ (bits >> uint64(22) << uint64(63)))
    return (sine, cosine) if bits & uint64(1 << 23) else (cosine, sine)


@routine(int, int, int, int, int, int, int)
def entry(out: int, page: int, pages: int, key: int, path: int, stream: int, scale: int) -> int:
    """Write pages of normals, times the float whose bits are `scale`."""
    k0, k1 = uint64(key) & _LOW, uint64(key) >> uint64(32)
    factor = from_bits(uint64(scale))
    for p in range(pages):
        z = floats(out + 8 * PAGE * p)
        first = uint64((page + p) * _COUNTERS)
        for j in range(_COUNTERS):
            low, high = (first & _LOW) + uint64(j), first >> uint64(32)
            a, b, c, d = philox(low, high, uint64(path), uint64(stream), k0, k1)
            z[j], z[j + _COUNTERS] = from_bits(a << uint64(32) | b), from_bits(c << uint64(32) | d)
        for j in range(PAGE // 2):
            z[j + PAGE // 2] = factor * _radius(bits_of(z[j]))
        for j in range(PAGE // 2):
            radius = z[j + PAGE // 2]
            x, y = _direction(bits_of(z[j]))
            z[j], z[j + PAGE // 2] = radius * x, radius * y
    return 0
