"""The exact law of  dz = A z dt + G dW  over one step, and the expected integrals of its squares.

A quadrature on a tiny step is doubled up to the whole one. Covariances are kept as square roots,
so nothing cancels, whatever the units and however stiff A is.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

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
    doublings = max(int(np.ceil(np.log2(max(4 * rate * dt, 1.0)))), 0)
    h = dt / 2**doublings
    # `change` is the flow less the identity: slow modes would drown in the round-off of a 1.
    change, flows = _expm1(A * h), [np.eye(n) + _expm1(A * (h * s)) for s in _NODES]
    # The rows of `root` are those of W, then those of z.
    pieces = [np.vstack([np.eye(m), flow @ G]) for flow in flows]
    root = _triangle(np.hstack([np.sqrt(h * w) * p for w, p in zip(_WEIGHTS, pieces, strict=True)]))
    forms, offsets = np.zeros_like(M), np.zeros(len(M))
    for s, w, flow in zip(_NODES, _WEIGHTS, flows, strict=True):
        form = flow.T @ M @ flow
        forms += h * w * form
        offsets += h * w * h * (1 - s) * np.sum(G * (form @ G), axis=(1, 2))
    for _ in range(doublings):
        flow, own = np.eye(n) + change, root[m:]
        offsets = 2 * offsets + np.sum(own * (forms @ own), axis=(1, 2))
        forms = forms + flow.T @ forms @ flow
        root = _triangle(np.hstack([np.vstack([root[:m], flow @ own]), root]))
        change = 2 * change + change @ change
    response = root[m:, :m] @ np.linalg.inv(root[:m, :m])
    return Transition(np.eye(n) + change, response, root[m:, m:], forms, offsets)


def _expm1(A: np.ndarray) -> np.ndarray:
    """exp(A) − I, where A is similar to a matrix of norm ¼ at most."""
    result = A / 14
    for k in range(13, 0, -1):
        result = (A + A @ result) / k
    return result


def _triangle(root: np.ndarray) -> np.ndarray:
    """A lower triangle L with the same L Lᵀ."""
    return np.transpose(np.linalg.qr(root.T, mode="r")) if root.size else root
