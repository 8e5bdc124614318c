"""Drawing a path's noise on a spare core, while the steps use what was drawn before."""

from __future__ import annotations

from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from ..kernels.increments import draw
from ..kernels.memory import aligned
from ..kernels.records import PAGE

#: Normals in one block: enough to dwarf the hand-over, few enough to stay in the shared cache.
BLOCK = 1 << 19


class NoiseAhead:
    """A block is whole steps, widened to whole pages. `close` ends the thread."""

    def __init__(self, key: int, channels: int, steps: int, scale: float) -> None:
        self._key, self._channels, self._steps, self._scale = key, channels, steps, scale
        self._length = max(BLOCK // channels, 1)
        self._buffers = [aligned(self._length * channels + 3 * PAGE) for _ in range(2)]
        self._thread = ThreadPoolExecutor(1)
        self._coming: dict[tuple[int, int], Future[tuple[np.ndarray, int, int]]] = {}

    def block(self, path: int, step: int) -> tuple[np.ndarray, int, int]:
        """A buffer, and the range of the path's normals that it holds, from this step on."""
        ready = (self._coming.get((path, step)) or self._order(path, step)).result()
        following = step + self._length
        self._coming = {}
        if following < self._steps:
            self._coming[path, following] = self._order(path, following)
        return ready

    def _order(self, path: int, step: int) -> Future[tuple[np.ndarray, int, int]]:
        self._buffers.reverse()
        return self._thread.submit(self._draw, self._buffers[0], path, step)

    def _draw(self, buffer: np.ndarray, path: int, step: int) -> tuple[np.ndarray, int, int]:
        end = min(step + self._length, self._steps) * self._channels
        return buffer, draw(buffer, self._key, path, step * self._channels, end, self._scale), end

    def close(self) -> None:
        self._thread.shutdown()
