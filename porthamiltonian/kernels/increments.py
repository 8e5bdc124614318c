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


def normals(key: int, path: int, first: int, count: int, scale: float = 1.0) -> np.ndarray:
    """Some of a path's normals, which run through the channels of one step, then of the next."""
    page, skip = divmod(first, PAGE)
    pages = -(-(skip + count) // PAGE)
    out = np.empty(pages * PAGE)
    bits = int(np.float64(scale).view(np.int64))
    _NORMALS(routines.address("normals"))(out.ctypes.data, page, pages, key, path, 0, bits)
    return out[skip : skip + count]
