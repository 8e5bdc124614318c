"""The exact law of  dz = A z dt + G dW  over one step, and the expected integrals of its squares.

A quadrature on a tiny step is doubled up to the whole one. Covariances are kept as square roots,
so nothing cancels, whatever the units and however stiff A is.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import exponential

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2


class Transition(NamedTuple):
    """z' = flow z + response ΔW + root ξ, for standard normals ξ that are independent of ΔW.

    The expected integral of zᵀ M z over the step is  zᵀ forms z + offsets,  for each given M.
    """

    flow: np.ndarray
    response: np.ndarray
    root: np.ndarray
    forms: np.ndarray
    offsets: np.ndarray


def transition(A: np.ndarray, G: np.ndarray, M: np.ndarray, dt: float) -> Transition:
    from scipy.linalg import matrix_balance

    n, m = G.shape
    rate = np.abs(matrix_balance(A, permute=False)[0]).sum(axis=1).max(initial=0.0)
    count = exponential.doublings(rate, dt)
    h = dt / 2**count
    flows = [np.eye(n) + A * (h * s) @ exponential.mean_flow(A * (h * s)) for s in _NODES]
    # The rows of `root` are those of W, then those of z.
    pieces = [np.vstack([np.eye(m), flow @ G]) for flow in flows]
    root = _triangle(np.hstack([np.sqrt(h * w) * p for w, p in zip(_WEIGHTS, pieces, strict=True)]))
    forms, offsets = np.zeros_like(M), np.zeros(len(M))
    for s, w, flow in zip(_NODES, _WEIGHTS, flows, strict=True):
        form = flow.T @ M @ flow
        forms += h * w * form
        offsets += h * w * h * (1 - s) * np.sum(G * (form @ G), axis=(1, 2))
    changes = exponential.doubled(A * h @ exponential.mean_flow(A * h), count + 1)
    for _ in range(count):
        flow, own = np.eye(n) + next(changes), root[m:]
        offsets = 2 * offsets + np.sum(own * (forms @ own), axis=(1, 2))
        forms = forms + flow.T @ forms @ flow
        root = _triangle(np.hstack([np.vstack([root[:m], flow @ own]), root]))
    response = root[m:, :m] @ np.linalg.inv(root[:m, :m])
    return Transition(np.eye(n) + next(changes), response, root[m:, m:], forms, offsets)


def _triangle(root: np.ndarray) -> np.ndarray:
    """A lower triangle L with the same L Lᵀ."""
    return np.transpose(np.linalg.qr(root.T, mode="r")) if root.size else root
