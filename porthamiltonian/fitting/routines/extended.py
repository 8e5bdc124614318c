"""The transition of a nonlinear model, linearized along the path of its mean:

    m' = f(m),    Φ' = A Φ,    Q' = A Q + Q Aᵀ + G Gᵀ,    A = ∂f/∂x at m.

The substeps are Dormand and Prince's. Their error is held to a share of each state's uncertainty.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.integrate import RK45

from ...kernels.routines.native import complexes, floats, routine, sqrt, view, words
from ..records import FINITE, MOST_SUBSTEPS, NOT_FINITE, TOO_STIFF, Filter
from .algebra import add, add_product, assign, motion_at
from .step import take_step

_TOLERANCE = 1e-6
_SHORTEST = 1e-9  # of the time between samples; such a step is taken whatever its error
_WEIGHTS = np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B])
_NODES, _ERROR = np.append(RK45.C, 1.0), np.array(RK45.E)


def _slope(s: Any, k: int, t: float, y: Any, out: Any) -> None:
    n, signals = s.n, view(floats(s.polynomials), (s.times, s.orders, s.width))
    for c in range(s.width):
        value = 0.0
        for j in range(s.orders - 1, -1, -1):
            value = signals[k, j, c] + value * t / (j + 1)
        floats(s.memory)[words(s.signal_cells)[c]] = value
    spare = view(complexes(s.squares), (n, n))
    motion_at(s, y[2 * n], out[n : 2 * n])
    A = view(complexes(s.motion), (n, n + s.channels + 1 + s.width))
    assign(out[:n], 0j, spare)
    add_product(out[:n], 1.0, A, y[:n])
    assign(spare, 0j, spare)
    add_product(spare, 1.0, A, y[n : 2 * n])
    for i in range(n):
        out[2 * n, i] = A[i, n + s.channels]
        for j in range(n):
            out[n + i, j] += spare[i, j] + spare[j, i]


def _error(s: Any, h: float, known: Any) -> float:
    """Of the trial step, as a share of what is allowed. `known` holds variances at the start."""
    n = s.n
    step = view(complexes(s.step), (9, 2 * n + 1, n))
    scale = view(floats(s.vectors), n)
    for i in range(n):
        size = max(abs(step[0, 2 * n, i].real), abs(step[1, 2 * n, i].real))
        scale[i] = sqrt(abs(known[i].real) + abs(step[1, n + i, i].real)) + 1e-5 * size
    worst = 0.0
    for row in range(2 * n + 1):
        for j in range(n):
            error = 0.0
            for stage in range(7):
                error += h * _ERROR[stage] * step[2 + stage, row, j].real
            if not abs(error) < np.inf:
                return np.inf
            if row < n:
                allowed = 1.0 if row == j else scale[row] / scale[j]
            else:
                allowed = scale[j] * (scale[row - n] if row < 2 * n else 1.0)
            if allowed > 0:
                worst = max(worst, abs(error) / allowed)
    return worst / _TOLERANCE


def _integrate(s: Any, k: int, duration: float) -> int:
    """Φ, Q and the mean at time k, into `step`. Returns 0, or why that failed."""
    n, size = s.n, (2 * s.n + 1) * s.n
    step, flat = view(complexes(s.step), (9, 2 * n + 1, n)), view(complexes(s.step), (9, size))
    P, columns = view(complexes(s.covariance), (n, n)), view(complexes(s.columns), (n, n))
    y, trial, known = step[0], step[1], view(complexes(s.vectors), (5, n))[1]
    for i in range(n):
        known[i] = P[i, i]
        for j in range(n):
            if words(s.kinds)[j] == FINITE:
                known[i] += columns[j, i] * columns[j, i]
    assign(y, 0j, y)
    for i in range(n):
        y[i, i], y[2 * n, i] = 1, complexes(s.mean)[i]
    _slope(s, k, 0.0, y, step[2])
    left, longest = duration, s.substep if s.substep > 0 else duration
    for _ in range(MOST_SUBSTEPS):
        # Equal steps do not move with the parameters, so the gradient is that of what is computed.
        count = int(left / longest * (1 - 1e-9)) + 1
        h = left / count
        for stage in range(1, 7):
            assign(trial, 1 + 0j, y)
            for j in range(stage):
                add(flat[1], h * _WEIGHTS[stage, j] + 0j, flat[2 + j])
            _slope(s, k, duration - left + h * _NODES[stage], trial, step[2 + stage])
        error, is_shortest = _error(s, h, known), h <= _SHORTEST * duration
        if is_shortest and error == np.inf:
            return NOT_FINITE
        longest = h * min(max(0.85 / sqrt(sqrt(error)), 0.2), 4.0)
        longest = max(longest, _SHORTEST * duration / 2)
        if error <= 1 or is_shortest:
            assign(y, 1 + 0j, trial)
            assign(step[2], 1 + 0j, step[8])
            left -= h
            if count == 1:
                s.substep = longest
                return 0
    return TOO_STIFF


@routine(Filter)
def entry(s: Any) -> int:
    for k in range(s.times):
        s.reached = k
        fault = _integrate(s, k, floats(s.durations)[k]) if k else 0
        if not fault:
            fault = take_step(s, k, False)
        if fault:
            return fault
    return 0
