"""Sparse LU factors on a given pattern. Fill that the pattern lacks is dropped."""

from __future__ import annotations

from typing import Any

from ...kernels.routines.native import floats, words

_SHORT = 32  # entries of a row


def term(s: Any, memory: Any, k: int) -> float:
    """One of those that make up the matrix. An infinite curvature, at a kink, is left out."""
    found = floats(s.entry_weights)[k] * memory[words(s.entry_cells)[k]]
    return found if 0.0 * found == 0.0 else 0.0


def _is_run(columns: Any, first: int, end: int) -> bool:
    """Whether many entries lie side by side, as those of a dense matrix do."""
    return end - first > _SHORT and columns[end - 1] - columns[first] == end - 1 - first


def _take_run(s: Any, values: Any, work: Any, i: int, first: int, end: int) -> int:
    """Subtract most of a run's products from work[i], in four sums. Returns how many."""
    if not _is_run(words(s.columns), first, end):
        return 0
    shift, count = words(s.columns)[first] - first, (end - first) // 4 * 4
    a = b = c = d = 0.0
    for k in range(first, first + count, 4):
        a += values[k] * work[k + shift]
        b += values[k + 1] * work[k + shift + 1]
        c += values[k + 2] * work[k + shift + 2]
        d += values[k + 3] * work[k + shift + 3]
    work[i] -= (a + b) + (c + d)
    return count


def factorize(s: Any, memory: Any, values: Any, work: Any) -> None:
    """LU without pivoting: I − dt (J − R) ∇²H needs none where H is convex or dt is small."""
    starts, diagonals, columns = words(s.row_starts), words(s.diagonals), words(s.columns)
    for k in range(starts[s.size]):
        values[k] = 0.0
    for k in range(s.entries):
        values[words(s.entry_places)[k]] += term(s, memory, k)
    for i in range(s.size):
        for k in range(starts[i], starts[i + 1]):
            work[columns[k]] = values[k]
        for k in range(starts[i], diagonals[i]):
            j = columns[k]
            multiple = work[j] = work[j] * values[diagonals[j]]
            first, end = diagonals[j] + 1, starts[j + 1]
            if multiple == 0:
                continue
            if _is_run(columns, first, end):
                shift = columns[first] - first
                for m in range(first, end):
                    work[m + shift] -= multiple * values[m]
            else:
                for m in range(first, end):
                    work[columns[m]] -= multiple * values[m]
        for k in range(starts[i], starts[i + 1]):
            value = work[columns[k]]
            values[k] = 0.0 if abs(value) < 1e-290 else value  # subnormal numbers are slow
        pivot = values[diagonals[i]]  # zero if an infinite curvature took the identity with it
        values[diagonals[i]] = 1 / pivot if pivot != 0 or s.is_linear else 1.0


def through_triangles(s: Any, values: Any, work: Any) -> None:
    """Solve LU z = work, in place."""
    starts, diagonals, columns = words(s.row_starts), words(s.diagonals), words(s.columns)
    for i in range(s.size):
        taken = _take_run(s, values, work, i, starts[i], diagonals[i])
        z = work[i]
        for k in range(starts[i] + taken, diagonals[i]):
            z -= values[k] * work[columns[k]]
        work[i] = z
    for i in range(s.size - 1, -1, -1):
        taken = _take_run(s, values, work, i, diagonals[i] + 1, starts[i + 1])
        z = work[i]
        for k in range(starts[i + 1] - 1, diagonals[i] + taken, -1):
            z -= values[k] * work[columns[k]]
        work[i] = z * values[diagonals[i]]
