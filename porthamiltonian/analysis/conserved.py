"""The linear functions of the state that never change."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..declarations.model import Model
from ..expressions.expr import ZERO
from ..plan.plan import Plan
from ..tracing.sampling import states_around
from .dynamics import Dynamics
from .expansion import Expansion, Sized
from .null_space import left_null, product, tidy

_AT_ONCE = 2**16  # numbers in the states that are probed together


def conserved_quantities(system: Model, inputs: Mapping[str, Any] | None = None) -> np.ndarray:
    """Independent rows c, as (quantities, states), such that c @ x is constant on every path.

    Neither the drift, the noise nor any event moves them, at the initial state or at hundreds of
    others, of every order of magnitude. `inputs` are as for `linearize`.
    """
    return conserved(Dynamics(system, None, inputs), noise=True)


def conserved(dynamics: Dynamics, noise: bool) -> np.ndarray:
    plan, precision, rng = dynamics.plan, dynamics.precision, np.random.default_rng(0)
    # These sparse matrices nearly always settle it. Taken together, they leave C's zeros exact.
    blocks: list[tuple[np.ndarray, np.ndarray]] = [dynamics.jacobian(dynamics.x)]
    with contextlib.suppress(Exception), np.errstate(all="ignore"):  # as below
        nearby = dynamics.jacobian(states_around(dynamics.x, 2)[1])
        blocks += [] if np.array_equal(nearby[0], blocks[0][0]) else [nearby]
    if noise:
        blocks.append((G := dynamics.snapshot.diffusion(dynamics.x), np.abs(G)))
    M, sizes = (np.hstack(each) for each in zip(*blocks, strict=True))
    if not len(C := _narrowed(None, M, sizes, precision)):
        return C
    jumps = _jumps(dynamics) if noise else []
    kicked = noise and not plan.noise.is_additive
    moves: list[tuple[np.ndarray, np.ndarray]] = []
    probes = _probes(dynamics.x, 300 + 2 * len(C), rng)
    for x, drift in zip(probes, _drifts(dynamics, probes), strict=True):
        dW = dynamics.increments(rng.normal(size=plan.wiring.channels))
        with contextlib.suppress(Exception):  # a hook in Python, asked outside its domain
            moves.append(drift or dynamics.drift(x))
            moves += [dynamics.kick.values(x, dW)] if kicked else []
            for jump in jumps:
                (values, sizes), weights = jump.values(x, dynamics.leaves), _weights(plan, rng)
                moves.append((weights * values, weights * sizes))
        if len(moves) > len(C) + 8:
            C, moves = _unmoved(C, moves, precision), []
    return tidy(_unmoved(C, moves, precision) if moves else C)


def _drifts(dynamics: Dynamics, probes: np.ndarray) -> Iterator[Sized | None]:
    """Many at a time, since each call may solve equations. None where Python may raise at some."""
    for rows in np.array_split(probes, probes.size // _AT_ONCE + 1):
        yield from (
            [None] * len(rows) if dynamics.calls_python else map(Sized, *dynamics.drift(rows))
        )


def _jumps(dynamics: Dynamics) -> list[Expansion]:
    """What each event does to the states, if it fires in all like parts."""
    plan, found = dynamics.plan, []
    for part, span in zip(plan.parts, plan.states.spans, strict=True):
        for event in part.events:
            jump = np.full(len(plan.x), ZERO, object)
            for k, value in event.reset.items():
                jump[span.start + k] = value - part.x[k]
            found.append(Expansion(dynamics.snapshot, jump, plan.states))
    return found


def _weights(plan: Plan, rng: np.random.Generator) -> np.ndarray:
    """For each state a random number that its part shares, since parts fire apart."""
    weights = np.ones(plan.states.size)
    for group in plan.groups:
        weights[group.positions.states] = rng.uniform(1, 2, (len(group.owners), 1))
    return weights


def _unmoved(
    C: np.ndarray, moves: list[tuple[np.ndarray, np.ndarray]], precision: float
) -> np.ndarray:
    M, sizes = np.transpose(moves, (1, 2, 0))
    return _narrowed(C, M, sizes, precision)


def _narrowed(
    C: np.ndarray | None, M: np.ndarray, sizes: np.ndarray, precision: float
) -> np.ndarray:
    """The combinations of C's rows, or of all states, that the columns of M do not move."""
    with np.errstate(invalid="ignore"):
        usable = np.all((sizes < 1e150) & ((sizes > 1e-150) | (sizes == 0)), axis=0)
    M, sizes = M[:, usable], sizes[:, usable]
    if C is None:
        return tidy(left_null(M, sizes, precision))
    null = left_null(C @ M, np.abs(C) @ sizes, 100 * precision)
    return tidy(product(null, C, 100 * precision))


def _probes(x: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """States about x: first on its own scale, then on any, for all entries alike and for each."""
    exponents = rng.uniform(-24, 24, (count, len(x)))
    exponents[::2] = np.linspace(-24, 24, len(exponents[::2]))[:, None]
    near = np.where(x != 0, np.abs(x), 1.0) * np.ones((count // 2, 1))
    reach = np.vstack([near, 10.0**exponents])
    return x + reach * rng.uniform(-1, 1, reach.shape)
