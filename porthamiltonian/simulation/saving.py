"""When samples are taken, and how many there is room for."""

from __future__ import annotations

import contextlib
import functools
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..declarations.states import real_array
from ..errors import ModelError
from ..signals.timeline import Timeline
from .arguments import Request, whole_number

#: By default, at most this many bytes go to the samples, and as many to the parts' energy terms.
BUDGET = 64 << 20


def sample_times(
    request: Request, timeline: Timeline, size: int, multiple_of: int = 1
) -> tuple[np.ndarray, int]:
    """The times, and the steps between them or else 0. One sample takes `size` bytes."""
    steps, room = timeline.steps, _memory() // 2
    if request.save_at is not None:
        if request.save_every is not None:
            raise ModelError("save_at and save_every both say when to save. Give one of them.")
        times = listed(request.save_at, timeline)
        _refuse_if_over(size * len(times), room, "Give fewer times in save_at, or fewer paths.")
        return times, 0
    if request.save_every is None:
        most = 10_000 if request.stored else 200
        every = _round_up(steps / max(min(most, BUDGET // size - 1), 1))
        every = -(-every // multiple_of) * multiple_of
    else:
        every = whole_number("save_every", request.save_every)
    remedy = "Take fewer paths, or use ph.statistics, which stores none."
    if room >= 2 * size:
        fitting = _round_up(steps / max(room // 4 // size - 1, 1))
        remedy = f"Use save_every={min(fitting, steps)} or more."
    _refuse_if_over(size * (-(-steps // every) + 1), room, remedy)
    return timeline.every(every), min(every, steps)


def listed(given: Any, timeline: Timeline) -> np.ndarray:
    times, start, end = np.atleast_1d(real_array(given, "save_at")), timeline.start, timeline.end
    if times.ndim > 1 or not len(times):
        raise ModelError(f"save_at must be a list of times, but has the shape {times.shape}.")
    times = times.copy()
    for bound in (start, end):
        times[np.abs(times - bound) <= 1e-12 * bound] = bound
    if len(late := np.flatnonzero(np.diff(times) <= 1e-12 * times[1:])):
        a, b = times[late[0] : late[0] + 2]
        raise ModelError(f"save_at must increase, but {b:g} follows {a:g}. Use np.unique on it.")
    if times[0] < start or times[-1] > end:
        raise ModelError(
            f"save_at goes from {times[0]:g} to {times[-1]:g}, but the run from {start:g} to "
            f"{end:g}. Leave out the times beyond it, or change t_end."
        )
    return times


def _refuse_if_over(needed: int, room: int, remedy: str) -> None:
    if needed > room:
        raise ModelError(
            f"The saved samples would take {needed / 1e9:,.1f} GB, and there is room for "
            f"{room / 1e9:,.1f} GB, half of the memory. {remedy}"
        )


def _round_up(value: float) -> int:
    """To 1, 2 or 5 times a power of ten."""
    power = 10 ** max(math.floor(math.log10(value)), 0)
    return next(k * power for k in (1, 2, 5, 10) if k * power >= value)


@functools.cache
def _memory() -> int:
    """The machine's bytes, or the container's."""
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits, default=16 << 30)
