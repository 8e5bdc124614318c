"""The Brownian increments that the time loop uses, for Python to see."""

from __future__ import annotations

import ctypes

import numpy as np

from ..signals.timeline import Timeline
from .records import Source
from .setting_up import clock_for

_BRIDGE = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 6)


class Increments:
    def __init__(self, timeline: Timeline, source: Source) -> None:
        self._timeline, self._source = timeline, source
        self._clock = clock_for(timeline, 0, 2**32)

    def over(self, path: int, leg: int, level: int = 0, index: int = 0) -> np.ndarray:
        """Over a leg, or over part `index` of its 2 ** level."""
        clock, source = self._clock, self._source
        if not source.channels:
            return np.zeros(0)
        clock.path, clock.leg, clock.step = path, leg, int(self._timeline.steps_of(np.array(leg)))
        clock.piece = int(np.searchsorted(clock.piece_legs, leg))
        address = _BRIDGE(source.bridge)(source.address, clock.address, 0, level, index)
        return source.trees[(address - source.trees.ctypes.data) // 8 :][: source.channels].copy()
