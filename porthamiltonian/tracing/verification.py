"""Tracing any function of a vector, and checking the trace against the function itself."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..expressions import expr
from ..expressions.evaluate import Evaluator, Values
from . import arrays
from .proxies import Divergence, Untraceable, noting_faults, position
from .tape import Tape, replay

DISAGREES = "it gives other values when traced; make it a pure function of x and the parameters"
_NUDGES = 1 + 2e-15 * np.array([0, 1, -2, 3])


class Block(NamedTuple):
    """The nonzero entries of a matrix, by flat position."""

    shape: tuple[int, int]
    cells: Sequence[int]
    values: Sequence[Any]


#: What a function gives, by key. The values are numbers, proxies, or positions on a tape.
Blocks = dict[Any, Block]
Call = Callable[[np.ndarray], Blocks]


def values_in(blocks: Blocks) -> list[Any]:
    return [value for block in blocks.values() for value in block.values]


def trace(
    tape: Tape, attempts: Iterable[Call], branching: Iterable[Call], check: Callable[[Blocks], None]
) -> Blocks:
    """Record the first of some forms of one function that can be traced and passes the check.

    The `branching` forms come last. They are of no use if a parameter is what stands in the way.
    """
    try:
        return _first(tape, attempts, check)
    except Exception:
        if not tape.inputs:
            raise
    found = _first(tape, branching, check)
    tape.has_branched = True
    return found


def _first(tape: Tape, attempts: Iterable[Call], check: Callable[[Blocks], None]) -> Blocks:
    steps, constants = len(tape.steps), len(tape.constants)
    faults: list[BaseException] = []
    for function in attempts:
        tape.fault = None
        try:
            with np.errstate(all="ignore"), noting_faults(tape):
                blocks = function(arrays.inputs(tape))
            traced = {
                key: Block(shape, tuple(cells), tuple(position(tape, v) for v in values))
                for key, (shape, cells, values) in blocks.items()
            }
            if tape.fault:
                raise tape.fault
            check(traced)
            return traced
        except (Exception, Divergence) as error:
            faults.append(tape.fault or error)
            del tape.steps[steps:], tape.constants[constants:], tape.signals[:]
    telling = [fault for fault in faults if isinstance(fault, Untraceable | Divergence)]
    raise telling[-1] if telling else faults[0]


def replayed(
    tape: Tape, positions: Sequence[int], points: np.ndarray, member: int = 0
) -> np.ndarray:
    """The values at some positions of a tape, as (points, positions)."""
    if not positions:
        return np.zeros((len(points), 0))
    return _table(*rebuilt(tape, positions, points, member), len(points))


def beside_jumps(tape: Tape, points: np.ndarray) -> np.ndarray:
    """For each point, whether round-off could decide a comparison or a rounding there."""
    tests = [s[1] for s in tape.steps if s[0] in ("positive", "nonnegative", "nonzero", "sign")]
    wholes = [tape.inputs + k for k, step in enumerate(tape.steps) if step[0] in ("floor", "rint")]
    low, high = (replayed(tape, tests + wholes, points * (1 + k)) for k in (-1e-13, 1e-13))
    for side in (low, high):
        side[:, : len(tests)] = np.sign(side[:, : len(tests)])
    return np.any((low < high) | (low > high), axis=1)


def rebuilt(
    tape: Tape, positions: Sequence[int], points: np.ndarray, member: int = 0
) -> tuple[Evaluator, dict[expr.Expr, np.ndarray]]:
    """The expressions at some positions of a tape, and their leaves' values at the points."""
    columns = list(points.T)
    columns += [s(columns[tape.inputs - 1]).reshape(len(points), -1)[:, k] for s, k in tape.signals]
    domain = expr.Domain("point", 1)
    leaves = [expr.field("leaf", domain) for _ in columns]
    constants = [c if type(c) is float else c[member] for c in tape.constants]
    nodes = replay(
        tape.steps, constants, leaves[: tape.inputs], domain, leaves[tape.inputs :], True
    )
    return Evaluator(nodes[at] for at in positions), dict(zip(leaves, columns, strict=True))


def _table(evaluate: Evaluator, leaves: Values, count: int) -> np.ndarray:
    table = np.empty((count, len(evaluate.outputs)))
    for k, value in enumerate(evaluate(leaves)):
        table[:, k] = value
    return table


def differing(
    evaluate: Evaluator, fixed: Values, variables: Values, right: np.ndarray, scale: np.ndarray
) -> list[list[int]]:
    """The points and outputs at which expressions miss the `right` values, where both are finite.

    A miss is excused if it is small beside `scale`, or if a slight move of the variables explains
    it, as where terms cancel or a comparison is close.
    """

    def at(moved: Values) -> np.ndarray:
        return _table(evaluate, ChainMap(moved, fixed), len(right))  # type: ignore[arg-type]

    with np.errstate(all="ignore"):
        table = at(variables)
        excess = np.abs(table - right) - 1e-6 * scale
        excess[~np.isfinite(excess)] = 0
        if (excess > 0).any():
            random = np.random.default_rng(0)
            for _ in range(16):
                near = at({k: v * random.normal(1, 1e-6) for k, v in variables.items()})
                excess[np.abs(near - table) >= excess] = 0
    return list(np.argwhere(excess > 0).tolist())


def plain_calls(function: Call, points: np.ndarray) -> dict[int, Blocks]:
    """The function at each point that lies in its domain. If none does, its first fault."""
    found, faults = {}, []
    for k, point in enumerate(points):
        try:
            with np.errstate(all="ignore"):
                found[k] = function(point.copy())
        except Exception as error:
            faults.append(error)
    if not found:
        raise faults[0]
    return found


def verify(
    tape: Tape, traced: Blocks, plain: dict[int, Blocks], points: np.ndarray, member: int = 0
) -> None:
    """Raise unless the tape gives what the `plain_calls` gave, wherever that is finite."""
    nudged = np.concatenate([nudge * points for nudge in _NUDGES])
    table = replayed(tape, values_in(traced), nudged, member).reshape(len(_NUDGES), len(points), -1)
    # In small units a point can be 10¹⁵ periods of a cosine away, and leave no digit to compare.
    finite = np.where(np.abs(table) < 1e300, table, 0)
    cancelled = 1e-13 * np.abs(finite[0, :3]).max(initial=0.0)  # as terms often do at the start
    slack = cancelled + 100 * np.ptp(finite, axis=0)
    for k, blocks in plain.items():
        if layout(blocks) != layout(traced):
            raise Untraceable(DISAGREES)
        entries = zip(table[0, k].tolist(), slack[k].tolist(), strict=True)
        for key, block in traced.items():
            got = {cell: next(entries) for cell in block.cells}
            want = dict(zip(*blocks[key][1:], strict=True))
            rows = [(*got.get(cell, (0.0, 0.0)), want.get(cell, 0.0)) for cell in got | want]
            numbers = np.array(rows, dtype=float).reshape(-1, 3)
            value, allowed, right = numbers[np.isfinite(numbers[:, 2])].T
            if not np.all(np.abs(value - right) <= allowed + 1e-6 * np.abs(right).max(initial=0.0)):
                raise Untraceable(DISAGREES)


def layout(blocks: Blocks) -> list[tuple[Any, tuple[int, int]]]:
    return [(key, block.shape) for key, block in blocks.items()]


def repeats(function: Call, plain: dict[int, Blocks], points: np.ndarray) -> bool:
    """Whether the `plain_calls` give the same again, but for the order of their sums."""
    for k, blocks in plain_calls(function, points).items():
        if k and k in plain:  # at the start, terms often cancel to round-off
            first, second = (np.array(values_in(b), float) for b in (plain[k], blocks))
            round_off = 1e-14 * np.max(np.abs(first), initial=0.0, where=np.isfinite(first))
            if first.shape != second.shape or not np.allclose(first, second, 1e-9, round_off, True):
                return False
    return True
