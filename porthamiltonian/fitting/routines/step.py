"""One step of the filter, given the transition: predict the covariance, and take in a sample."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...kernels.routines.native import complexes, floats, sqrt, view, words
from ..records import NO_VARIANCE, NOT_FINITE
from .algebra import add, add_congruent, assign, evaluate
from .updates import best_view, is_waiting, move_columns, update


def _predict(s: Any) -> bool:
    """The covariance after a step. Returns whether it and its derivative are as a step ago."""
    n = s.n
    step, P = view(complexes(s.step), (2 * n, n)), view(complexes(s.covariance), (n, n))
    squares = view(complexes(s.squares), (4, n, n))
    assign(squares[0], 1 + 0j, P)
    assign(P, 1 + 0j, step[n:])
    add_congruent(P, step[:n], squares[0], squares[1])
    left = move_columns(s)
    change = slope = slope_change = 0.0
    for i in range(n):
        for j in range(i + 1):
            size = sqrt(abs(P[i, i].real * P[j, j].real)) + 1e-300
            difference = P[i, j] - squares[3, i, j]
            change = max(change, abs(difference.real) / size)
            slope = max(slope, abs(P[i, j].imag) / size)
            slope_change = max(slope_change, abs(difference.imag) / size)
    assign(squares[3], 1 + 0j, P)
    return left == 0 and change <= 1e-13 and slope_change <= 1e-11 * slope


def _measure(s: Any, k: int, is_steady: bool) -> int:
    """Take in one sample, a number at a time. A steady filter uses the gains that it has."""
    n, mean = s.n, view(complexes(s.mean), s.n)
    P, vectors = view(complexes(s.covariance), (n, n)), view(complexes(s.vectors), (5, n))
    sight = view(complexes(s.sight), (s.series, n + 1))
    gains = view(complexes(s.gains), (s.series, n + 1))
    for c in range(s.width):
        floats(s.memory)[words(s.signal_cells)[c]] = floats(s.signals)[k * s.width + c]
    evaluate(s, mean, s.look, s.look_table, s.look_count, s.sight)
    for i in range(n):
        vectors[2, i], vectors[3, i] = mean[i], P[i, i]
    following, may_see = 0, not is_steady
    while following < s.series:
        c, pivot = best_view(s, k) if may_see else (-1, -1)
        if pivot >= 0:
            words(s.spent)[k] = 1
        else:
            c, following, may_see = following, following + 1, False
            if not is_waiting(s, k, c):
                continue
        at = k * s.series + c
        innovation = floats(s.measured)[at] - sight[c, n]
        for i in range(n):
            innovation -= sight[c, i] * (mean[i] - vectors[2, i])
        if is_steady:
            add(mean, innovation, gains[c])
        variance = gains[c, n] if is_steady else update(s, c, innovation, pivot)
        if not abs(innovation.real) + abs(variance.real) < np.inf:
            return NOT_FINITE
        if variance.real <= 0:
            return NO_VARIANCE
        complexes(s.innovations)[at], complexes(s.variances)[at] = innovation, variance
    return 0


def _keep(s: Any, k: int) -> None:
    size = s.n * s.n
    history = view(floats(s.history), (s.times, 4, size))
    for i in range(size):
        history[k, 0, i] = complexes(s.step)[i].real
        history[k, 1, i] = complexes(s.step)[size + i].real
        history[k, 2, i] = complexes(s.covariance)[i].real
        history[k, 3, i] = complexes(s.columns)[i].real
    for j in range(s.n):
        words(s.kind_history)[k * s.n + j] = words(s.kinds)[j]


def take_step(s: Any, k: int, is_repeated: bool) -> int:
    """Move to time k by what `step` holds, and measure there. Returns 0, or why that failed."""
    n, mean = s.n, complexes(s.mean)
    means = view(floats(s.means), (s.times, 2, n))
    is_steady = is_repeated and s.has_settled != 0
    if k:
        for i in range(n):
            mean[i] = complexes(s.step)[2 * n * n + i]
        if not is_steady:
            s.has_settled = _predict(s) and is_repeated
    for i in range(n):
        means[k, 0, i] = mean[i].real
    fault = _measure(s, k, is_steady)
    for i in range(n):
        means[k, 1, i] = mean[i].real
    if s.keeps_history:
        _keep(s, k)
    return fault
