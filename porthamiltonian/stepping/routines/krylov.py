"""BiCGStab (van der Vorst, 1992), for a matrix whose LU factors are incomplete."""

from __future__ import annotations

from typing import Any

from ...kernels.routines.native import floats, routine, words
from ..records import NO_CONVERGENCE, Newton
from .factors import term, through_triangles

_MOST = 1000


def _apply(s: Any, memory: Any, values: Any, x: Any, y: Any) -> None:
    """y = (LU)⁻¹ A x."""
    rows, places, columns = words(s.entry_rows), words(s.entry_places), words(s.columns)
    for i in range(s.size):
        y[i] = 0.0
    for k in range(s.entries):
        y[rows[k]] += term(s, memory, k) * x[columns[places[k]]]
    through_triangles(s, values, y)


def _dot(n: int, a: Any, b: Any) -> float:
    found = 0.0
    for i in range(n):
        found += a[i] * b[i]
    return found


@routine(Newton, int)
def entry(s: Any, address: int) -> int:
    """The workspace has (LU)⁻¹ b, and gets A⁻¹ b."""
    n, memory, own = s.size, floats(address), address + 8 * s.krylov_workspace
    x, values = floats(address + 8 * (s.workspace + 2)), floats(address + 8 * (s.workspace + 2 + n))
    r, shadow, p = floats(own), floats(own + 8 * n), floats(own + 16 * n)
    v, t, scale = floats(own + 24 * n), floats(own + 32 * n), 1e-290
    for i in range(n):
        scale = max(scale, abs(x[i]))
    for i in range(n):
        r[i], x[i] = x[i] / scale, 0.0
    rho = alpha = omega = 0.0
    for _ in range(_MOST):
        left, before = _dot(n, r, r), rho
        if left <= (1e-30 if s.is_linear else 1e-12):
            return 0
        if not left < 1e300:
            break
        rho = _dot(n, shadow, r) if omega else 0.0
        if abs(rho) <= 1e-8 * left:  # at the start, and where the method would break down
            rho = left
            for i in range(n):
                shadow[i] = p[i] = r[i]
        else:
            beta = rho / before * (alpha / omega)
            for i in range(n):
                p[i] = r[i] + beta * (p[i] - omega * v[i])
        _apply(s, memory, values, p, v)
        alpha = rho / _dot(n, shadow, v)
        for i in range(n):
            r[i] -= alpha * v[i]
        _apply(s, memory, values, r, t)
        omega = _dot(n, t, r) / (_dot(n, t, t) + 1e-300)
        for i in range(n):
            x[i] += scale * (alpha * p[i] + omega * r[i])
            r[i] -= omega * t[i]
    return NO_CONVERGENCE
