"""The times at which the filter stops: the samples, and as many more as the inputs need.

Between two of them every signal is a polynomial, to which a linear model responds exactly.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..errors import ModelError

_ORDERS = 6
_NODES = (1 - np.cos(np.pi * (np.arange(_ORDERS) + 0.5) / _ORDERS)) / 2
_CHECKS = np.array([1e-7, 0.5, 1 - 1e-7])  # where a polynomial is compared with its signal
_TOLERANCE = 1e-8  # of a signal's size
_MOST_HALVINGS = 26
_MOST_ADDED = 2_000_000


class Grid(NamedTuple):
    t: np.ndarray
    samples: np.ndarray  # the index of each sample in t
    durations: np.ndarray
    polynomials: np.ndarray  # as in `Filter`
    signals: np.ndarray


def grid_for(t: np.ndarray, knots: np.ndarray, table: Callable[[np.ndarray], np.ndarray]) -> Grid:
    """`table` gives the signals at some times, and they may have kinks or jumps at the `knots`."""
    blur = 4 * np.spacing(np.abs(t).max())
    knots = knots[(knots > t[0]) & (knots < t[-1])]
    after = t.searchsorted(knots)
    times = np.union1d(t, knots[np.minimum(t[after] - knots, knots - t[after - 1]) > blur])
    coefficients = np.zeros((len(times) - 1, 1, table(t[:1]).shape[1]))
    if coefficients.size:
        times, coefficients = _pieces(times, table, blur)
    durations, orders = _evened(np.diff(times), blur), np.arange(coefficients.shape[1])
    factorials = np.cumprod(np.maximum(orders, 1))
    derivatives = coefficients * (factorials / durations[:, None] ** orders)[:, :, None]
    polynomials = np.concatenate([np.zeros((1, *derivatives.shape[1:])), derivatives])
    signals = np.ascontiguousarray(table(times))
    return Grid(times, times.searchsorted(t), np.append(0.0, durations), polynomials, signals)


def _pieces(
    times: np.ndarray, table: Callable[[np.ndarray], np.ndarray], blur: float
) -> tuple[np.ndarray, np.ndarray]:
    """Halve each piece until polynomials fit. Their variable runs from 0 to 1 on the piece."""
    starts, lengths, done = times[:-1], np.diff(times), []
    solve = np.linalg.inv(np.vander(_NODES, increasing=True))
    size = np.zeros(())
    for halvings in range(_MOST_HALVINGS + 1):
        inset = np.minimum(2 * blur, lengths / 4)[:, None]
        offsets = (lengths[:, None] * np.append(_NODES, _CHECKS)).clip(
            inset, lengths[:, None] - inset
        )
        values = table((starts[:, None] + offsets).ravel()).reshape(*offsets.shape, -1)
        size = np.maximum(size, np.abs(values).max(axis=(0, 1)))
        found = solve @ (values[:, :_ORDERS] - values[:, :1])
        found[:, 0] += values[:, 0]
        shares = offsets[:, _ORDERS:, None] / lengths[:, None, None]
        misses = np.abs(shares ** np.arange(_ORDERS) @ found - values[:, _ORDERS:])
        unsure = 8 * blur / lengths[:, None] * np.ptp(values, axis=1)  # as the times are rounded
        fits = (misses.max(axis=1) <= _TOLERANCE * size + unsure).all(axis=1)
        is_last = (lengths < 1000 * blur) | (halvings == _MOST_HALVINGS)
        jumps = is_last & ~fits
        found[jumps], found[jumps, 0] = 0, values[jumps].mean(axis=1)
        fits |= is_last
        done.append((starts[fits], found[fits]))
        starts, lengths = starts[~fits], lengths[~fits] / 2
        starts, lengths = np.append(starts, starts + lengths), np.tile(lengths, 2)
        if not len(starts):
            break
        if len(starts) > _MOST_ADDED:
            raise ModelError(
                "An input varies too fast between the samples to be followed. Use ph.Sampled."
            )
    starts, found = (np.concatenate(each) for each in zip(*done, strict=True))
    order = np.argsort(starts)
    tails = np.abs(found[:, ::-1]).cumsum(axis=1)[:, ::-1]
    needed = max(1, int((tails > _TOLERANCE * size).any(axis=(0, 2)).sum()))
    return np.append(starts[order], times[-1]), found[order, :needed]


def _evened(durations: np.ndarray, blur: float) -> np.ndarray:
    """Durations that differ only by the round-off of the times are made equal."""
    distinct, which = np.unique(durations, return_inverse=True)
    first = np.diff(distinct, prepend=-np.inf) > blur
    group = (np.cumsum(first) - 1)[which]
    means = (np.bincount(group, durations) / np.bincount(group))[group]
    return np.where(np.abs(means - durations) <= 2 * blur, means, durations)
