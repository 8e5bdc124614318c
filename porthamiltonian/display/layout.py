"""Where to draw the nodes of a graph, so that distances follow those along its edges."""

from __future__ import annotations

import numpy as np
import scipy.sparse

_MOST_RELAXED = 300  # nodes, for which every distance is taken into account
_PIVOTS = 40


def positions(count: int, tails: np.ndarray, heads: np.ndarray) -> np.ndarray:
    """As (nodes, 2). The same graph always gets the same."""
    from scipy.sparse.csgraph import connected_components, dijkstra

    def graph(a: np.ndarray, b: np.ndarray, lengths: np.ndarray) -> scipy.sparse.csr_array:
        at = a.astype(np.int32), b.astype(np.int32)
        return scipy.sparse.csr_array((lengths, at), shape=(count, count))

    if count < 3:
        return np.column_stack([np.arange(count), np.zeros(count)])
    a, b = np.unique(np.sort([tails, heads], axis=0), axis=1)
    degrees = np.bincount(np.r_[a, b], minlength=count)
    roomy = np.sqrt((degrees[a] + degrees[b]) / 4)  # the edges of a hub are longer
    edges = graph(a, b, roomy if count <= _MOST_RELAXED else np.ones(len(a)))
    # Pieces that are not connected hang together by unseen edges, row by row.
    firsts = np.unique(connected_components(edges, directed=False)[1], return_index=True)[1]
    row = int(np.ceil(np.sqrt(len(firsts))))
    gap, k = np.sqrt(count / len(firsts)), np.arange(len(firsts))
    for later, step in ((k[k % row > 0], 1), (k[row:], row)):
        edges = edges + graph(firsts[later - step], firsts[later], np.full(len(later), gap))
    if count <= _MOST_RELAXED:
        distances = dijkstra(edges, directed=False)
        return _relaxed(_scaled(distances), distances)
    rows = [dijkstra(edges, directed=False, indices=0)]
    nearest = rows[0]
    while len(rows) < _PIVOTS:
        rows.append(dijkstra(edges, directed=False, indices=int(nearest.argmax())))
        nearest = np.minimum(nearest, rows[-1])
    return _scaled(np.array(rows))


def _scaled(distances: np.ndarray) -> np.ndarray:
    """Classical scaling, from the distances of some pivots to all nodes (Brandes and Pich)."""
    squares = distances**2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    strengths, axes = np.linalg.eigh(squares @ squares.T)
    strengths = np.maximum(strengths[:-3:-1], 1e-12 * strengths[-1])
    found = squares.T @ axes[:, :-3:-1] / strengths**0.25
    found *= np.where(found[0] > 0, -1, 1)  # the first node goes to the lower left
    return np.asarray(found * distances.max() / np.ptp(found[:, 0]))


def _relaxed(start: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Stress majorization. A fixed nudge parts the nodes that have the same neighbours."""
    points = start + np.random.default_rng(0).normal(scale=1e-3, size=start.shape)
    weights = np.divide(1, distances**2, out=np.zeros_like(distances), where=distances > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(150):
        z = points @ [1, 1j]
        pulls = weights * distances / np.maximum(np.abs(z - z[:, None]), 1e-12)
        points = inverse @ (pulls.sum(axis=1)[:, None] * points - pulls @ points)
    return points
