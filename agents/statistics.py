"""Estimates from time series whose samples are evenly spaced and correlated."""

import sys
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

import porthamiltonian as ph
from agents._checks import check_count, check_number
from agents._error_bars import error_of_mean
from agents._layout import Layout
from agents._memory import correlation_of
from agents._slow_modes import Slowest, slowest_mode
from agents.observables import mean_velocity, velocities


@dataclass(frozen=True)
class Estimate:
    """A time average and its standard error.

    `reliable` is false if the series is too short for the slowest mode, if it drifts, or if a few
    rare values carry its mean. The true error may then be much larger than `standard_error`.
    """

    value: float
    standard_error: float
    reliable: bool = True

    def __str__(self) -> str:
        remark = "" if self.reliable else " (too short a run to trust the error)"
        has_sign = "±".encode(getattr(sys.stdout, "encoding", None) or "utf-8", "ignore")
        value, error = rounded(self.value, self.standard_error)
        return f"{value} {'±' if has_sign else '+/-'} {error}{remark}"


def rounded(value: float, error: float) -> tuple[str, str]:
    """Write an error with two significant digits, and its value to the same decimal place."""
    if not (error > 0 and np.isfinite([value, error]).all()):
        return f"{value:.5g}", f"{error:.2g}"
    last = int(f"{error:.1e}".split("e")[1]) - 1
    if -9 <= last <= 0:
        return f"{value:.{-last}f}", f"{error:.{-last}f}"
    first = int(f"{max(abs(value), error):e}".split("e")[1])
    return f"{value:.{min(first - last, 15)}e}", f"{error:.1e}"


def autocorrelation(
    series: ArrayLike, max_lag: int | None = None, *, ensemble: bool = False
) -> np.ndarray:
    """Return the autocorrelation at lags of 0, 1, ..., `max_lag` samples, by FFT.

    `series` is (times,), or (paths, times) with `ensemble=True`; paths are pooled about their
    common mean. Every lag's sum is divided by the same number, which keeps the estimate positive
    semidefinite.
    """
    samples = _paths_by_times(series, ensemble)
    times = samples.shape[1]
    if max_lag is None:
        max_lag = times - 1
    check_count("max_lag", max_lag, at_least=0)
    if max_lag >= times:
        raise ph.ModelError(f"max_lag is {max_lag}, but {times} samples have lags to {times - 1}.")
    if np.ptp(samples) == 0:
        raise ph.ModelError("The series is constant, so it has no autocorrelation.")
    return correlation_of(samples - samples.mean(), max_lag)


def time_average(
    series: ArrayLike,
    *,
    run: ph.Run | None = None,
    after: float | None = None,
    ensemble: bool = False,
) -> Estimate:
    """Return the mean of a stationary series, with a standard error that allows for correlation.

    Give the `run` that the series comes from, with a value for each of its paths and times. Its
    states show slow modes that the series hides. The mean is over the times `after` the transient.

    Without a run, `series` is (times,), or independent (paths, times) with `ensemble=True`, and
    you cut off the transient. The error of a short series is then wider, to allow for a hidden
    mode that lasts up to a tenth of it.

    If the result is `reliable`, two standard errors cover the true mean about 95% of the time.
    """
    if run is None:
        if after is not None:
            raise ph.ModelError("after= is a time of a run. Pass run= too, or slice the series.")
        samples, slowest = _paths_by_times(series, ensemble), None
    else:
        first = _first_sample(run, series, after)
        samples = _paths_by_times(np.asarray(series)[..., first:], run.paths is not None)
        slowest = _slowest_of(run, first)
    mean = float(samples.mean())
    if np.ptp(samples) == 0:
        # An event that never happened, or never failed to, may only be rare.
        return Estimate(mean, 0.0, reliable=np.asarray(series).dtype != bool)
    return Estimate(mean, *error_of_mean(samples, slowest))


def _first_sample(run: ph.Run, series: ArrayLike, after: float | None) -> int:
    """Return the index of the first time to average, once the run is seen to suit the series."""
    if not isinstance(run, ph.Run):
        raise ph.ModelError(f"run must come from ph.simulate, but it is a {type(run).__name__}.")
    if np.shape(series) != run.x.shape[:-1]:
        raise ph.ModelError(
            f"The series has the shape {np.shape(series)}, but one value for each sample of the "
            f"run makes {run.x.shape[:-1]}. Pass all of it, and cut off the transient with after=."
        )
    if run.paths and np.isfinite(run.stop_time).any():
        raise ph.ModelError(
            "Some paths have stopped, and repeat their last values. Leave those paths or times "
            "out of the series, and pass ensemble=True in place of run=."
        )
    if after is not None:
        check_number("after", after)
    first = 0 if after is None else int(run.t.searchsorted(after, "right"))
    if len(run.t) - first < 2:
        raise ph.ModelError(
            f"A mean needs at least 2 samples, but after={after} leaves {len(run.t) - first}."
        )
    gaps = np.diff(run.t[first:-1])  # the last sample may come early
    if len(gaps) and gaps.max() > 2.01 * gaps.min():
        raise ph.ModelError(
            f"The samples must be evenly spaced, but they are {gaps.min():g} to {gaps.max():g} "
            "apart. Simulate with save_every, or with evenly spaced times in save_at."
        )
    return first


def _slowest_of(run: ph.Run, first: int) -> Slowest:
    shape, states = (run.paths or 1, len(run.t), -1), [run.x]
    if not Layout.missing_in(run):
        # The centre of mass of free agents wanders for ever, but their relative motion ignores it.
        common = np.expand_dims(mean_velocity(run), run.x.ndim - 1)
        states = [velocities(run) - common, *(run[name] for name in run if name == "Q")]
    slowest = slowest_mode(np.dstack([each.reshape(shape) for each in states]), first)
    # On a Nearby the positions matter too, but they are not among the states.
    is_nearby = run.nodes and not run.links and "position" in list(run)
    return slowest._replace(is_complete=not is_nearby)


def _paths_by_times(series: ArrayLike, ensemble: bool) -> np.ndarray:
    try:
        samples = np.asarray(series, dtype=float)
    except (TypeError, ValueError):
        raise ph.ModelError(
            f"The series must be an array of numbers, but it is a {type(series).__name__}. "
            "Pass an observable, such as agents.velocity_variance(run)."
        ) from None
    if samples.ndim == 2 and not ensemble:
        # Read as paths, the rows of a (times, agents) array would give far too small an error.
        raise ph.ModelError(
            f"The series has the shape {samples.shape}. If that is (paths, times), pass "
            "ensemble=True. If it is (times, agents), pick one column or average over them."
        )
    if samples.ndim != 1 + ensemble or samples.size == 0 or samples.shape[-1] < 2:
        expected = "(paths, times)" if ensemble else "(times,)"
        raise ph.ModelError(
            f"The series must have the shape {expected}, with at least 2 times, "
            f"but its shape is {samples.shape}."
        )
    if not np.isfinite(samples).all():
        raise ph.ModelError(
            "The series holds NaN or infinity. Leave out the paths or times that failed."
        )
    return np.atleast_2d(samples)
