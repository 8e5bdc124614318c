"""The density and tails of X = Σ w_j χ²(k_j), by inverting its moment generating function.

    M(s) = Π (1 − 2 w_j s)^(−k_j/2),    pdf(x) = (1/2πi) ∫ M(s) e^(−sx) ds

A further factor −1/s gives the cdf if the contour passes left of 0, and 1/s the survival function
if it passes right of 0. The contour is a hyperbola through the integrand's saddle point. Along it
the integrand falls off double-exponentially and hardly oscillates, so a hundred points of the
trapezoid rule give full relative accuracy, for one term or a million, and far into the tails.
"""

from typing import Literal

import numpy as np

Kind = Literal["pdf", "cdf", "sf"]

_STEP = 0.07
_U = np.arange(0.0, 7.0, _STEP)
_LEAN = np.tan(np.pi / 8)  # midway between upright and the 45° past which the integrand grows
_CONTOUR = 1j * np.sinh(_U) + _LEAN * (np.cosh(_U) - 1)
_RULE = (np.cosh(_U) - 1j * _LEAN * np.sinh(_U)) * np.where(_U == 0, 0.5, 1.0) * _STEP / np.pi


def log_inverse(kind: Kind, x: np.ndarray, weights: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Return the logarithm of the pdf, cdf or survival function at the positive points `x`."""
    block = max(1, 2**20 // (len(weights) * len(_U)))
    result = np.empty(len(x))
    for start in range(0, len(x), block):
        part = slice(start, start + block)
        result[part] = _integrate(kind, x[part], 0.5 / weights, degrees / 2)
    return result


def _integrate(kind: Kind, x: np.ndarray, poles: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """Integrate e^(−sx) Π (poles/(poles − s))^powers, with the factor that `kind` adds."""
    constant = powers @ np.log(poles)
    edge = 0.0 if kind == "cdf" else poles.min()  # the first singularity right of the contour
    if kind != "pdf":
        poles, powers = np.append(poles, 0.0), np.append(powers, 1.0)
    beyond = poles - edge

    # The saddle point lies `depth` left of the edge. The slope of the exponent falls with depth.
    if kind == "sf":
        low, high = 0.5 / (x + 2 / edge), np.full_like(x, edge)
    else:
        low, high = 0.5 / x, powers.sum() / x
    for _ in range(30):
        depth = np.sqrt(low) * np.sqrt(high)
        too_near = (1 / (beyond + depth[:, None])) @ powers > x
        low, high = np.where(too_near, depth, low), np.where(too_near, high, depth)

    distance = beyond + depth[:, None]
    width = depth / np.sqrt((depth[:, None] / distance) ** 2 @ powers)
    peak = constant - np.log(np.abs(distance)) @ powers - (edge - depth) * x
    z = width[:, None] * _CONTOUR
    exponent = -np.log(1 - z[:, :, None] / distance[:, None, :]) @ powers - z * x[:, None]
    return peak + np.log(width * (np.exp(exponent) @ _RULE).real)
