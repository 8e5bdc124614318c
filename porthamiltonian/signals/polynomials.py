"""Signals as series of Legendre polynomials, on many intervals of time at once.

No result depends on which other intervals are asked for with it, so a run keeps its bits however
it is interrupted.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..errors import ModelError

TERMS = 8
#: A quadrature on [0, 1].
NODES, WEIGHTS = legendre.leggauss(12)
NODES, WEIGHTS = (NODES + 1) / 2, WEIGHTS / 2

_TOLERANCE = 1e-10  # of a signal's size in a step, times the step
_MOST_ROUNDING = 3e-7  # of a signal's size, as from single precision
_SAME = 4e-13  # times that differ by less than this share are one, as for a held `Sampled`
_MOST_HALVINGS = 2**16  # in one step, besides those that recorded times call for
_NORMS = 1 / (2 * np.arange(TERMS) + 1)


def basis(shares: Any) -> np.ndarray:
    """The polynomials at some shares of an interval, along a new last axis."""
    return legendre.legvander(2 * np.asarray(shares) - 1, TERMS - 1)


#: From values at the `NODES` to coefficients.
FIT = (WEIGHTS[:, None] * basis(NODES) / _NORMS).T
#: The last two coefficients that the nodes show. Only round-off makes them as large as a misfit.
_HIGHEST = (WEIGHTS[:, None] * legendre.legvander(2 * NODES - 1, 11)[:, 10:] * [21, 23]).T


class Intervals(NamedTuple):
    steps: np.ndarray  # the index of the step that each lies in
    starts: np.ndarray
    lengths: np.ndarray

    def chosen(self, which: Any) -> Intervals:
        return Intervals(self.steps[which], self.starts[which], self.lengths[which])

    def halved(self) -> Intervals:
        """Each first half is followed by its second."""
        half = self.lengths / 2
        starts = np.column_stack([self.starts, self.starts + half]).ravel()
        return Intervals(self.steps.repeat(2), starts, half.repeat(2))


class Series:
    """Expands `signals`, from times to (times, columns), within steps of dt from the `starts`.

    `knots` are the sorted times at which the signals are known to bend or jump. Others are found
    by halving. Coefficients have the shape (intervals, TERMS, columns).
    """

    def __init__(
        self,
        signals: Callable[[np.ndarray], np.ndarray],
        knots: np.ndarray,
        starts: np.ndarray,
        dt: float,
    ) -> None:
        self._signals, self._knots, self._dt = signals, knots, dt
        self.whole = Intervals(np.arange(len(starts)), starts, np.full(len(starts), dt))
        self._halvings = np.zeros(len(starts), np.int64)
        self._sizes: np.ndarray | None = None

    def fitted(self, at: Intervals) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients, and whether they are the signals. Ask for the `whole` steps first."""
        margin = np.clip(_SAME * (at.starts + at.lengths) / at.lengths, 1e-11, 1e-3)
        shares = np.column_stack([np.tile(NODES, (len(margin), 1)), margin, 1 - margin])
        times = at.starts[:, None] + at.lengths[:, None] * shares
        values = self._signals(times.ravel()).reshape(*times.shape, -1)
        at_nodes = np.ascontiguousarray(values[:, : len(NODES)])
        coefficients = FIT @ at_nodes
        misfit = np.abs(basis(shares).copy() @ coefficients - values).max(axis=1)
        sizes = np.abs(values).max(axis=1)
        self._sizes = sizes if self._sizes is None else self._sizes
        allowed = _TOLERANCE * np.maximum(sizes, self._sizes[at.steps]) * self._dt
        allowed += 2.0**-49 * times[:, -1:] * np.ptp(values, axis=1)  # the round-off of the times
        highest = np.abs(_HIGHEST @ at_nodes).max(axis=1)
        is_rounded = (misfit < _MOST_ROUNDING * sizes) & (highest > 0.1 * misfit)
        fits = ((misfit * at.lengths[:, None] <= allowed) | is_rounded).all(axis=1)
        is_clear = self.count_knots(at) == 0
        np.add.at(self._halvings, at.steps, ~fits & is_clear)
        if (self._halvings > _MOST_HALVINGS).any():
            t = self.whole.starts[self._halvings.argmax()]
            raise ModelError(
                f"An input varies too fast to be integrated over the step from t = {t:g}. "
                "Use a smaller dt, or pass its values as ph.Sampled."
            )
        return coefficients, fits & is_clear

    def projected(self, at: Intervals) -> tuple[np.ndarray, np.ndarray]:
        """The nearest polynomials to any signals, and the mean products of what they leave out."""
        assert self._sizes is not None
        count, columns = len(at.steps), self._sizes.shape[1]
        moments, products = np.zeros((count, TERMS, columns)), np.zeros((count, columns, columns))
        owners, pieces = self._cut_at_knots(at)
        while len(owners):
            coefficients, fits = self.fitted(pieces)
            own, done, values = owners[fits], pieces.chosen(fits), basis(NODES) @ coefficients[fits]
            share = (done.lengths / at.lengths[own])[:, None]
            shares = ((done.starts - at.starts[own]) / at.lengths[own])[:, None] + share * NODES
            weighted = (share * WEIGHTS)[:, :, None] * values
            np.add.at(moments, own, basis(shares).mT.copy() @ weighted)
            np.add.at(products, own, values.mT.copy() @ weighted)
            owners, pieces = owners[~fits].repeat(2), pieces.chosen(~fits).halved()
        coefficients = moments / _NORMS[:, None]
        return coefficients, products - moments.mT.copy() @ coefficients

    def count_knots(self, at: Intervals) -> np.ndarray:
        last = np.searchsorted(self._knots, (at.starts + at.lengths) * (1 - _SAME))
        return np.maximum(last - self._first_knots(at), 0)

    def _first_knots(self, at: Intervals) -> np.ndarray:
        return np.searchsorted(self._knots, at.starts + _SAME * (at.starts + at.lengths), "right")

    def _cut_at_knots(self, at: Intervals) -> tuple[np.ndarray, Intervals]:
        """The pieces, and the interval that each belongs to."""
        first, counts = self._first_knots(at), self.count_knots(at) + 1
        owners = np.arange(len(counts)).repeat(counts)
        ranks = np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
        knots, next_knot = np.append(self._knots, np.inf), first[owners] + ranks
        starts = np.where(ranks, knots[next_knot - 1], at.starts[owners])
        is_last = ranks == counts[owners] - 1
        ends = np.where(is_last, (at.starts + at.lengths)[owners], knots[next_knot])
        lengths = np.where(counts[owners] == 1, at.lengths[owners], ends - starts)
        return owners, Intervals(at.steps[owners], starts, lengths)
