"""The areas that pairs of noise channels enclose within a step, given their increments.

They come from the Fourier series of the Brownian bridge, whose tail is replaced by normals of the
same covariance (Mrongowius and Rößler, 2022). With n terms the error is about dt / 10 n.
"""

from __future__ import annotations

import numpy as np


def normals_for(seed: int, path: int, step: int, t: float, channels: int) -> np.ndarray:
    """What the areas of the step from the time t are made of.

    Strong order 1 needs the sum of 1 / n² over a run's steps to stay bounded. So n grows with the
    step's number, which depends neither on the unit of time nor on where the run ends.
    """
    terms = 8 + int(step ** (2 / 3))
    random = np.random.default_rng([seed, path, int(np.float64(t).view(np.uint64))])
    return random.standard_normal((2 * terms + 1 + channels, channels))


def levy_areas(dW: np.ndarray, dt: float, normals: np.ndarray) -> np.ndarray:
    """A[i, j] = ½ ∫ (Wᵢ dWⱼ − Wⱼ dWᵢ). The rows of `normals` are cosines, sines, then the tail."""
    n = (len(normals) - 1 - len(dW)) // 2
    cosines, sines, tail, pairs = (
        normals[:n],
        normals[n : 2 * n],
        normals[2 * n],
        normals[-len(dW) :],
    )
    weights, chord = 1 / np.arange(1, n + 1), np.sqrt(2 / dt) * dW
    half = (cosines.T * weights) @ (sines - chord)
    half += np.sqrt(np.pi**2 / 6 - weights @ weights) * (pairs - np.outer(tail, chord))
    return dt / (2 * np.pi) * (half - half.T)
