"""The linear functions of the state that never change."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..model.system import StochasticPHS
from .dynamics import Dynamics
from .null_space import left_null, tidy


def conserved_quantities(
    system: StochasticPHS, inputs: Mapping[str, Any] | None = None
) -> np.ndarray:
    """Independent rows c, as (quantities, states), such that c @ x is constant on every path.

    Neither the drift nor the noise moves them, at the initial state or at hundreds of others, of
    every order of magnitude. `inputs` are as for `linearize`.
    """
    return conserved(Dynamics(system, None, inputs), noise=True)


def conserved(dynamics: Dynamics, noise: bool) -> np.ndarray:
    plan, precision, rng = dynamics.plan, dynamics.precision, np.random.default_rng(0)
    moves = [np.array(dynamics.jacobian(dynamics.x))]
    if noise:
        G = plan.numeric.diffusion(dynamics.x)
        moves.append(np.array([G, np.abs(G)]))
    if not len(C := _unmoved(moves, precision)):
        return C
    kick = dynamics.sized(plan.noise.kick) if noise and not plan.noise.is_additive else None
    for x in _probes(dynamics.x, 300 + 2 * len(C), rng):
        dW = dynamics.increments(rng.normal(size=plan.wiring.channels))
        with contextlib.suppress(Exception):  # a hook in Python, asked outside its domain
            moves.append(np.array(dynamics.drift(x))[..., None])
            moves += [np.array(dynamics.evaluate(kick, x, dW))[..., None]] if kick else []
    return _unmoved(moves, precision)


def _unmoved(moves: list[np.ndarray], precision: float) -> np.ndarray:
    """The combinations of states that no column moves. Each matrix is stacked on its sizes."""
    M, sizes = np.concatenate(moves, axis=-1)
    with np.errstate(invalid="ignore"):
        usable = np.all((sizes < 1e150) & ((sizes > 1e-150) | (sizes == 0)), axis=0)
    return tidy(left_null(M[:, usable], sizes[:, usable], precision))


def _probes(x: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """States about x: first on its own scale, then on any, for all entries alike and for each."""
    exponents = rng.uniform(-24, 24, (count, len(x)))
    exponents[::2] = np.linspace(-24, 24, len(exponents[::2]))[:, None]
    near = np.where(x != 0, np.abs(x), 1.0) * np.ones((count // 2, 1))
    reach = np.vstack([near, 10.0**exponents])
    return x + reach * rng.uniform(-1, 1, reach.shape)
