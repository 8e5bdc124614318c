"""The exponential of a matrix: a series on a short step, doubled up to the whole time.

That takes only sums and products, so the units of the states do not matter, and A may be singular,
defective or stiff. What is kept is exp(A t) − I: slow modes would drown in the round-off of a 1.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

#: Of the series, on a step that is at most a quarter of the fastest time scale.
TERMS = 16


def doublings(rate: float, t: float, least: int = 0) -> int:
    """How often to halve t for the series. `rate` is the norm of A, in any units of the states."""
    count = np.ceil(np.log2(max(4 * rate * t, 1.0)))  # the path of a seed in "exact" depends on it
    return max(int(count) if np.isfinite(count) else 0, least)


def mean_flow(step: np.ndarray) -> np.ndarray:
    """The mean of exp(step s) for s from 0 to 1. Times `step`, it is exp(step) − I."""
    result = np.eye(len(step))
    for k in range(TERMS, 1, -1):
        result = np.eye(len(step)) + step @ result / k
    return result


def doubled(change: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """From exp(A h) − I: that, and then the same for 2h, 4h and so on, `count` in all."""
    for k in range(count):
        change = 2 * change + change @ change if k else change
        yield change
