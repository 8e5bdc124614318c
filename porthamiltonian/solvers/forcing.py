"""What inputs v(t) add to one step of  dz = (A z + B v) dt,  and to the integrals of its squares.

They add the same on every path, so Python works it out, as a row of the timetable for each step.
The response to a polynomial is known exactly for the step, its halves, its quarters and so on. An
interval on which v is no polynomial is put together from its two halves. On a short one, the
states cannot tell v from its projection on the polynomials. The integrals of squares can, so the
halving goes on until a bend or a jump of v has been alone in its interval for a while.
"""

from __future__ import annotations

import functools
import math
import weakref
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre

from .. import exponential
from ..signals.driven import Driven
from ..signals.polynomials import FIT, NODES, TERMS, WEIGHTS, Intervals, Series, basis

_ALONE = 4  # halvings, each of which cuts the error in the integrals of squares by about 8
_SHARES = np.append(NODES, 1.0)
_BATCH = 1 << 20  # numbers
_MOST_KEPT = 1 << 23  # numbers, in rows that the next path will ask for again


class _Level(NamedTuple):
    """An interval's law, in terms of ζ = (z at its start, the coefficients of v)."""

    change: np.ndarray  # of z, as a matrix that is applied to ζ
    forms: np.ndarray  # symmetric, in ζ


class Forcing:
    """`AB` is [A, B], and each of the forms M is in (z, v). The last entry of z is the constant 1.

    A row has 1 + len(M) vectors like z. The first is added to the next z. The product of each
    other with the present z is added to its form's integral.
    """

    def __init__(self, AB: np.ndarray, M: np.ndarray, dt: float, doublings: int) -> None:
        n, M = len(AB), (M + M.mT) / 2
        self._AB, self._M, self._size, self._dt, self._short = AB, M, n, dt, doublings
        self._feedthrough = M[:, n:, n:].reshape(len(M), (AB.shape[1] - n) ** 2)
        self.width = (1 + len(M)) * n
        self._levels: dict[int, _Level] = {}
        for depth in range(doublings, -1, -1):
            self._level(depth)
        self._kept: weakref.WeakKeyDictionary[Driven, dict[bytes, np.ndarray]]
        self._kept = weakref.WeakKeyDictionary()

    def rows(self, driven: Driven, starts: np.ndarray) -> np.ndarray:
        """For the steps that begin at some times."""
        kept, key = self._kept.setdefault(driven, {}), starts.tobytes()
        if (rows := kept.get(key)) is None:
            knots = np.unique(np.concatenate([[], *(s.times for s in driven.inputs.recordings)]))
            series = Series(driven.inputs.forcing, knots, starts, self._dt)
            rows = self._response(series, series.whole, 0, np.zeros(len(starts), int))
            rows = rows.reshape(len(starts), self.width)
            if len(kept) * rows.size < _MOST_KEPT:
                kept[key] = rows
        return rows

    def _level(self, depth: int) -> _Level:
        """Of a step that has been halved `depth` times."""
        if depth not in self._levels:
            self._levels[depth] = (
                _doubled(self._level(depth + 1))
                if depth < self._short
                else _by_series(self._AB, self._M, self._dt / 2**depth)
            )
        return self._levels[depth]

    def _response(self, series: Series, at: Intervals, depth: int, alone: np.ndarray) -> np.ndarray:
        """`alone` counts the last halvings that left only one half that was no polynomial."""
        coefficients, fits = series.fitted(at)
        if depth:
            alone = np.where(fits.reshape(-1, 2).any(axis=1).repeat(2), alone + 1, 0)
        is_crowded = (series.count_knots(at) > 1) & (depth < self._short + 30)
        is_halved = ~fits & ((alone < _ALONE) | is_crowded | (depth < self._short))
        found = np.empty((len(fits), 1 + len(self._M), self._size))
        found[fits] = self._to_polynomials(coefficients[fits], self._level(depth))
        batch = max(_BATCH // (self.width + 64 * coefficients[0].size), 1)
        for which in _batches(is_halved, batch):
            halves = at.chosen(which).halved()
            both = self._response(series, halves, depth + 1, alone[which].repeat(2))
            found[which] = self._joined(both[::2], both[1::2], self._level(depth + 1))
        for which in _batches(~fits & ~is_halved, batch):
            coefficients, left_out = series.projected(at.chosen(which))
            found[which] = self._to_polynomials(coefficients, self._level(depth))
            left_out = left_out.reshape(len(which), -1) * at.lengths[which, None]
            found[which, 1:, -1] += _each(self._feedthrough, left_out)
        return found

    def _to_polynomials(self, coefficients: np.ndarray, level: _Level) -> np.ndarray:
        n, c = self._size, coefficients.reshape(-1, level.change.shape[1] - self._size)
        products = _each(level.forms[:, :, n:], c)
        found = np.concatenate([_each(level.change[None, :, n:], c), 2 * products[:, :, :n]], 1)
        found[:, 1:, -1] += np.sum(products[:, :, n:] * c[:, None], axis=-1)
        return found

    def _joined(self, first: np.ndarray, second: np.ndarray, half: _Level) -> np.ndarray:
        n, shift = self._size, first[:, 0].copy()
        change, products = half.change[:, :n], _each(half.forms[:, :n, :n], shift)
        slopes = second[:, 1:] + 2 * products
        found = first + second
        found[:, 0] += _each(change, shift)
        found[:, 1:] += 2 * products + slopes @ change
        found[:, 1:, -1] += np.sum((second[:, 1:] + products) * shift[:, None], axis=-1)
        return found


def _batches(is_chosen: np.ndarray, size: int) -> list[np.ndarray]:
    chosen = np.flatnonzero(is_chosen)
    return [chosen[k : k + size] for k in range(0, len(chosen), size)]


def _each(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Every matrix times every vector. One product for all would make bits depend on the batch."""
    flat = matrices.reshape(-1, matrices.shape[-1])
    return (flat @ vectors[:, :, None]).reshape(len(vectors), *matrices.shape[:-1])


@functools.cache
def _integrals(count: int) -> np.ndarray:
    """Of the polynomials, `count` times from 0, as (shares, TERMS)."""
    each = (Legendre.basis(m, [0, 1]).integ(count, lbnd=0) for m in range(TERMS))
    return np.column_stack([polynomial(_SHARES) for polynomial in each])


def _by_series(AB: np.ndarray, M: np.ndarray, h: float) -> _Level:
    """For a short interval, from the series of the solution."""
    n, columns = len(AB), AB.shape[1] - len(AB)
    changes, power = np.zeros((len(_SHARES), n, n + TERMS * columns)), h * AB
    for k in range(1, exponential.TERMS + 1):
        for change, share, integrals in zip(changes, _SHARES, _integrals(k), strict=True):
            change[:, :n] += power[:, :n] * (share**k / math.factorial(k))
            change[:, n:] += (power[:, None, n:] * integrals[:, None]).reshape(n, -1)
        power = h * AB[:, :n] @ power
    forms = np.zeros((len(M), changes.shape[2], changes.shape[2]))
    for change, share, weight in zip(changes, NODES, WEIGHTS, strict=False):
        both = _advancing(change, np.kron(basis([share]), np.eye(columns)))
        forms += h * weight * both.T @ M @ both
    return _Level(changes[-1].copy(), forms)


def _doubled(half: _Level) -> _Level:
    n, size = half.change.shape
    identity = np.eye((size - n) // TERMS)
    early, late = (np.kron(FIT @ basis((NODES + k) / 2), identity) for k in (0, 1))
    first = _advancing(np.zeros((n, size)), early)
    second = _advancing(half.change @ first, late)
    forms = first.T @ half.forms @ first + second.T @ half.forms @ second
    return _Level(half.change @ (first + second), forms)


def _advancing(change: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """The matrix that takes ζ to z after a change, and to `inputs` times the coefficients."""
    lower = np.hstack([np.zeros((len(inputs), len(change))), inputs])
    return np.vstack([np.eye(*change.shape) + change, lower])
