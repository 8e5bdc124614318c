"""Reading the arguments that say when, from where and with what noise to simulate."""

from __future__ import annotations

import math
import numbers
import os
import secrets
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..declarations.states import real_array, start_of, state_array
from ..errors import ModelError
from ..plan.plan import Plan


def whole_number(name: str, value: Any, least: int = 1) -> int:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and least <= value < math.inf and value == int(value)):
        raise ModelError(f"{name} must be a whole number, at least {least}, not {value!r:.60}.")
    return int(value)


def seed_of(seed: Any) -> int:
    return secrets.randbits(53) if seed is None else whole_number("seed", seed, 0)


def workers_of(workers: Any) -> int:
    if workers is not None:
        return whole_number("workers", workers)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Grid:
    t_end: float
    dt: float
    steps: int

    @classmethod
    def of(cls, t_end: Any, dt: Any) -> Grid:
        """If dt does not divide t_end, the steps are the fewest equal ones no longer than dt."""
        for name, value in (("t_end", t_end), ("dt", dt)):
            if not (isinstance(value, numbers.Real) and 0 < value < math.inf):  # type: ignore[operator]
                raise ModelError(f"{name} must be a positive, finite number, not {value!r:.60}.")
        t_end, dt = float(t_end), float(dt)
        ratio = t_end / dt
        if not ratio < 1e14:
            raise ModelError(f"t_end / dt is {ratio:.3g} steps, which no run can take. Raise dt.")
        steps = round(ratio)
        if abs(ratio - steps) > 1e-7 * ratio:
            steps = math.ceil(ratio)
        return cls(t_end, dt if abs(ratio - steps) <= 1e-14 * ratio else t_end / steps, steps)

    def times(self, steps: np.ndarray) -> np.ndarray:
        return np.where(steps == self.steps, self.t_end, steps * self.dt)


@dataclass(frozen=True)
class Paths:
    """The paths from `first` on. `x0` and `dW` have a leading axis: one for all, or one each."""

    first: int
    count: int
    x0: np.ndarray
    dW: np.ndarray | None
    is_ensemble: bool = True

    @classmethod
    def of(
        cls, system: Any, plan: Plan, grid: Grid, dt: float, x0: Any, dW: Any, paths: Any
    ) -> Paths:
        x0 = start_of(system) if x0 is None else state_array(x0, plan.sizes, "x0")
        if x0.ndim > 2:
            raise ModelError(f"x0 has shape {x0.shape}. Give one state, or (paths, states).")
        counts = {} if paths is None else {"paths": whole_number("paths", paths)}
        counts |= {"x0": len(x0)} if x0.ndim == 2 else {}
        if dW is not None:
            dW = _increments(dW, grid, dt, plan.wiring.channels)
            counts |= {"dW": len(dW)} if dW.ndim == 3 else {}
        count = max(counts.values(), default=1)
        if min(counts.values(), default=1) != count or not 0 < count < 2**32:
            found = ", ".join(f"{name} gives {n:,}" for name, n in counts.items())
            raise ModelError(f"The number of paths must be one number from 1 to 2³² − 1: {found}.")
        if dW is not None and dW.ndim == 2:
            if count > 1 and x0.ndim == 1:
                raise ModelError(
                    f"With one dW and one x0, all {count:,} paths would be the same. "
                    f"Give dW the shape {(count, *dW.shape)}."
                )
            dW = dW[None]
        return cls(0, count, np.ascontiguousarray(np.atleast_2d(x0)), dW, bool(counts))

    def part(self, start: int, end: int) -> Paths:
        x0, dW = (a if a is None or len(a) == 1 else a[start:end] for a in (self.x0, self.dW))
        assert x0 is not None
        return Paths(self.first + start, end - start, x0, dW, self.is_ensemble)


def _increments(given: Any, grid: Grid, dt: float, channels: int) -> np.ndarray:
    if abs(grid.dt - dt) > 1e-6 * dt:
        raise ModelError(
            f"dW was drawn for steps of {dt:g}, but they do not divide t_end = {grid.t_end:g}. "
            "Make t_end a multiple of dt."
        )
    dW = np.ascontiguousarray(real_array(given, "dW"))
    dW = dW[:, None] if dW.ndim == 1 and channels == 1 else dW
    if dW.ndim > 3 or dW.shape[-2:] != (grid.steps, channels):
        raise ModelError(
            f"dW has shape {dW.shape}, but there are {grid.steps:,} steps and {channels:,} noise "
            f"channels. Give it the shape {(grid.steps, channels)}, after any axis of paths."
        )
    return dW
