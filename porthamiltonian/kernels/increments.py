"""The Brownian increments that the driver draws, for Python to see."""

from __future__ import annotations

import ctypes

import numpy as np

from . import routines
from .records import PAGE

_NORMALS = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 8)


def key_of(seed: int) -> int:
    """The generator's 64-bit key."""
    return int(np.random.SeedSequence(seed).generate_state(1, np.uint64).view(np.int64)[0])


def draw(out: np.ndarray, key: int, path: int, first: int, end: int, scale: float) -> int:
    """Write the pages that hold a path's normals `first` to `end`. Returns the position of out[0].

    A path's normals run through the channels of one step, then through those of the next.
    """
    page, bits = first // PAGE, int(np.float64(scale).view(np.int64))
    pages = -(-end // PAGE) - page
    assert pages * PAGE <= len(out)
    _NORMALS(routines.address("normals"))(out.ctypes.data, page, pages, key, path, 0, bits)
    return page * PAGE


def normals(key: int, path: int, first: int, count: int, scale: float = 1.0) -> np.ndarray:
    out = np.empty(count + 2 * PAGE)
    skip = first - draw(out, key, path, first, first + count, scale)
    return out[skip : skip + count]
