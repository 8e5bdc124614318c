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


def fastest_rate(A: np.ndarray) -> float:
    """A bound on the eigenvalues that hardly depends on the units."""
    from scipy.linalg import matrix_balance

    return float(np.abs(matrix_balance(A, permute=False)[0]).sum(axis=1).max(initial=0.0))


def transition(A: np.ndarray, G: np.ndarray, M: np.ndarray, dt: float, states: int) -> Transition:
    """The first entries of z are the `states`. Their path does not depend on the entries after."""
    n, m = G.shape
    count = exponential.doublings(fastest_rate(A), dt)
    h = dt / 2**count
    flows = [np.eye(n) + A * (h * s) @ exponential.mean_flow(A * (h * s)) for s in _NODES]
    # The rows of `root` are those of W, then those of z.
    pieces = [np.vstack([np.eye(m), flow @ G]) for flow in flows]
    wide = np.hstack([np.sqrt(h * w) * p for w, p in zip(_WEIGHTS, pieces, strict=True)])
    # The size of the terms in each row, before any cancel.
    sizes = np.sqrt(h) * np.concatenate([np.ones(m), _lengths(np.abs(flows[-1]) @ np.abs(G))])
    root, sure = _triangle(wide, sizes)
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
        sizes = np.maximum(sizes, _lengths(root))
        sizes[m:] = np.maximum(sizes[m:], np.abs(flow) @ _lengths(own))
        root, still = _triangle(np.hstack([np.vstack([root[:m], flow @ own]), root]), sizes)
        sure = min(sure, still)
    response = root[m:, :m] @ np.linalg.inv(root[:m, :m])
    root = _settled(root[m:, m:], sizes[m:], max(sure - m, 0), states)
    return Transition(np.eye(n) + next(changes), response, root, forms, offsets)


def _lengths(rows: np.ndarray) -> np.ndarray:
    return np.asarray(np.hypot.reduce(rows, axis=1, initial=0.0))


def _triangle(root: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, int]:
    """A lower triangle L with the same L Lᵀ, and how many of its pivots precede one of round-off.

    A column takes its sign from one entry, which may be round-off too. So the signs are those of a
    matrix in which such ties are broken.
    """
    if not root.size:
        return root, 0
    nudged = root + 1e-13 * sizes[:, None] * np.eye(*root.shape)
    L, untied = (np.transpose(np.linalg.qr(each.T, mode="r")) for each in (root, nudged))
    is_sure = np.abs(L.diagonal()) > 1e-12 * sizes[: L.shape[1]]
    is_flipped = np.signbit(L.diagonal()) != np.signbit(untied.diagonal())
    return np.where(is_flipped, -L, L), int(np.argmin([*is_sure, False]))


def _settled(L: np.ndarray, sizes: np.ndarray, sure: int, states: int) -> np.ndarray:
    """A root of L Lᵀ that round-off changes by no more than round-off.

    Where a row depends on earlier ones, as under a conservation law, its pivot is round-off, and
    the columns from there on are turned at random. They are replaced by symmetric roots: that of
    the states, and that of what the states leave open in the other entries.
    """
    if not L.size or not np.isfinite(L).all():
        return L
    sizes = np.where(sizes > 0, sizes, 1.0)[:, None]
    scaled = L / sizes
    scaled = np.pad(scaled, ((0, 0), (0, len(L) - L.shape[1])))
    own = scaled[:states, :states]
    remainders = np.hypot.accumulate(np.abs(own[:, ::-1]), axis=1).max(axis=0, initial=0)[::-1]
    first = min(sure, int(np.argmin([*(np.abs(own.diagonal()) > 1e-3 * remainders), False])))
    late, rest = slice(first, states), slice(states, None)
    U, values, Vt = np.linalg.svd(scaled[late, late])
    shared, is_real = scaled[rest, late] @ Vt.T, values > 1e-12
    scaled[late, late], scaled[rest, late] = (U * values) @ U.T, (shared * is_real) @ U.T
    U, values, _ = np.linalg.svd(np.hstack([shared[:, ~is_real], scaled[rest, rest]]), False)
    scaled[rest, rest] = (U * values) @ U.T
    return np.asarray(sizes * scaled)
