"""Whether a run outlasts the slowest mode of its states.

A slow mode may be too faint to see in an observable, and still make most of the error of its mean.
Among the states it has its full strength. The combinations that are best predicted from an earlier
time bring it out; they are the canonical variates of the states and their squares.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from agents._memory import drifts, lasting_means, memory_of

ENOUGH_PATHS = 5  # for their spread alone to give the error
FEWEST_LIFETIMES = 20  # of the slowest mode, for fewer paths to give it
_LIFETIMES_TO_FORGET = 3  # the start

_MOST_ROWS, _MOST_PATHS, _FEWEST_TIMES = 4000, 100, 200
_MOST_STATES, _MOST_COMPONENTS = 200, 40
_ROWS_A_COMPONENT = 25  # with fewer, chance would pass for a slow mode
_LAGS = (1 / 400, 1 / 60)  # as shares of the run
_BLOCKS = 400  # over which what is left of the fast modes is averaged out
_USUAL_KURTOSIS = 4  # a normal law has 3
_ROUND_OFF = 1e-10


class Slowest(NamedTuple):
    """What the states show of their slowest mode."""

    lifetimes: float  # that the averaged times of all paths span
    is_settled: bool  # whether they are enough, and have forgotten the start
    is_complete: bool = True  # false if some states could not be examined


def slowest_mode(states: np.ndarray, first: int) -> Slowest:
    """Judge (paths, times, states), of which the times from index `first` on are averaged."""
    paths, times = len(states), states.shape[1] - first
    modes, stride = _slow_modes(states[:, first:])
    lifetime = stride * _lifetime(modes)
    lifetimes = paths * times / lifetime
    is_settled = times >= FEWEST_LIFETIMES * lifetime
    if not is_settled and (paths >= ENOUGH_PATHS or lifetimes >= FEWEST_LIFETIMES):
        # Short paths will do if they have forgotten their start. They understate a long
        # lifetime, so the whole run is asked too.
        whole, stride = _slow_modes(states)
        is_settled = first >= _LIFETIMES_TO_FORGET * max(lifetime, stride * _lifetime(whole))
    is_steady = not any(drifts(fft.dct(mode, norm="ortho")) for mode in modes)
    return Slowest(lifetimes, is_settled and is_steady)


def _lifetime(modes: np.ndarray) -> float:
    """Return the longest memory of (modes, paths, times), in samples.

    A mode that makes rare excursions, as to another well, counts the waits between them too.
    """
    block, longest = max(modes.shape[2] // _BLOCKS, 1), 1.0
    for mode in modes:
        memory = max(memory_of(mode), block * lasting_means(mode, block)[1])
        kurtosis = np.mean(mode**4) / np.mean(mode**2) ** 2
        longest = max(longest, memory * max(kurtosis / _USUAL_KURTOSIS, 1))
    return longest


def _slow_modes(states: np.ndarray) -> tuple[np.ndarray, int]:
    """Return the slowest combinations of (paths, times, states), as (modes, paths, fewer times).

    They have the mean 0. The second result is the number of given samples between two of theirs.
    """
    states = states[:: -(-len(states) // _MOST_PATHS)]
    stride = -(-states.shape[1] // max(_MOST_ROWS // len(states), _FEWEST_TIMES))
    states = _standardized(states[:, ::stride])
    paths, times, count = states.shape
    if not count:
        return np.zeros((0, paths, times)), stride
    lags = sorted({max(round(share * times), 1) for share in _LAGS})
    if count > _MOST_STATES:
        lasting = np.einsum("ptk,ptk->k", states[:, lags[-1] :], states[:, : -lags[-1]])
        states = states[..., np.argsort(-np.abs(lasting))[:_MOST_STATES]]
    most = int(np.clip(paths * times // _ROWS_A_COMPONENT, 2, _MOST_COMPONENTS))
    linear = _independent(_predictable(states, lags[0], most))
    # Squares show an energy that outlasts the phase of its oscillation.
    leading = _predictable(linear, lags[0], most // 4)
    squares = np.dstack([leading**2, np.sum(states**2, axis=2)])
    features = _independent(_standardized(np.dstack([linear, squares])))
    modes = np.dstack([_predictable(features, lag, 2) for lag in lags])
    return np.moveaxis(modes, 2, 0), stride


def _standardized(values: np.ndarray) -> np.ndarray:
    """Return the columns that vary, with the mean 0 and the variance 1."""
    mean, spread = values.mean(axis=(0, 1)), values.std(axis=(0, 1))
    varies = spread > _ROUND_OFF * np.abs(mean)
    return (values[..., varies] - mean[varies]) / spread[varies]


def _independent(values: np.ndarray) -> np.ndarray:
    """Return uncorrelated combinations of one size. Conserved ones are left out."""
    squares, axes = np.linalg.eigh(np.tensordot(values, values, ([0, 1], [0, 1])))
    kept = squares > _ROUND_OFF * squares[-1]
    return values @ (axes[:, kept] / np.sqrt(squares[kept]))


def _predictable(values: np.ndarray, lag: int, most: int) -> np.ndarray:
    """Return the combinations that have the largest covariance with later values."""
    lagged = np.tensordot(values[:, :-lag], values[:, lag:], ([0, 1], [0, 1]))
    return values @ np.linalg.svd(lagged)[0][:, :most]
