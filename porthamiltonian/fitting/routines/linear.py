"""The exact transition of a linear model: a series on a short step, doubled up to the whole."""

from __future__ import annotations

import math
from typing import Any

from ...exponential import TERMS
from ...kernels.routines.native import complexes, floats, routine, view, words
from ..records import Filter
from .algebra import add, add_congruent, add_product, assign, dot, motion_at
from .step import take_step


def _discretize(s: Any, duration: float) -> None:
    """Φ, Q, and the response to each term tʲ/j! of the signals. The first signal is 1."""
    n, first = s.n, s.n + s.channels
    step = view(complexes(s.step), (2 * n + 1, n))
    squares = view(complexes(s.squares), (4, n, n))
    responses = view(complexes(s.response), (2, s.orders, n, 1 + s.width))
    change, Q, source, spare = step[:n], step[n : 2 * n], squares[0], squares[1]
    response, last = responses[0], responses[1]
    assign(step, 0j, step)
    for c in range(s.width):
        floats(s.memory)[words(s.signal_cells)[c]] = 0.0
    motion_at(s, step[2 * n], source)
    A = view(complexes(s.motion), (n, n + s.channels + 1 + s.width))
    h, doublings = duration, 0
    while 4 * s.rate * h > 1 and doublings < 2000:
        h, doublings = h / 2, doublings + 1

    for j in range(s.orders):
        assign(response[j], 0j, response[j])
    for k in range(TERMS, 0, -1):  # Horner's scheme
        assign(spare, 1 + 0j, change)
        for i in range(n):
            spare[i, i] += 1
        assign(change, 0j, change)
        add_product(change, h / k, A, spare)
        assign(spare, 0j, spare)
        add_product(spare, 1.0, A, Q)
        for i in range(n):
            for j in range(n):
                Q[i, j] = h / k * (source[i, j] + spare[i, j] + spare[j, i])
        for j in range(s.orders):
            for i in range(n):
                for c in range(1 + s.width):
                    last[j, i, c] = h / (k + j) * A[i, first + c]
            add_product(last[j], h / (k + j), A, response[j])
            assign(response[j], 1 + 0j, last[j])
    weight = 1.0
    for j in range(1, s.orders):
        weight *= h / j
        assign(response[j], weight + 0j, response[j])

    for _ in range(doublings):
        for j in range(s.orders):
            assign(last[j], 1 + 0j, response[j])
            add_product(response[j], 1.0, change, last[j])
            weight = 1.0
            for lower in range(j, -1, -1):
                for i in range(n):
                    add(response[j, i], weight + 0j, last[lower, i])
                weight *= h / (j - lower + 1)
        assign(source, 1 + 0j, change)
        assign(change, 2 + 0j, source)
        add_product(change, 1.0, source, source)
        for i in range(n):
            source[i, i] += 1
        add_congruent(Q, source, Q, spare)
        h *= 2
    for i in range(n):
        change[i, i] += 1


def _advance(s: Any, k: int) -> None:
    """The mean at time k, into the last row of `step`."""
    n, mean = s.n, view(complexes(s.mean), s.n)
    step = view(complexes(s.step), (2 * n + 1, n))
    response = view(complexes(s.response), (s.orders, n, 1 + s.width))
    signals = view(floats(s.polynomials), (s.times, s.orders, s.width))
    for i in range(n):
        total = dot(step[i], mean, n) + response[0, i, 0]
        for j in range(s.orders):
            for c in range(s.width):
                total += response[j, i, 1 + c] * signals[k, j, c]
        step[2 * n, i] = total


@routine(Filter)
def entry(s: Any) -> int:
    durations, measured = floats(s.durations), floats(s.measured)
    for k in range(s.times):
        s.reached, is_repeated = k, False
        if k:
            is_repeated = durations[k] == durations[k - 1]
            if not is_repeated:
                _discretize(s, durations[k])
            _advance(s, k)
            for at in range(k * s.series, (k + 1) * s.series):
                is_repeated &= math.isnan(measured[at]) == math.isnan(measured[at - s.series])
        fault = take_step(s, k, is_repeated)
        if fault:
            return fault
    return 0
