"""An implicit phase: Newton's method with a sparse LU factorisation, on ever smaller steps."""

from __future__ import annotations

from typing import Any

from ...kernels.records import FRACTION
from ...kernels.routines.native import call, floats, helper, routine, words
from ..records import NO_CONVERGENCE, Newton

_ITERATIONS = 30
_TOLERANCE = 16 * 2.0**-52


@helper
def _factorize(s: Any, memory: Any, values: Any, work: Any) -> None:
    """LU without pivoting: I − dt (J − R) ∇²H needs none where H is convex or dt is small."""
    starts, diagonals, columns = words(s.row_starts), words(s.diagonals), words(s.columns)
    places, cells, weights = words(s.entry_places), words(s.entry_cells), floats(s.entry_weights)
    for k in range(starts[s.size]):
        values[k] = 0.0
    for k in range(s.entries):
        term = weights[k] * memory[cells[k]]
        values[places[k]] += term if 0.0 * term == 0.0 else 0.0  # an infinite curvature at a kink
    for i in range(s.size):
        for k in range(starts[i], starts[i + 1]):
            work[columns[k]] = values[k]
        for k in range(starts[i], diagonals[i]):
            j = columns[k]
            multiple = work[j] = work[j] * values[diagonals[j]]
            for m in range(diagonals[j] + 1, starts[j + 1]):
                work[columns[m]] -= multiple * values[m]
        for k in range(starts[i], starts[i + 1]):
            value = work[columns[k]]
            values[k] = 0.0 if abs(value) < 1e-290 else value  # subnormal numbers are slow
        values[diagonals[i]] = 1 / values[diagonals[i]]


@helper
def _correct(s: Any, memory: Any, values: Any, work: Any) -> float:
    """Subtract the solution of LU z = residual from the unknowns. Returns its largest entry."""
    starts, diagonals, columns = words(s.row_starts), words(s.diagonals), words(s.columns)
    places, unknowns, residuals = words(s.places), words(s.unknown_cells), words(s.residual_cells)
    for i in range(s.size if s.size > s.unknowns else 0):
        work[i] = 0.0
    for i in range(s.unknowns):
        work[places[i]] = memory[residuals[i]]
    for i in range(s.size):
        z = work[i]
        for k in range(starts[i], diagonals[i]):
            z -= values[k] * work[columns[k]]
        work[i] = z
    for i in range(s.size - 1, -1, -1):
        z = work[i]
        for k in range(starts[i + 1] - 1, diagonals[i], -1):
            z -= values[k] * work[columns[k]]
        work[i] = z * values[diagonals[i]]
    largest = 0.0
    for i in range(s.unknowns):
        memory[unknowns[i]] -= work[places[i]]
        largest = max(largest, abs(work[places[i]]))
    return largest


@helper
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


@helper
def _solve(s: Any, address: int, noise: int, inputs: int) -> int:
    memory, notes = floats(address), floats(address + 8 * s.workspace)
    work, values = (
        floats(address + 8 * (s.workspace + 2)),
        floats(address + 8 * (s.workspace + 2 + s.size)),
    )
    for i in range(s.unknowns):
        memory[words(s.unknown_cells)[i]] = 0.0
    previous = 1e308
    for iteration in range(_ITERATIONS):
        fault = call(s.evaluate, s.context, address, noise, inputs, 1)
        if fault:
            return fault
        error = 0.0 if s.is_linear else _error(s, memory)
        if not error >= 0:
            break
        converged = error <= _TOLERANCE
        if notes[0] != memory[s.dt_cell] if s.is_linear else iteration == 0 or not converged:
            _factorize(s, memory, values, work)
            notes[0] = memory[s.dt_cell]  # a constant matrix is factorised once for each dt
        change = _correct(s, memory, values, work)
        if s.is_inexact:  # numerical derivatives put a floor under the residual
            for i in range(s.unknowns):
                x = memory[words(s.state_cells)[i]]
                notes[1] = max(
                    notes[1], abs(x), abs(memory[words(s.unknown_cells)[i]]) * (iteration == 0)
                )
            converged = converged or (change > 0.5 * previous and change <= 1e-7 * notes[1])
        if converged:
            return 0
        previous = change
    return NO_CONVERGENCE


@routine(Newton, int, int, int, int)
def entry(s: Any, address: int, noise: int, inputs: int, steps: int) -> int:
    """A failed solve is retried on halves of its time and of its Brownian increment."""
    memory, done, fraction = floats(address), 0.0, 1.0
    while done < 1:
        memory[FRACTION] = fraction
        fault = _solve(s, address, noise, inputs)
        if fault == NO_CONVERGENCE and fraction > s.least_fraction:
            fraction /= 2
            continue
        fault = fault or call(s.commit, s.context, address, noise, inputs, 1)
        if fault:
            return fault
        done += fraction
        doubled = done / (2 * fraction)
        fraction *= 2 if doubled == int(doubled) else 1
    return 0
