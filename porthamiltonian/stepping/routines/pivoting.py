"""A sparse LU factorisation that chooses its pivots (Gilbert and Peierls, 1988).

It serves equations whose diagonal has zeros, as those of constraints and junctions do. An unknown
that no equation is left to determine stays as it is, so equations may repeat each other.

A column keeps its last pivot while that is not much smaller than the best. Up to the first column
that changes its pivot, the factors keep their pattern too, which saves most of the work. The
pattern follows from the pivots alone, so a path that has kept those goes on with the same bits.

Curved constraints repeat each other only where they hold, as the bars of a braced frame do. Beside
that the matrix is nearly singular. So the first factorisation of a step finds the equations and
the unknowns that are too many, and the later ones keep them out. That takes the best pivots.
"""

from __future__ import annotations

from typing import Any

from ...kernels.routines.native import floats, words
from ..records import PIVOTING_ARRAYS

_CANCELLED, _REPEATED = 2e-15, 1e-9
_GOOD_ENOUGH = 0.02  # of the best pivot
ANY_RANK, FIND_RANK, KEEP_RANK = range(3)


def _array(s: Any, base: int, k: int) -> int:
    """The address of the k-th array with a cell for each unknown, and one more."""
    return int(base + 8 * k * (s.size + 1))


def _factors(s: Any, base: int) -> tuple[Any, Any, Any, Any, Any]:
    """By column, the pivot's row or −1, and where U and L start; then their rows and values.

    A column of L begins with the inverse of its pivot.
    """
    entries = _array(s, base, PIVOTING_ARRAYS) + 8 * words(s.column_starts)[s.size]
    return (
        words(_array(s, base, 1)),
        words(_array(s, base, 2)),
        words(_array(s, base, 3)),
        words(entries),
        floats(entries + 8 * s.capacity),
    )


def _scratch(s: Any, base: int) -> tuple[Any, Any, Any]:
    """By row: the column's entry, the size of the terms in it, and the column that has the row."""
    return floats(_array(s, base, 4)), floats(_array(s, base, 5)), words(_array(s, base, 6))


def _assemble(s: Any, memory: Any, values: Any, scales: Any) -> None:
    """The matrix, and for each row what scales it once each column's largest entry is 1."""
    starts, rows, n = words(s.column_starts), words(s.rows), s.size
    places, cells, weights = words(s.entry_places), words(s.entry_cells), floats(s.entry_weights)
    for k in range(starts[n]):
        values[k] = floats(s.constants)[k]
    for k in range(s.entries):
        term = weights[k] * memory[cells[k]]
        values[places[k]] += term if 0.0 * term == 0.0 else 0.0  # an infinite slope at a kink
    for i in range(n):
        scales[i] = 1e-150
    for j in range(n):
        largest, first, last = 1e-150, starts[j], starts[j + 1]
        while first < last:
            last -= 1
            largest = abs(values[last]) if abs(values[last]) > largest else largest
        largest, last = 1 / largest, starts[j + 1]
        while first < last:
            scales[rows[first]] += abs(values[first]) * largest
            first += 1
    for i in range(n):
        scales[i] = 1 / scales[i]


def _forget(s: Any, base: int, first: int) -> None:
    """Free the rows that the columns from `first` on have taken, or all of them."""
    column_of, seen = _scratch(s, base)[2], words(_array(s, base, 7))
    for i in range(s.size):
        column_of[i], seen[i] = column_of[i] if column_of[i] < first and first else -1, -1


def _find_pattern(s: Any, base: int, j: int) -> bool:
    """The rows that a column reaches: those with pivots, each after all that change it, and then
    the others. False if they do not fit.
    """
    _, upper, lower, at, _ = _factors(s, base)
    column_of, seen = _scratch(s, base)[2], words(_array(s, base, 7))
    reach, stack = words(_array(s, base, 8)), words(_array(s, base, 9))
    resume, starts = words(_array(s, base, 10)), words(s.column_starts)
    top, free = s.size, 0
    for k in range(starts[j], starts[j + 1]):
        stack[0] = words(s.rows)[k]
        depth = 0 if seen[stack[0]] != j else -1
        while depth >= 0:
            i = stack[depth]
            c = column_of[i]
            if c < 0:
                seen[i], reach[free] = j, i
                free, depth = free + 1, depth - 1
                continue
            m = resume[depth] if seen[i] == j else lower[c]
            seen[i] = j
            while m < upper[c + 1] and seen[at[m]] == j:
                m += 1
            if m < upper[c + 1]:
                resume[depth], stack[depth + 1] = m + 1, at[m]
                depth += 1
            else:
                top, depth = top - 1, depth - 1
                reach[top] = i
    lower[j] = upper[j] + s.size - top
    upper[j + 1] = lower[j] + free
    if upper[j + 1] > s.capacity:
        return False
    for k in range(s.size - top):
        at[upper[j] + k] = reach[top + k]
    for k in range(free):
        at[lower[j] + k] = reach[k]
    return True


def _taken(work: Any, sizes: Any, i: int) -> float:
    """A row's entry, or zero if its terms have cancelled. Its cells are left clear."""
    value = work[i] if abs(work[i]) > 1e-290 + _CANCELLED * sizes[i] else 0.0
    work[i] = sizes[i] = 0.0
    return float(value)


def factorize(s: Any, memory: Any, base: int, rank: int) -> bool:
    """False if the factors do not fit their room."""
    pivots, upper, lower, at, entries = _factors(s, base)
    work, sizes, column_of = _scratch(s, base)
    preferred, scales = floats(base), floats(_array(s, base, 11))  # a row's number, plus 1
    values, starts = floats(_array(s, base, PIVOTING_ARRAYS)), words(s.column_starts)
    rows, n = words(s.rows), s.size
    _assemble(s, memory, values, scales)
    for i in range(n if rank == KEEP_RANK else 0):
        scales[i] *= column_of[i] >= 0
    j, known, pivots[n] = 0, pivots[n], 0  # so many columns have a pattern
    enough, preferred[n] = _GOOD_ENOUGH if preferred[n] else 1.0, 1.0  # 0 if a column had no pivot
    if not known:
        _forget(s, base, 0)
    while j < n:
        if j >= known and not _find_pattern(s, base, j):
            return False
        k, last = starts[j], starts[j + 1]
        while k < last:
            work[rows[k]], sizes[rows[k]] = values[k], abs(values[k])
            k += 1
        k, first, last = upper[j], lower[j], upper[j + 1]
        while k < first:
            c = column_of[at[k]]
            value = entries[k] = _taken(work, sizes, at[k])
            m, end = lower[c] + 1, upper[c + 1] if value else 0
            while m < end:
                i, term = at[m], value * entries[m]
                work[i] -= term
                sizes[i] += abs(term)
                m += 1
            k += 1
        best, best_at, own, own_at, wanted = 0.0, -1, 0.0, -1, int(preferred[j]) - 1
        terms = 0.0
        while k < last:
            i = at[k]
            terms = sizes[i] * scales[i] if sizes[i] * scales[i] > terms else terms
            entries[k] = _taken(work, sizes, i)
            size = abs(entries[k]) * scales[i]
            if size > best:
                best, best_at = size, k
            if i == wanted:
                own, own_at = size, k
            k += 1
        k = own_at if own > enough * best else best_at
        is_needed = best > _REPEATED * terms * (rank == FIND_RANK)
        pivot = at[k] if is_needed and (rank != KEEP_RANK or pivots[j] >= 0) else -1
        if j < known and pivot != pivots[j]:
            _forget(s, base, known := j)
            continue
        if j >= known:
            pivots[j], preferred[j] = pivot, pivot + 1
            if pivot >= 0:
                at[k], at[first], column_of[pivot] = at[first], pivot, j
                entries[k], entries[first] = entries[first], entries[k]
        if pivot >= 0:
            inverse = entries[first] = 1 / entries[first]
            while (first := first + 1) < last:
                entries[first] *= inverse
        else:
            preferred[n] = 0.0
        j += 1
    pivots[n] = n
    return True


def substitute(s: Any, memory: Any, base: int, step: Any) -> float:
    """Set `step` to the solution for the residuals. Returns its largest entry."""
    pivots, upper, lower, at, entries = _factors(s, base)
    work, residuals, order = floats(_array(s, base, 8)), words(s.residual_cells), words(s.order)
    n, unknowns = s.size, s.unknowns
    for i in range(unknowns):
        work[i] = memory[residuals[i]]
    for i in range(unknowns, n):
        work[i] = 0.0
    for j in range(n):
        if pivots[j] >= 0:
            value, m, end = work[pivots[j]], lower[j] + 1, upper[j + 1]
            while m < end:
                work[at[m]] -= value * entries[m]
                m += 1
    largest = poison = 0.0
    for j in range(n - 1, -1, -1):
        m, end = upper[j], lower[j]
        value = work[pivots[j]] * entries[end] if pivots[j] >= 0 else 0.0
        value = 0.0 if abs(value) < 1e-290 else value  # subnormal numbers are slow
        while m < end:
            work[at[m]] -= value * entries[m]
            m += 1
        if order[j] < unknowns:
            step[order[j]] = value
            largest, poison = abs(value) if abs(value) > largest else largest, poison + 0.0 * value
    return largest + poison
