"""Quantities that a small model conserves, such as Casimir functions, and their drift in a run.

They are sought among the sums of states, their squares, products and logarithms.
"""

from __future__ import annotations

import contextlib

import numpy as np

from ..expressions.evaluate import Evaluator
from ..expressions.expr import ZERO, field, vector
from ..plan.flow import Point
from ..signals.driven import Driven
from ..solvers import structure
from .findings import Finding, name_of

_MOST_STATES, _MOST_FOR_PRODUCTS = 36, 8


def drift_of_invariants(driven: Driven, x: np.ndarray) -> Finding:
    """x is a path's samples. A drift is measured in the states: in a length, not its square."""
    nothing, n, snapshot = Finding(0.0, 0.0), x.shape[1], driven.snapshot
    if not 1 < n <= _MOST_STATES or snapshot.per_path or len(snapshot.plan.tuned):
        return nothing
    if snapshot.plan.has_events:  # a reset need not keep them
        return nothing
    with contextlib.suppress(Exception), np.errstate(all="ignore"):  # a hook outside its domain
        x = x[:: -(-len(x) // 256)]
        units = np.where(x.any(axis=0), np.abs(x).max(axis=0), 1.0)
        terms = _Terms(n, np.flatnonzero((x > 0).all(axis=0)))
        weights = _invariants(driven, terms, units)
        values, slopes = terms.values(x / units) @ weights, terms.slopes(x / units) @ weights
        shares = np.abs(slopes * (x / units)[:, :, None])  # (samples, states, invariants)
        drifts = np.abs(values - values[0]).max(axis=0) / (shares.sum(axis=1).max(axis=0) + 1e-3)
        if len(drifts) and np.isfinite(drifts).all():
            state = name_of(snapshot.plan, int(shares[..., drifts.argmax()].mean(axis=0).argmax()))
            return Finding(drifts.max(), drifts.max(), state, "a conserved function")
    return nothing


class _Terms:
    def __init__(self, n: int, positive: np.ndarray) -> None:
        pairs = np.triu_indices(n) if n <= _MOST_FOR_PRODUCTS else np.diag_indices(n)
        (self._i, self._j), self._positive, self._unit = pairs, positive, np.eye(n)
        self.count = n + len(self._i) + len(positive)

    def values(self, x: np.ndarray) -> np.ndarray:
        return np.hstack([x, x[:, self._i] * x[:, self._j], np.log(x[:, self._positive])])

    def slopes(self, x: np.ndarray) -> np.ndarray:
        """(samples, states, terms)"""
        unit, i, j, x = self._unit, self._i, self._j, x[:, None]
        products = unit[:, i] * x[..., j] + unit[:, j] * x[..., i]
        logarithms = unit[:, self._positive] / x[..., self._positive]
        return np.concatenate([unit + 0 * x, products, logarithms], axis=2)


def _invariants(driven: Driven, terms: _Terms, units: np.ndarray) -> np.ndarray:
    """Columns of weights, for which neither the drift, the inputs nor the noise moves the sum."""
    plan, rng, count = driven.plan, np.random.default_rng(0), 3 * terms.count + 8
    known, key = plan.derived, ("moves", tuple(u is ZERO for u in driven.inputs.external(plan.x)))
    if key not in known:
        pairs = zip(key[1], plan.ports.domains, strict=True)
        u = vector(ZERO if is_idle else field("u", domain) for is_idle, domain in pairs)
        drifts = [Point(plan).flow(each).drift - plan.noise.conversion for each in (None, u)]
        vectors = [*drifts, plan.noise.kick]
        is_smooth = not structure.is_in_pieces(np.concatenate(vectors))
        known[key] = u, [Evaluator(each) for each in vectors] * is_smooth  # samples miss a piece
    u, evaluators = known[key]
    x = units * rng.uniform(0.1, 2, (count, len(units)))
    x[count // 2 :] *= rng.choice([-1, 1], x[count // 2 :].shape)
    more = {leaf: rng.normal(size=(count, leaf.domain.count)) for leaf in u if leaf is not ZERO}
    more[plan.increments] = rng.normal(size=(count, plan.wiring.channels))
    moves = [plan.states.join(driven.snapshot.evaluate(e, x, more), (count,)) for e in evaluators]
    if not moves:
        return np.zeros((terms.count, 0))
    slopes = terms.slopes(x / units)
    rows = np.vstack([np.einsum("ks,kst->kt", move / units, slopes) for move in moves])
    rows = rows[np.isfinite(rows).all(axis=1) & rows.any(axis=1)]
    if len(rows) < terms.count + 4:
        return np.zeros((terms.count, 0))
    _, sizes, weights = np.linalg.svd(rows / np.abs(rows).max(axis=1)[:, None], False)
    return np.asarray(weights[sizes < 1e-13 * sizes[0]].T)
