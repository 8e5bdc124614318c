"""An implicit phase: Newton's method with a sparse LU factorisation, on ever smaller steps."""

from __future__ import annotations

from typing import Any

from ...kernels.records import FRACTION
from ...kernels.routines.native import call, floats, routine, words
from ..records import HISTORY, NO_CONVERGENCE, Newton
from .factors import factorize, through_triangles

#: Iterations: of a plain solve; of a damped one, and how many of those come before the damping.
_PLAIN, _DAMPED, _FREE = 30, 300, 3
#: Each unknown's history: its last correction, the next one's limit, and before the damping the
#: largest correction and the largest bound of the round-off.
_LAST, _LIMIT, _REACH, _BOUND = range(HISTORY)
#: The workspace starts with the dt of the present factors, and the largest state so far.
_FACTORED_AT, _LARGEST = range(2)
_SHORT, _SLIVER = 2.0**-4, 2.0**-16  # shares of a step
_TOLERANCE = 16 * 2.0**-52


def _substitute(s: Any, memory: Any, values: Any, work: Any) -> None:
    """Solve LU z = residual, into `work`."""
    places, residuals = words(s.places), words(s.residual_cells)
    for i in range(s.size if s.size > s.unknowns else 0):
        work[i] = 0.0
    for i in range(s.unknowns):
        work[places[i]] = memory[residuals[i]]
    through_triangles(s, values, work)


def _damp(s: Any, values: Any, work: Any, history: int, iteration: int) -> bool:
    """Limit each correction that turns back to half of its last, and then let the limit grow.

    Across a kink Newton's method jumps to and fro for ever. This makes it a bisection, for each
    unknown on its own, so that many parts can be at kinks at once. Returns whether it has closed
    in on a jump of the residual, and not on a turning point.
    """
    places, diagonals, is_closed = words(s.places), words(s.diagonals), True
    for i in range(s.unknowns):
        own, z = floats(history + 8 * HISTORY * i), work[places[i]]
        if iteration < _FREE:
            own[_LIMIT], own[_REACH] = 1e300, max(own[_REACH] if iteration else 0.0, abs(z))
        elif (z < 0 < own[_LAST]) or (own[_LAST] < 0 < z):
            own[_LIMIT] = abs(own[_LAST]) / 2
        else:
            own[_LIMIT] = min(1.5 * own[_LIMIT], 1e300)
        work[places[i]] = own[_LAST] = max(min(z, own[_LIMIT]), -own[_LIMIT])
        is_regular = values[diagonals[places[i]]] > 0 and abs(z) <= 4 * own[_REACH]
        is_closed = is_closed and is_regular and abs(own[_LAST]) <= 1e-12 * own[_REACH]
    return is_closed


def _cap_bounds(s: Any, memory: Any, history: int, iteration: int) -> None:
    """A secant over a vanishing step is all round-off, which must not pass for convergence."""
    bounds = words(s.bound_cells)
    for i in range(s.unknowns):
        own = floats(history + 8 * HISTORY * i)
        if iteration < _FREE:
            own[_BOUND] = max(own[_BOUND] if iteration else 0.0, memory[bounds[i]])
        elif own[_BOUND] > 0:
            memory[bounds[i]] = min(memory[bounds[i]], 1e10 * own[_BOUND])


def _correct(s: Any, memory: Any, work: Any) -> float:
    """Subtract the corrections from the unknowns. Returns the largest."""
    places, unknowns, largest = words(s.places), words(s.unknown_cells), 0.0
    for i in range(s.unknowns):
        memory[unknowns[i]] -= work[places[i]]
        largest = max(largest, abs(work[places[i]]))
    return largest


def _error(s: Any, memory: Any) -> float:
    """The largest residual as a share of its bound; NaN if one is not finite."""
    residuals, bounds = words(s.residual_cells), words(s.bound_cells)
    error = poison = 0.0
    for i in range(s.unknowns):
        residual, bound = abs(memory[residuals[i]]), memory[bounds[i]]
        poison += 0.0 * residual
        if residual > 1e-290:
            error = max(error, residual / bound if 0.0 * bound == 0.0 else 1.0)
    return error + poison


def _solve(s: Any, address: int, noise: int, inputs: int, iterations: int, is_strict: bool) -> int:
    memory, notes = floats(address), floats(address + 8 * s.workspace)
    work = floats(address + 8 * (s.workspace + 2))
    values = floats(address + 8 * (s.workspace + 2 + s.size))
    history = address + 8 * (s.workspace + 2 + s.size + words(s.row_starts)[s.size])
    for i in range(s.unknowns):
        memory[words(s.unknown_cells)[i]] = 0.0
    previous, closed, is_polished = 1e308, 0, False
    for iteration in range(iterations):
        fault = call(s.evaluate, s.context, address, noise, inputs, 1)
        if fault:
            return fault
        if is_strict:
            _cap_bounds(s, memory, history, iteration)
        error = 0.0 if s.is_linear else _error(s, memory)
        if not error >= 0:
            break
        converged = error <= _TOLERANCE
        # The last correction can cross a kink, so it is checked; after a bisection it is left out.
        if converged and s.has_pieces and (is_polished or iteration >= 4 * _FREE):
            return 0
        is_polished = converged and s.has_pieces != 0
        if (
            notes[_FACTORED_AT] != memory[s.dt_cell]
            if s.is_linear
            else iteration == 0 or not converged
        ):
            factorize(s, memory, values, work)
            notes[_FACTORED_AT] = memory[
                s.dt_cell
            ]  # a constant matrix is factorised once for each dt
        _substitute(s, memory, values, work)
        if s.krylov and call(s.krylov, s, address):
            break
        if iterations == _DAMPED:
            closed = closed + 1 if _damp(s, values, work, history, iteration) else 0
            if closed == 8 and s.has_pieces:  # a force that jumps holds the state at the jump
                is_short = memory[FRACTION] <= max(_SHORT, s.least_fraction)
                return 0 if is_short and not is_strict else NO_CONVERGENCE
        change = _correct(s, memory, work)
        if s.is_inexact:  # numerical derivatives put a floor under the residual
            for i in range(s.unknowns):
                x = memory[words(s.state_cells)[i]]
                first = abs(memory[words(s.unknown_cells)[i]]) * (iteration == 0)
                notes[_LARGEST] = max(notes[_LARGEST], abs(x), first)
            converged = converged or (change > 0.5 * previous and change <= 1e-7 * notes[_LARGEST])
        if (converged and not is_polished) or iterations == 1:
            return 0
        previous = change
    return NO_CONVERGENCE


@routine(Newton, int, int, int, int)
def entry(s: Any, address: int, noise: int, inputs: int, steps: int) -> int:
    """A failed solve is retried on halves of its time and of its Brownian increment.

    From a state exactly in a kink there may be no solution, however short the time. One iteration,
    over a sliver of the step, then moves the state beside the kink.
    """
    memory, done, fraction = floats(address), 0.0, 1.0
    span, may_stick = 1.0, s.has_pieces != 0  # the share of the step that is being divided
    while done < 1:
        memory[FRACTION] = span * fraction
        is_damped = s.has_pieces or fraction <= _SHORT
        iterations = 1 if span == _SLIVER else _DAMPED if is_damped else _PLAIN
        fault = _solve(s, address, noise, inputs, iterations, may_stick)
        if fault == NO_CONVERGENCE and may_stick:
            span, may_stick = _SLIVER, False
            continue
        if fault == NO_CONVERGENCE and fraction > s.least_fraction:
            fraction /= 2
            continue
        fault = fault or call(s.commit, s.context, address, noise, inputs, 1)
        if fault:
            return fault
        if span == _SLIVER:
            span = 1 - _SLIVER * fraction
            continue
        done += fraction
        doubled = done / (2 * fraction)
        fraction *= 2 if doubled == int(doubled) else 1
    return 0
