"""The arrays that a run fills, and how many samples there is room for."""

from __future__ import annotations

import contextlib
import math
import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import ModelError
from .arguments import whole_number

#: By default, at most this many bytes go to the samples, and as many to the parts' energy terms.
BUDGET = 64 << 20


@dataclass(eq=False)
class Samples:
    """The leading axis is the path. Only a path's first `filled` samples have been written."""

    states: np.ndarray
    integrals: np.ndarray
    ledger: np.ndarray
    gauges: np.ndarray
    filled: np.ndarray
    stop: np.ndarray  # the step at which a path stopped, or −1

    @classmethod
    def empty(cls, paths: int, samples: int, widths: tuple[int, int, int]) -> Samples:
        states, integrals, ledger = (np.zeros((paths, samples, width)) for width in widths)
        counts = np.zeros(paths, np.int64)
        return cls(states, integrals, ledger, np.zeros((paths, 2)), counts, counts - 1)

    def arrays(self) -> dict[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def insert(self, first: int, block: Samples) -> None:
        for name, array in block.arrays().items():
            getattr(self, name)[first : first + len(array)] = array

    @property
    def finished(self) -> np.ndarray:
        return (self.filled == self.states.shape[1]) | (self.stop >= 0)


def sample_count(steps: int, save_every: int) -> int:
    return -(-steps // save_every) + 1


def choose_save_every(given: Any, steps: int, paths: int, width: int, most: int) -> int:
    """`width` is the count of numbers in one sample of one path."""
    size, room = 8 * paths * width, _memory() // 2
    if given is None:
        save_every = _round_up(steps / max(min(most, BUDGET // size - 1), 1))
    else:
        save_every = whole_number("save_every", given)
    needed = size * sample_count(steps, save_every)
    if needed > room:
        remedy = "Take fewer paths, or use ph.statistics, which stores none."
        if room >= 2 * size:
            fitting = _round_up(steps / max(room // 4 // size - 1, 1))
            remedy = f"Use save_every={min(fitting, steps)} or more."
        raise ModelError(
            f"The saved samples would take {needed / 1e9:,.1f} GB, and there is room for "
            f"{room / 1e9:,.1f} GB, half of the memory. {remedy}"
        )
    return min(save_every, steps)


def _round_up(value: float) -> int:
    """To 1, 2 or 5 times a power of ten."""
    power = 10 ** max(math.floor(math.log10(value)), 0)
    return next(k * power for k in (1, 2, 5, 10) if k * power >= value)


def _memory() -> int:
    """The machine's bytes, or the container's."""
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits, default=16 << 30)
