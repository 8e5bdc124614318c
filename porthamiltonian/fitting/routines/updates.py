"""What one measured number does to the law of the state.

A flat start has no covariance, and the first samples may leave one that is huge in some directions.
Both are kept apart from the ordinary covariance, as columns, so that nothing large is subtracted.
A flat column becomes a finite one when a measurement sees it. A finite one, updated by Potter's
formula, joins the covariance once it is of a like size.
"""

from __future__ import annotations

from typing import Any

from ...kernels.routines.native import complexes, floats, view, words
from ..records import FINITE, FLAT, SEEN, UNUSED
from .algebra import add, dot, inverse, root


def best_view(s: Any, k: int) -> tuple[int, int]:
    """The waiting measurement and the flat column that it sees best, or −1 for both."""
    n, best, found = s.n, 0.0, (-1, -1)
    sight = view(complexes(s.sight), (s.series, n + 1))
    columns, sizes = view(complexes(s.columns), (n, n)), view(floats(s.sizes), (n, n))
    for j in range(n):
        for c in range(s.series if words(s.kinds)[j] == FLAT else 0):
            if is_waiting(s, k, c):
                seen = size = 0.0
                for i in range(n):
                    seen += sight[c, i].real * columns[j, i].real
                    size += abs(sight[c, i].real) * sizes[j, i]
                if abs(seen) > max(SEEN * size, best):
                    best, found = abs(seen), (c, j)
    return found


def is_waiting(s: Any, k: int, c: int) -> bool:
    at = k * s.series + c
    value = floats(s.measured)[at]
    return value == value and complexes(s.variances)[at] == 0


def _subtract(s: Any, j: int, weight: complex, x: Any) -> None:
    """From column j."""
    n = s.n
    for i in range(n):
        term = weight * x[i]
        complexes(s.columns)[j * n + i] -= term
        floats(s.sizes)[j * n + i] = max(floats(s.sizes)[j * n + i], abs(term.real))


def update(s: Any, c: int, innovation: complex, pivot: int) -> complex:
    """Returns the innovation's variance, or 1 if it determines the flat column `pivot`."""
    n, kinds = s.n, words(s.kinds)
    mean, P = view(complexes(s.mean), n), view(complexes(s.covariance), (n, n))
    columns, vectors = view(complexes(s.columns), (n, n)), view(complexes(s.vectors), (5, n))
    h = view(complexes(s.sight), (s.series, n + 1))[c]
    gain = view(complexes(s.gains), (s.series, n + 1))[c]
    seen, shift, predicted = vectors[0], vectors[1], vectors[3]

    # As if the columns' multiples were known.
    size = 0.0
    for i in range(n):
        shift[i] = 0
    for i in range(n):
        add(shift, h[i], P[i])
        size += h[i].real ** 2 * predicted[i].real
    own = dot(h, shift, n)
    is_known = own.real <= 1e-14 * size
    gain[n] = variance = complexes(s.noise)[c] + (0j if is_known else own)
    weight = 0j if is_known else inverse(variance)
    for i in range(n):
        gain[i] = weight * shift[i]
    for i in range(n):
        add(P[i], -gain[i], shift)
    add(mean, innovation, gain)
    total = variance
    for j in range(n):
        seen[j] = 0
        if kinds[j] == FINITE or (kinds[j] == FLAT and pivot >= 0):
            seen[j] = dot(h, columns[j], n)
            _subtract(s, j, seen[j], gain)
            total += seen[j] * seen[j]

    # What the measurement says about those multiples.
    if pivot >= 0:
        weight = inverse(seen[pivot])
        for i in range(n):
            shift[i] = weight * columns[pivot, i]
            columns[pivot, i] = root(variance) * shift[i]
        add(mean, innovation, shift)
        for j in range(n):
            if j != pivot and kinds[j] != UNUSED:
                _subtract(s, j, seen[j], shift)
        kinds[pivot] = FINITE
        return 1 + 0j
    if total != variance:
        for i in range(n):
            shift[i] = 0
        for j in range(n):
            add(shift, seen[j], columns[j])
        add(mean, innovation * inverse(total), shift)
        weight = inverse(total + root(total) * root(variance))
        for j in range(n):
            add(columns[j], -weight * seen[j], shift)
    return total


def move_columns(s: Any) -> int:
    """Take the columns over a step, after the covariance. Returns how many are left."""
    n, kinds, left = s.n, words(s.kinds), 0
    flow, P = view(complexes(s.step), (n, n)), view(complexes(s.covariance), (n, n))
    columns, sizes = view(complexes(s.columns), (n, n)), view(floats(s.sizes), (n, n))
    moved = view(complexes(s.vectors), n)
    for j in range(n):
        if kinds[j] == UNUSED:
            continue
        is_modest = kinds[j] == FINITE
        for i in range(n):
            moved[i] = dot(flow[i], columns[j], n)
            is_modest = is_modest and moved[i].real ** 2 <= 100 * P[i, i].real
            for other in range(n if kinds[j] == FLAT else 0):
                sizes[j, i] = max(sizes[j, i], abs(flow[i, other].real * columns[j, other].real))
        for i in range(n):
            columns[j, i] = 0j if is_modest else moved[i]
            add(P[i], moved[i] if is_modest else 0j, moved)
        kinds[j] = UNUSED if is_modest else kinds[j]
        left += not is_modest
    return left
