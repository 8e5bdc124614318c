"""Estimates from time series whose samples are evenly spaced and correlated."""

import sys
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

import porthamiltonian as ph
from agents._checks import check_count
from agents._error_bars import correlation_of, error_of_mean


@dataclass(frozen=True)
class Estimate:
    """A time average and its standard error.

    `reliable` is false if the series is too short for its slowest mode, if it drifts, or if a few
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


def time_average(series: ArrayLike, *, ensemble: bool = False) -> Estimate:
    """Return the mean of a stationary series, with a standard error that allows for correlation.

    `series` is (times,), or (paths, times) with `ensemble=True`. Cut off any transient first.

    Two standard errors cover the true mean about 95% of the time. To that end the error is widened
    where few independent values lie behind it, and where the series hints at a slow mode. Paths
    must be independent of each other.
    """
    samples = _paths_by_times(series, ensemble)
    mean = float(samples.mean())
    if np.ptp(samples) == 0:
        # An event that never happened, or never failed to, may only be rare.
        return Estimate(mean, 0.0, reliable=np.asarray(series).dtype != bool)
    return Estimate(mean, *error_of_mean(samples))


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
