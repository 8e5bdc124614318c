"""States at which to probe a model."""

from __future__ import annotations

import numpy as np

_REACHES = (0.3, 1.0, 3.0, 10.0, 100.0)


def states_around(x: np.ndarray, count: int) -> np.ndarray:
    """x, then states ever farther from it, on the scale of x and on the scale of 1 in turn.

    After each such round come two states near the origin.
    """
    samples = np.random.default_rng(1).uniform(-1, 1, (count, *x.shape))
    own = np.where(x != 0, np.abs(x), 1.0)
    for k in range(1, count):
        reach, scale = (k - 1) // 2 % (len(_REACHES) + 1), own if k % 2 else 1.0
        if reach < len(_REACHES):
            samples[k] = x + _REACHES[reach] * scale * samples[k]
        elif k % 2:
            samples[k] *= 0.1 * own
    samples[0] = x
    return samples
