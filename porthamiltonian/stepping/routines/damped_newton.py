"""An implicit phase with laws, junctions or constraints: Newton's method with damping and pivots.

A step is halved until the next one would be shorter, so that an exponential cannot throw it. That
would creep towards each kink of a law that jumps, so there whole steps are tried first.
"""

from __future__ import annotations

from typing import Any

from ...kernels.records import FRACTION
from ...kernels.routines.native import call, floats, routine, words
from ..records import NO_CONVERGENCE, DampedNewton
from .pivoting import ANY_RANK, FIND_RANK, KEEP_RANK, factorize, substitute

_EVALUATIONS, _BOLD_EVALUATIONS = 400, 30
_TOLERANCE = 16 * 2.0**-52
_NEGLIGIBLE = 1e-200  # a residual; the factors drop what is near underflow, in whatever units


def _error(s: Any, memory: Any, earlier: Any) -> float:
    """The largest residual as a share of its bound, or of the `earlier` one; NaN if not finite."""
    residuals, bounds = words(s.residual_cells), words(s.bound_cells)
    error = poison = 0.0
    for i in range(s.unknowns):
        residual, bound = abs(memory[residuals[i]]), max(memory[bounds[i]], earlier[i])
        poison += 0.0 * residual
        if residual > _NEGLIGIBLE:
            error = max(error, residual / bound if 0.0 * bound == 0.0 else 1.0)
    return error + poison


def _share_left(s: Any, step: Any, following: Any, share: float) -> float:
    """How long the following step may be beside this one: shorter, if it turns back."""
    product = 0.0
    for i in range(s.unknowns):
        product += step[i] * following[i]
    return 1 + 1e-9 - share / 4 * (product <= 0)


def _solve(s: Any, address: int, noise: int, inputs: int, start: float, is_bold: bool) -> int:
    memory, notes, n = floats(address), address + 8 * s.workspace, s.unknowns
    origin, step = floats(notes + 8), floats(notes + 8 + 8 * n)
    following = floats(notes + 8 + 16 * n)
    earlier, base, unknowns = floats(notes + 8 + 24 * n), notes + 8 + 32 * n, words(s.unknown_cells)
    for i in range(n):
        memory[unknowns[i]], earlier[i] = start * (i >= s.changes), 0.0
    length, share, previous, is_fresh = 1e308, 1.0, 1.0, False
    for evaluation in range(_BOLD_EVALUATIONS if is_bold else _EVALUATIONS):
        fault = call(s.evaluate, s.context, address, noise, inputs, 1)
        if fault:
            return fault
        error = 0.0 if s.is_linear else _error(s, memory, earlier)
        ahead = substitute(s, memory, base, following) if evaluation else 1e308
        may_damp = evaluation and not is_bold and not error <= 1e-8
        if may_damp and not ahead + 0 * error <= _share_left(s, step, following, share) * length:
            share /= 2 if error >= 0 else 16
            if share < 1e-30:
                break
            for i in range(n):
                memory[unknowns[i]] = origin[i] - share * step[i]
            continue
        if not error >= 0:
            break
        is_stalled = is_fresh and 0.5 * previous < error <= (1e-6 if s.is_inexact else 1e-10)
        converged = error * error <= _TOLERANCE * max(0.1 * previous, error) or is_stalled
        is_fresh = not (converged or (ahead < 0.02 * length and error < 0.02 * previous))
        is_stale = previous > 1e-3 and ahead > 1e4 * (error + _TOLERANCE) * length
        if is_fresh or is_stale or not evaluation:
            rank = ANY_RANK
            if s.is_curved and not start:
                rank = KEEP_RANK if evaluation else FIND_RANK
            if not s.is_linear or floats(notes)[0] != memory[s.dt_cell]:
                if not factorize(s, memory, base, rank):
                    break
                floats(notes)[0] = memory[s.dt_cell]  # a constant matrix serves while dt stays
            ahead = substitute(s, memory, base, following)
        is_cut = share < 0.1 and error > 1e-4  # then this step starts at not much more than that
        share = min(4 * share * length / ahead, 1.0) if is_cut and not start else 1.0
        for i in range(n):
            origin[i], step[i] = memory[unknowns[i]], following[i]
            memory[unknowns[i]] -= share * step[i]
        if converged:
            return 0
        if ahead == 0 and error > 1e-10:
            break
        for i in range(n):
            earlier[i] = memory[words(s.bound_cells)[i]]
        length, previous = ahead, error
    return NO_CONVERGENCE


@routine(DampedNewton, int, int, int, int)
def entry(s: Any, address: int, noise: int, inputs: int, steps: int) -> int:
    """A failed solve is retried from beside its start, where a law such as u³ has a slope, and
    then on halves of its time and of its Brownian increment.
    """
    memory, done, fraction, start = floats(address), 0.0, 1.0, 0.0
    while done < 1:
        memory[FRACTION] = fraction
        fault, is_bold = NO_CONVERGENCE, s.has_jumps != 0 and not start
        for attempt in range(1 + is_bold):
            if fault == NO_CONVERGENCE:
                fault = _solve(s, address, noise, inputs, start, is_bold and not attempt)
        start = 1e-3 if fault == NO_CONVERGENCE and not start else 0.0
        if fault == NO_CONVERGENCE and (start or fraction > s.least_fraction):
            fraction /= 1 if start else 2
            continue
        fault = fault or call(s.commit, s.context, address, noise, inputs, 1)
        if fault:
            return fault
        done += fraction
        doubled = done / (2 * fraction)
        fraction *= 2 if doubled == int(doubled) else 1
    return 0
