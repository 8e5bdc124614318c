"""The line that some points of a plane follow, and how far along it each of them lies."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

import porthamiltonian as ph

_VERTICES = 4000
_MOST_FITTED = 20_000  # points
_HARMONICS, _DEGREE = 10, 5  # of a closed line and of an open one
_LONGEST_UNSEEN = 0.15  # of a closed line


class Projection(NamedTuple):
    along: np.ndarray
    across: np.ndarray
    length: float


def _rounded(points: np.ndarray) -> np.ndarray:
    """As complex numbers, in axes that make an ellipse about their middle a circle."""
    axes = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[2]
    turned = (points - points.mean(axis=0)) @ axes.T
    low, high = np.quantile(turned, [0.002, 0.998], axis=0)
    return (turned - (low + high) / 2) / np.maximum(high - low, 1e-9 * max(high - low)) @ [2, 2j]


def _longest_unseen(shares: np.ndarray) -> float:
    return float(np.diff(np.sort(shares), append=shares.min() + 1).max())


def is_closed(points: np.ndarray) -> bool:
    """Whether the points go all round an empty middle."""
    z = _rounded(points)
    is_empty = np.mean(np.abs(z) < 0.5) < 0.002
    return bool(is_empty and _longest_unseen(np.angle(z) / (2 * np.pi)) < _LONGEST_UNSEEN)


def project(points: np.ndarray, closed: bool) -> Projection:
    """On a principal curve: fit a smooth line, find each point's place on it, and repeat."""
    points = points - points.mean(axis=0)
    some = points[np.random.default_rng(0).permutation(len(points))[:_MOST_FITTED]]
    z = _rounded(some)
    shares = np.angle(z) / (2 * np.pi) % 1 if closed else (z.real + 1) / 2
    if closed and _longest_unseen(shares) > _LONGEST_UNSEEN:
        raise ph.ModelError(
            "The trajectories do not go all round the track, so its shape is not known. Give "
            "positions along the track, with its length."
        )
    for _ in range(4):
        basis, roughness = _basis(shares, closed)
        normal = basis.T @ basis / len(some) + np.diag(roughness)
        weights = np.linalg.solve(normal, basis.T @ some / len(some))
        margin = 0.0 if closed else 0.02
        line = _basis(np.linspace(-margin, 1 + margin, _VERTICES + 1), closed)[0] @ weights
        along, _, length = _onto(line, some)
        shares = along / length if closed else (along - along.min()) / np.ptp(along)
    return _onto(line, points)


def _basis(shares: np.ndarray, closed: bool) -> tuple[np.ndarray, np.ndarray]:
    """Smooth functions, and a penalty for each that keeps the line from following one agent."""
    if not closed:
        k = np.arange(_DEGREE + 1)
        return np.polynomial.legendre.legvander(2 * shares - 1, _DEGREE), 1e-5 * (k * (k - 1)) ** 2
    k = np.arange(1, _HARMONICS + 1)
    phases = 2 * np.pi * np.outer(shares, k)
    basis = np.column_stack([np.ones(len(shares)), np.cos(phases), np.sin(phases)])
    return basis, np.append(0, np.tile(1e-5 * (k**2 - 1) ** 2, 2))


def _onto(line: np.ndarray, points: np.ndarray) -> Projection:
    steps = np.diff(line, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    k = KDTree(line[:-1] + steps / 2).query(points)[1]
    offset = ((points - line[k]) @ [1, 1j]) / (steps[k] @ [1, 1j]) * lengths[k]
    return Projection(np.cumsum(lengths)[k] - lengths[k] + offset.real, offset.imag, lengths.sum())
