"""The states given all the samples, by the backward pass of Rauch, Tung and Striebel."""

from __future__ import annotations

import numpy as np

from .passes import Pass
from .records import FINITE, FLAT, SEEN, UNUSED


def smooth(
    each: Pass, theta: np.ndarray, noise: np.ndarray, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """At the samples: the means of z, and the standard errors of `spread @ z`.

    An error is infinite if the data do not determine that entry.
    """
    history, kinds = each.history(theta, noise)
    (predicted, means), never_seen = each.means.transpose(1, 0, 2).copy(), kinds[-1] == FLAT
    kinds[:, never_seen] = UNUSED
    errors = np.empty((len(means), len(spread)))
    finite = history[-1, 3, kinds[-1] == FINITE]
    covariance, last = history[-1, 2] + finite.T @ finite, None
    for k in range(len(means) - 1, -1, -1):
        if k < len(means) - 1:
            (flow, Q), (P, columns), own = history[k + 1, :2], history[k, 2:], kinds[k]
            if own.any() or last != (last := flow.tobytes() + Q.tobytes() + P.tobytes()):
                gain, rest = _gain(flow, Q, P, columns[own != UNUSED], own[own != UNUSED] == FINITE)
                last = None if own.any() else last
            means[k] += gain @ (means[k + 1] - predicted[k + 1])
            covariance = rest + gain @ covariance @ gain.T
        errors[k] = np.sqrt(np.abs(np.sum(spread @ covariance * spread, axis=1)))
    since = np.flatnonzero(each.spent).max(initial=0)
    unseen = np.abs(history[since:, 3][:, never_seen] @ spread.T)
    errors[
        :, (unseen > 100 * SEEN * each.sizes[never_seen] @ np.abs(spread.T)).any(axis=(0, 1))
    ] = np.inf
    return means[each.grid.samples], errors[each.grid.samples]


def _gain(
    flow: np.ndarray, Q: np.ndarray, P: np.ndarray, columns: np.ndarray, is_finite: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The regression of a state on the next one, and the covariance that is left."""
    n, V, moved = len(P), flow @ P @ flow.T + Q, flow @ columns.T
    sizes = np.sqrt(np.abs(V.diagonal()))
    sizes = np.where(sizes > 0, sizes, np.abs(moved).max(axis=1, initial=0.0))
    sizes[sizes == 0] = 1
    lengths = np.maximum(np.linalg.norm(moved / sizes[:, None], axis=0), is_finite + 1e-150)
    scale = np.append(sizes, lengths)
    system = np.block([[V, moved], [moved.T, -np.diag(is_finite * 1.0)]]) / scale / scale[:, None]
    inverse = np.linalg.pinv(system, 1e-13, hermitian=True) / scale / scale[:, None]
    gain = np.hstack([P @ flow.T, columns.T]) @ inverse[:, :n]
    left = np.eye(n) - gain @ flow
    roots = left @ columns[is_finite].T
    return gain, left @ P @ left.T + roots @ roots.T + gain @ Q @ gain.T
