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
from .native import bits_of, floats, from_bits, helper, routine, sqrt

_COUNTERS = PAGE // 4
_LOW = np.uint64(0xFFFFFFFF)
_ONE = np.uint64(0x3FF0000000000000)
_ROOT_HALF = np.uint64(0x3FE6A09E667F3BCD)
_TWO_TO_52 = np.uint64(0x4330000000000000)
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


@helper
def _round(c: Any, k0: Any, k1: Any) -> Any:
    a, b = uint64(0xD2511F53) * (c[0] & _LOW), uint64(0xCD9E8D57) * (c[2] & _LOW)
    return (b >> uint64(32)) ^ c[1] ^ k0, b, (a >> uint64(32)) ^ c[3] ^ k1, a


@helper
def philox(first: Any, second: Any, k0: Any, k1: Any) -> Any:
    """Two counters at once, so that neither waits for its multiplications.

    Each is four 32-bit words, and the key is two. A word lies in the lower half of 64 bits.
    """
    for _ in range(10):
        first, second = _round(first, k0, k1), _round(second, k0, k1)
        k0, k1 = k0 + uint64(0x9E3779B9), k1 + uint64(0xBB67AE85)
    return first, second


@helper
def _joined(high: Any, low: Any) -> float:
    return from_bits(high << uint64(32) | low & _LOW)


@helper
def _cubic(c: Any, x: float) -> float:
    return (c[0] + c[1] * x) + x * x * (c[2] + c[3] * x)


@helper
def _reduced(bits: Any) -> Any:
    """(n, s) with −2 log u = n − 4 artanh(s), for u = (k + ½) / 2⁴⁰ from the upper 40 bits."""
    u = from_bits((bits >> uint64(24) << uint64(12)) | _ONE) - (1 - 2.0**-41)
    exponent = (bits_of(u) + (_ONE - _ROOT_HALF)) >> uint64(52)
    mantissa = from_bits(bits_of(u) + _ONE - (exponent << uint64(52)))  # in [√½, √2)
    halvings = (2.0**52 + 1023) - from_bits(exponent | _TWO_TO_52)
    return 2 * math.log(2) * halvings, (mantissa - 1) / (mantissa + 1)


@helper
def _direction(bits: Any) -> Any:
    """A point on the circle from the lower 24 bits: 22 place it in a quadrant, 2 choose that."""
    s = from_bits((bits << uint64(42) >> uint64(12)) | _ONE) - (1.5 - 2.0**-23)
    square = s * s
    sine, cosine = s * _cubic(_SINE, square), _COSINE[0] + square * _cubic(_COSINE[1:], square)
    cosine = from_bits(bits_of(cosine) ^ (bits >> uint64(22) << uint64(63)))
    return (sine, cosine) if bits & uint64(1 << 23) else (cosine, sine)


@routine(int, int, int, int, int, int, int)
def entry(out: int, page: int, pages: int, key: int, path: int, stream: int, scale: int) -> int:
    """Write pages of normals, times the float whose bits are `scale`.

    A negative count of pages asks for so many normals from the start of one, at most PAGE / 4.
    """
    k0, k1 = uint64(key) & _LOW, uint64(key) >> uint64(32)
    factor, half = from_bits(uint64(scale)), _COUNTERS // 2
    for j in range(-pages):
        start = uint64(page * _COUNTERS)
        counter = (start & _LOW) + uint64(j), start >> uint64(32), uint64(path), uint64(stream)
        words = philox(counter, counter, k0, k1)[0]
        bits = bits_of(_joined(words[0], words[1]))
        n, s = _reduced(bits)
        floats(out)[j] = factor * sqrt(n - s * _cubic(_LOGARITHM, s * s)) * _direction(bits)[0]
    for p in range(pages):
        z = floats(out + 8 * PAGE * p)
        first = uint64((page + p) * _COUNTERS)
        rest = first >> uint64(32), uint64(path), uint64(stream)
        for j in range(half):
            low = (first & _LOW) + uint64(j)
            a, b = philox((low, *rest), (low + uint64(half), *rest), k0, k1)
            z[j], z[j + _COUNTERS] = _joined(a[0], a[1]), _joined(a[2], a[3])
            z[j + half], z[j + half + _COUNTERS] = _joined(b[0], b[1]), _joined(b[2], b[3])
        for j in range(PAGE // 2):
            n, s = _reduced(bits_of(z[j]))
            z[j + PAGE // 2] = n - s * _cubic(_LOGARITHM, s * s)
        for j in range(PAGE // 2):
            radius = factor * sqrt(z[j + PAGE // 2])
            x, y = _direction(bits_of(z[j]))
            z[j], z[j + PAGE // 2] = radius * x, radius * y
    return 0
