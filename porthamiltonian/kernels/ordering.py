"""An order of the members of large domains, in which what a gather reads lies close together.

It decides only where members lie in a kernel's memory. A gather adds its terms as it would anyway.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import scipy.sparse

from ..expressions.expr import Domain, Weights, ordered
from .dense import is_dense
from .memory import Places, is_large
from .schedule import Update

_HUB = 64  # neighbours; a member with more cannot lie near them all
_NEAR = 4096  # members, about as many as stay in the fastest cache


def places_for(updates: Iterable[Update]) -> Places:
    """The given order, unless a depth-first or a breadth-first one is clearly better."""
    nodes = ordered(v for u in updates for v in (*u.assign.values(), *u.add.values()))
    if any(node.callback for node in nodes):  # which sees the members in the given order
        return {}
    read = {w: a.op == "stream" for n in nodes if not n.fixed for w, a in n.terms}
    if any(is_dense([w]) and (is_large(w.source) or is_large(w.target)) for w in read):
        return {}
    every = [w for w in read if is_large(w.target) and is_large(w.source)]
    between = [w for w in every if not read[w]]
    if not between or (least := _cost(every, {})) < 0.2 * _entries(every):
        return {}
    best: Places = {}
    for places in _candidates(between):
        if (cost := _cost(every, places)) < 0.8 * least:
            best, least = places, cost
    return best


def _candidates(gathers: Sequence[Weights]) -> Iterable[Places]:
    from scipy.sparse import csgraph

    domains = list(dict.fromkeys(d for w in gathers for d in (w.target, w.source)))
    ends = np.cumsum([0, *(domain.count for domain in domains)])
    first, size = dict(zip(domains, ends, strict=False)), ends[-1]

    def graph(rows: np.ndarray, columns: np.ndarray) -> scipy.sparse.csr_array:
        at = np.append(rows, columns).astype(np.int32), np.append(columns, rows).astype(np.int32)
        return scipy.sparse.csr_array((np.ones(len(at[0])), at), shape=(size, size))

    rows = np.concatenate([first[w.target] + w.rows for w in gathers])
    columns = np.concatenate([first[w.source] + w.columns for w in gathers])
    is_plain = np.diff(graph(rows, columns).indptr) <= _HUB
    kept = is_plain[rows] & is_plain[columns]
    rows, columns = rows[kept], columns[kept]
    apart = graph(rows, columns)
    roots = np.unique(csgraph.connected_components(apart)[1], return_index=True)[1]
    joined = apart + graph(roots[:-1], roots[1:])
    for order in (
        csgraph.depth_first_order(joined, 0, return_predecessors=False),
        csgraph.reverse_cuthill_mckee(apart, symmetric_mode=True),
    ):
        ranks = np.argsort(order)
        yield {d: np.argsort(np.argsort(ranks[first[d] :][: d.count])) for d in domains}


def _entries(gathers: Sequence[Weights]) -> float:
    return sum(len(w.rows) for w in gathers) / 32


def _cost(gathers: Sequence[Weights], places: Places) -> float:
    """Over one row in 32: the terms that do not follow the last row's, and twice the far ones."""

    def placed(domain: Domain, members: np.ndarray) -> np.ndarray:
        return np.asarray(places[domain][members] if domain in places else members, np.int64)

    found = 0
    for w in gathers:
        rows, width = placed(w.target, w.rows), w.source.count
        sampled = np.flatnonzero(rows % 2048 < 64)
        rows, columns = rows[sampled], placed(w.source, w.columns[sampled])
        keys = rows * width + columns
        is_astray = ~np.isin(keys - width - 1, keys)
        is_far = np.abs(columns - rows * (width / w.target.count)) > _NEAR
        found += int(is_astray.sum() + 2 * (is_astray & is_far).sum())
    return found
