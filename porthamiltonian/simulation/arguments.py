"""The arguments of a simulation, and reading those that say from where and with what noise."""

from __future__ import annotations

import hashlib
import math
import numbers
import os
import secrets
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..declarations.states import real_array
from ..errors import ModelError
from ..signals.timeline import Timeline


@dataclass(frozen=True, kw_only=True)
class Request:
    """What `simulate` was given. Unless the paths are `stored`, few are in memory at a time."""

    system: Any
    x0: Any = None
    t_end: Any
    dt: Any = None
    tolerance: Any = None
    method: Any = "auto"
    seed: Any = None
    paths: Any = None
    save_every: Any = None
    save_at: Any = None
    inputs: Any = None
    parameters: Any = None
    dW: Any = None
    stop_when: Any = None
    stored: bool = True


def whole_number(name: str, value: Any, least: int = 1) -> int:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and least <= value < math.inf and value == int(value)):
        raise ModelError(f"{name} must be a whole number, at least {least}, not {value!r:.60}.")
    return int(value)


def seed_of(seed: Any, dW: np.ndarray | None = None) -> int:
    """Given increments decide the whole run, even where a step is divided."""
    if seed is not None:
        return whole_number("seed", seed, 0)
    if dW is None:
        return secrets.randbits(53)
    return int.from_bytes(hashlib.sha256(dW[0, :1].tobytes()).digest()[:6])


def workers_of(workers: Any) -> int:
    if workers is not None:
        return whole_number("workers", workers)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def count_paths(paths: Any, x0: np.ndarray, dW: Any, per_path: int | None) -> int | None:
    """None if no argument has an axis of paths."""
    counts = {} if paths is None else {"paths": whole_number("paths", paths)}
    counts |= {"x0": len(x0)} if x0.ndim == 2 else {}
    counts |= {"dW": len(dW)} if np.ndim(dW) == 3 else {}
    counts |= {} if per_path is None else {"PerPath": per_path}
    count = max(counts.values(), default=1)
    if min(counts.values(), default=1) != count or not 0 < count < 2**32:
        found = ", ".join(f"{name} gives {n:,}" for name, n in counts.items())
        raise ModelError(f"The number of paths must be one number from 1 to 2³² − 1: {found}.")
    if np.ndim(dW) == 2 and count > 1 and list(counts) == ["paths"]:
        raise ModelError(
            f"With one dW and one x0, all {count:,} paths would be the same. "
            f"Give dW the shape {(count, *dW.shape)}."
        )
    return count if counts else None


def increments(given: Any, timeline: Timeline, dt: float, channels: int) -> np.ndarray:
    if abs(timeline.dt - dt) > 1e-6 * dt:
        raise ModelError(
            f"dW was drawn for steps of {dt:g}, but they do not divide t_end = {timeline.end:g}. "
            "Make t_end a multiple of dt."
        )
    dW, steps = np.ascontiguousarray(real_array(given, "dW")), timeline.steps
    dW = dW[:, None] if dW.ndim == 1 and channels == 1 else dW
    if dW.ndim > 3 or dW.shape[-2:] != (steps, channels):
        raise ModelError(
            f"dW has shape {dW.shape}, but there are {steps:,} steps and {channels:,} noise "
            f"channels. Give it the shape {(steps, channels)}, after any axis of paths."
        )
    return dW
