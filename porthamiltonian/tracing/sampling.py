"""States at which to probe a model."""

from __future__ import annotations

import numpy as np

_REACHES = (0.3, 1.0, 3.0, 10.0)


def states_around(x: np.ndarray, count: int) -> np.ndarray:
    """x, then states near and far from it, on the scale of x and on the scale of 1, in turn."""
    samples = np.random.default_rng(1).uniform(-1, 1, (count, *x.shape))
    own = np.where(x != 0, np.abs(x), 1.0)
    for k in range(1, count):
        samples[k] *= _REACHES[(k - 1) // 2 % len(_REACHES)] * (own if k % 2 else 1.0)
    samples[0] = 0
    return x + samples
