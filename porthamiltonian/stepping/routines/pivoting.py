"""A sparse LU factorisation that chooses its pivots (Gilbert and Peierls, 1988).

It serves equations whose diagonal has zeros, as those of constraints and junctions do. An unknown
that no equation is left to determine stays as it is, so equations may repeat each other.

Curved constraints repeat each other only where they hold, as the bars of a braced frame do. Beside
that the matrix is nearly singular. So the first factorisation of a step finds the equations and
the unknowns that are too many, and the later ones keep them out.
"""

from __future__ import annotations

from typing import Any

from ...kernels.routines.native import floats, helper, subroutine, words

_CANCELLED, _REPEATED = 2e-15, 1e-9
ANY_RANK, FIND_RANK, KEEP_RANK = range(3)


@helper
def _array(s: Any, base: int, k: int) -> int:
    """The address of the k-th array with a cell for each unknown, and one more."""
    return int(base + 8 * k * (s.size + 1))


@helper
def _factors(s: Any, base: int) -> tuple[Any, Any, Any, Any, Any, Any, Any]:
    """The rows' scales, and by column: the pivot's row and inverse, and where U and L start.

    Last come the rows and the values of their entries.
    """
    entries = _array(s, base, 12) + 8 * words(s.column_starts)[s.size]
    return (
        floats(_array(s, base, 0)),
        words(_array(s, base, 1)),
        floats(_array(s, base, 2)),
        words(_array(s, base, 3)),
        words(_array(s, base, 4)),
        words(entries),
        floats(entries + 8 * s.capacity),
    )


@helper
def _assemble(s: Any, memory: Any, values: Any, scales: Any) -> None:
    """The matrix, and for each row what scales it once each column's largest entry is 1."""
    starts, rows = words(s.column_starts), words(s.rows)
    places, cells, weights = words(s.entry_places), words(s.entry_cells), floats(s.entry_weights)
    for k in range(starts[s.size]):
        values[k] = 0.0
    for k in range(s.entries):
        term = weights[k] * memory[cells[k]]
        values[places[k]] += term if 0.0 * term == 0.0 else 0.0  # an infinite slope at a kink
    for i in range(s.size):
        scales[i] = 1e-150
    for j in range(s.size):
        largest = 1e-150
        for k in range(starts[j], starts[j + 1]):
            largest = max(largest, abs(values[k]))
        largest = 1 / largest
        for k in range(starts[j], starts[j + 1]):
            scales[rows[k]] += abs(values[k]) * largest
    for i in range(s.size):
        scales[i] = 1 / scales[i]


@subroutine
def factorize(s: Any, memory: Any, base: int, rank: int) -> bool:
    """False if the factors do not fit their room."""
    scales, pivots, inverses, upper, lower, at, entries = _factors(s, base)
    work, sizes = floats(_array(s, base, 5)), floats(_array(s, base, 6))
    column_of, seen = words(_array(s, base, 7)), words(_array(s, base, 8))
    reach, stack = words(_array(s, base, 9)), words(_array(s, base, 10))
    resume, values = words(_array(s, base, 11)), floats(_array(s, base, 12))
    starts, rows, n, used = words(s.column_starts), words(s.rows), s.size, 0
    _assemble(s, memory, values, scales)
    for i in range(n):
        scales[i] *= rank != KEEP_RANK or column_of[i] >= 0
        column_of[i] = seen[i] = -1
        work[i] = sizes[i] = 0.0
    for j in range(n):
        upper[j], top = used, n
        for k in range(starts[j], starts[j + 1]):  # the rows that the column reaches, in order
            work[rows[k]], sizes[rows[k]] = values[k], abs(values[k])
            depth = 0 if seen[rows[k]] != j and values[k] != 0 else -1
            stack[0] = rows[k]
            while depth >= 0:
                i = stack[depth]
                c = column_of[i]
                if seen[i] != j:
                    seen[i], resume[depth] = j, lower[c] if c >= 0 else 0
                m, end = resume[depth], upper[c + 1] if c >= 0 else 0
                while m < end and seen[at[m]] == j:
                    m += 1
                if m < end:
                    resume[depth], stack[depth + 1] = m + 1, at[m]
                    depth += 1
                else:
                    top, depth = top - 1, depth - 1
                    reach[top] = i
        if used + n - top > s.capacity:
            return False
        for k in range(top, n):
            i = reach[k]
            c, value, size = column_of[i], work[i], sizes[i]
            if c >= 0:
                if abs(value) > 1e-290 + _CANCELLED * size:
                    at[used], entries[used] = i, value
                    used += 1
                    for m in range(lower[c], upper[c + 1]):
                        work[at[m]] -= value * entries[m]
                        sizes[at[m]] += abs(value * entries[m])
                work[i] = sizes[i] = 0.0
        lower[j], pivot, best = used, -1, 0.0
        is_needed = pivots[j] >= 0 if rank == KEEP_RANK else rank == ANY_RANK
        for k in range(top, n):
            i = reach[k]
            if not abs(work[i]) > 1e-290 + _CANCELLED * sizes[i]:
                work[i] = 0.0
            elif abs(work[i]) * scales[i] > best:
                pivot, best = i, abs(work[i]) * scales[i]
                is_needed |= rank == FIND_RANK and abs(work[i]) > _REPEATED * sizes[i]
        pivot = pivot if is_needed else -1
        pivots[j] = pivot
        if pivot >= 0:
            column_of[pivot], inverses[j], work[pivot] = j, 1 / work[pivot], 0.0
        for k in range(top, n):
            i = reach[k]
            if work[i] != 0 and pivot >= 0:
                at[used], entries[used] = i, work[i] * inverses[j]
                used += 1
            work[i] = sizes[i] = 0.0
    upper[n] = used
    return True


@subroutine
def substitute(s: Any, memory: Any, base: int, step: Any) -> float:
    """Set `step` to the solution for the residuals. Returns its largest entry."""
    _, pivots, inverses, upper, lower, at, entries = _factors(s, base)
    work, residuals, order = floats(_array(s, base, 5)), words(s.residual_cells), words(s.order)
    for i in range(s.size):
        work[i] = memory[residuals[i]] if i < s.unknowns else 0.0
    for j in range(s.size):
        if pivots[j] >= 0:
            value = work[pivots[j]]
            for m in range(lower[j], upper[j + 1]):
                work[at[m]] -= value * entries[m]
    largest = 0.0
    for j in range(s.size - 1, -1, -1):
        value = work[pivots[j]] * inverses[j] if pivots[j] >= 0 else 0.0
        value = 0.0 if abs(value) < 1e-290 else value  # subnormal numbers are slow
        for m in range(upper[j], lower[j]):
            work[at[m]] -= value * entries[m]
        if order[j] < s.unknowns:
            step[order[j]] = value
            largest = max(largest, abs(value)) + 0.0 * value
    return largest
