"""The mean and covariance of  dx = (A x + b) dt + G dW,  a time after it starts from 0.

A series on a short step is doubled up to the whole time. That takes only sums and products, so the
units of the states do not matter, and A may be singular, defective or stiff.
"""

from __future__ import annotations

import numpy as np

_TERMS = 16
_LEAST_DOUBLINGS = 6  # a long cascade needs more terms than its rate suggests


def propagate(
    A: np.ndarray, b: np.ndarray, G: np.ndarray | None, t: float, rate: float
) -> tuple[np.ndarray, np.ndarray]:
    """`rate` is the norm of A, in any units of the states. G is None for no noise."""
    doublings = max(int(np.frexp(4 * rate * t)[1]), _LEAST_DOUBLINGS)
    h = np.ldexp(t, -doublings)
    step, source = h * A, np.zeros_like(A) if G is None else h * G @ G.T
    mean_flow, covariance = np.eye(len(A)), source
    for k in range(_TERMS, 1, -1):
        mean_flow = np.eye(len(A)) + step @ mean_flow / k
        if G is not None:
            half = step @ covariance / k
            covariance = source + half + half.T
    # `change` is exp(A h) − I: slow modes would drown in the round-off of a 1.
    change, mean = step @ mean_flow, h * mean_flow @ b
    for _ in range(doublings):
        if G is not None:
            moved = covariance + change @ covariance
            covariance = covariance + moved + moved @ change.T
        mean = 2 * mean + change @ mean
        change = 2 * change + change @ change
    return mean, (covariance + covariance.T) / 2
