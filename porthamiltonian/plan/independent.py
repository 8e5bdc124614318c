"""Choosing states of which none drives another."""

from __future__ import annotations

import numpy as np


def independent(i: np.ndarray, j: np.ndarray, chosen: np.ndarray, candidate: np.ndarray) -> None:
    """Add candidates to the `chosen` in order. J − R has the nonzero entries (i, j)."""
    candidate[i[i == j]] = False  # J has no diagonal, so these are damped
    candidate[np.concatenate([i[chosen[j]], j[chosen[i]]])] = False
    rivals = candidate[i] & candidate[j]
    later, earlier = np.maximum(i, j)[rivals], np.minimum(i, j)[rivals]
    has_earlier = np.zeros(len(chosen), bool)
    has_earlier[later] = True
    candidate[later[~has_earlier[earlier]]] = False
    undecided = candidate[later] & candidate[earlier]
    later, earlier = later[undecided], earlier[undecided]
    order = np.argsort(later, kind="stable")
    for a, b in zip(later[order].tolist(), earlier[order].tolist(), strict=True):
        if candidate[b]:
            candidate[a] = False
    chosen |= candidate
