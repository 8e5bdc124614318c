"""Ways in which a likelihood can mislead, however well it is maximized."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from ..errors import ModelError
from .passes import Pass
from .records import FINITE


def weak_start(each: Pass, theta: np.ndarray, noise: np.ndarray) -> Iterator[str]:
    """The extended filter linearizes at the state that the first samples give, however vague."""
    n, samples = len(each.kinds), each.grid.samples
    if each.equations.is_linear:
        return
    with contextlib.suppress(ModelError):  # the whole run will say so
        history, kinds = each.history(theta, noise, samples[: 2 * n + 2][-1] + 1)
        k = np.flatnonzero(each.spent).max(initial=0)
        if k + 1 == len(history):
            return
        mean, columns = each.means[k, 1], history[k, 3, kinds[k] == FINITE]
        (flow, Q), interval = history[k + 1, :2], each.grid.durations[k + 1]
        ordinary = (flow @ history[k, 2] @ flow.T + Q).diagonal()
        allowed = np.sqrt(9 * np.abs(ordinary) + 1e-3 * np.sum((columns @ flow.T) ** 2, axis=0))

        def motion(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            found = each.kernel("move", z, each.grid.signals[k]).real
            return found[:, n + each.equations.channels], found[:, :n]

        f, A = motion(mean)
        misses = (motion(mean + move)[0] - f - A @ move for move in (*columns, *-columns))
        if any(np.any(np.abs(miss) * interval > allowed + 1e-9 * abs(mean)) for miss in misses):
            yield (
                "The first samples leave the state so vague that this nonlinear model cannot be "
                "linearized there. Say roughly where it starts, with start=(mean, covariance)."
            )


def curved_measurement(each: Pass) -> Iterator[str]:
    """The extended filter takes a measurement as linear between its predicted and filtered states.

    What that misses shows up in the next innovation, so it is compared with the spread of that.
    The pass must have just been run.
    """
    if not each.equations.is_sight_curved:
        return
    misses = np.zeros(each.measured.shape)
    for k in each.grid.samples:
        (before, after), signals = each.means[k], each.grid.signals[k]
        near, far = (each.kernel("look", z, signals).real for z in (before, after))
        misses[k] = far[:, -1] - near[:, -1] - near[:, :-1] @ (after - before)
    for miss, variances, measured in zip(misses.T, each.variances.T, each.measured.T, strict=True):
        taken = np.flatnonzero(np.isfinite(measured))
        counted = taken[each.spent[taken] == 0]
        taken = taken[taken < counted.max(initial=0)]
        following = counted[counted.searchsorted(taken, "right")]
        squares = miss[taken] ** 2 / variances.real[following]
        if not squares.sum() <= 4 + 0.1 * len(taken):
            yield (
                f"At t = {each.grid.t[taken[np.argmax(squares)]]:g} the state is too uncertain for "
                "the extended filter to linearize what was measured, so the result may be far off. "
                "If that is the start, give a closer one, with start=(mean, covariance). "
                "Otherwise sample more often, or measure a state."
            )
            return


def aliasing(passes: list[Pass], theta: np.ndarray) -> Iterator[str]:
    """Evenly spaced samples cannot tell an oscillation from one a whole number of turns faster."""
    first, intervals = passes[0], np.concatenate([np.diff(each.recording.t) for each in passes])
    first.kernel.take(theta)
    z = first.means[-1, 1]
    A = first.kernel("move", z, first.grid.signals[-1]).real[:, : len(z)]
    if not len(intervals) or not np.isfinite(A).all():
        return
    rates, shortest = np.linalg.eigvals(A), intervals.min()
    fastest = np.abs(rates.imag[rates.real * shortest > -3]).max(initial=0)
    if fastest * shortest > np.pi:
        yield (
            f"The fitted model swings with a period of {2 * np.pi / fastest:.3g}, but the samples "
            f"are {shortest:.3g} apart, so a slower swing would look alike. Try a start with "
            "slower dynamics too, and compare the log-likelihoods."
        )
