"""The mean and covariance of  dx = (A x + b) dt + G dW,  a time after it starts from 0."""

from __future__ import annotations

import numpy as np

from .. import exponential

_LEAST_DOUBLINGS = 6  # a long cascade needs more terms than its rate suggests


def propagate(
    A: np.ndarray, b: np.ndarray, G: np.ndarray | None, t: float, rate: float
) -> tuple[np.ndarray, np.ndarray]:
    """`rate` is the norm of A, in any units of the states. G is None for no noise."""
    count = exponential.doublings(rate, t, _LEAST_DOUBLINGS)
    h = np.ldexp(t, -count)
    covariance = source = np.zeros_like(A) if G is None else h * G @ G.T
    for k in range(exponential.TERMS, 1, -1) if G is not None else ():
        half = h * A @ covariance / k
        covariance = source + half + half.T
    flow = exponential.mean_flow(h * A)
    mean = h * flow @ b
    for change in exponential.doubled(h * A @ flow, count):
        if G is not None:
            moved = covariance + change @ covariance
            covariance = covariance + moved + moved @ change.T
        mean = 2 * mean + change @ mean
    return mean, (covariance + covariance.T) / 2
