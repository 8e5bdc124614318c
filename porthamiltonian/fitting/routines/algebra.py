"""Arrays on raw memory, and arithmetic on numbers that carry a derivative."""

from __future__ import annotations

from typing import Any

from ...kernels.routines.native import call, complexes, floats, sqrt, view, words


def inverse(z: complex) -> complex:
    return complex(1 / z.real, -z.imag / z.real / z.real)


def root(z: complex) -> complex:
    value = sqrt(z.real)
    return complex(value, z.imag / (2 * value)) if value > 0 else 0j


def dot(a: Any, b: Any, count: int) -> complex:
    total = 0j
    for i in range(count):
        total += a[i] * b[i]
    return total


def add(out: Any, weight: complex, x: Any) -> None:
    """out += weight x, for vectors."""
    if weight != 0:
        for i in range(len(out)):
            out[i] += weight * x[i]


def assign(out: Any, weight: complex, x: Any) -> None:
    """out = weight x, for matrices."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = weight * x[i, j] if weight != 0 else 0j


def add_product(out: Any, weight: float, A: Any, B: Any) -> None:
    """out += weight A B. A may have further columns, and its zeros cost nothing."""
    for i in range(out.shape[0]):
        for k in range(B.shape[0]):
            if A[i, k] != 0:
                factor = weight * A[i, k]
                for j in range(out.shape[1]):
                    out[i, j] += factor * B[k, j]


def add_congruent(out: Any, A: Any, P: Any, spare: Any) -> None:
    """out += A P Aᵀ, for symmetric P and out, which may be one array."""
    n = len(out)
    assign(spare, 0j, spare)
    add_product(spare, 1.0, A, P)
    for i in range(n):
        for j in range(i + 1):
            out[i, j] = out[j, i] = out[i, j] + dot(spare[i], A[j], n)


def evaluate(s: Any, x: Any, function: int, table: int, count: int, out: int) -> None:
    """Run one of the model's kernels at x. The signals are in its memory already."""
    memory, cells, rows = floats(s.memory), words(s.state_cells), words(table)
    for i in range(s.n):
        memory[cells[2 * i]], memory[cells[2 * i + 1]] = x[i].real, x[i].imag
    call(function, s.context, s.memory, 0, 0, 1)
    for k in range(0, 3 * count, 3):
        complexes(out)[rows[k + 2]] = complex(memory[rows[k]], memory[rows[k + 1]])


def motion_at(s: Any, x: Any, source: Any) -> None:
    """Fill `motion`, and write G Gᵀ into `source`."""
    n = s.n
    evaluate(s, x, s.move, s.move_table, s.move_count, s.motion)
    motion = view(complexes(s.motion), (n, n + s.channels + 1 + s.width))
    assign(source, 0j, source)
    for i in range(n):
        for k in range(n, n + s.channels):
            if motion[i, k] != 0:
                for j in range(n):
                    source[i, j] += motion[i, k] * motion[j, k]
