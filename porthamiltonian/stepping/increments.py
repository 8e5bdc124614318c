"""The Brownian increments that the time loop uses, for Python to see."""

from __future__ import annotations

import ctypes

import numpy as np

from .records import Source

_BRIDGE = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 8)


class Increments:
    def __init__(self, source: Source) -> None:
        self._source = source

    def over(self, path: int, leg: int, level: int = 0, index: int = 0) -> np.ndarray:
        """Over a leg, or over part `index` of its 2 ** level."""
        source = self._source
        if not source.channels:
            return np.zeros(0)
        if source.is_halved:
            leg, level, index = leg // 2, level + 1, (leg % 2 << level) + index
        address = _BRIDGE(source.bridge)(source.address, source.clock, 0, path, leg, level, index)
        return source.trees[(address - source.trees.ctypes.data) // 8 :][: source.channels].copy()
