"""The period with which a series' autocorrelation swings."""

import numpy as np
from scipy.optimize import least_squares

from agents.statistics import Estimate, autocorrelation

_BLOCKS = 10
_WIDENING = 1.25  # with so few blocks, it takes about 2.5 jackknife errors to cover 95%
_NO_PERIOD = Estimate(np.nan, np.nan, reliable=False)


def oscillation_period(series: np.ndarray, interval: float) -> Estimate:
    """Return the period of a damped cosine fitted to the autocorrelation, or NaN if it has no peak.

    `interval` is the time between samples. The error is the jackknife's, over ten blocks.

    The fit spans three periods or one decay time, whichever is longer. Over a few periods of a
    lightly damped swing, faster modes would shift the result by many times its error.
    """
    correlation = autocorrelation(series)
    rebound = correlation - np.minimum.accumulate(correlation)
    rising = np.flatnonzero(rebound > 0.1)
    if not len(rising):
        return _NO_PERIOD
    # The first clear rise comes after half a period, so the first peak is before twice that lag.
    peak = int(rising[0] + np.argmax(correlation[rising[0] : 2 * rising[0]]))
    blocks = series[: len(series) // _BLOCKS * _BLOCKS].reshape(_BLOCKS, -1)
    lags = 3 * peak
    if lags >= blocks.shape[1]:
        return _NO_PERIOD
    period, decay = _fit(correlation[: lags + 1], peak, 0.5 / peak)
    # Each fit starts from the last, since a long one finds the period only from nearby.
    while lags * decay < 1 and 8 * lags < blocks.shape[1]:
        lags *= 2
        period, decay = _fit(correlation[: lags + 1], period, decay)
    left_out = [
        _fit(autocorrelation(np.delete(blocks, k, axis=0), lags, ensemble=True), period, decay)[0]
        for k in range(_BLOCKS)
    ]
    error = _WIDENING * float(np.std(left_out) * np.sqrt(_BLOCKS - 1))
    return Estimate(period * interval, error * interval)


def _fit(correlation: np.ndarray, period: float, decay: float) -> tuple[float, float]:
    """Refine the period and the decay rate, in samples, of e^(−ct) (a + b cos ωt + d sin ωt)."""
    lag = np.arange(len(correlation)) / period

    def misfit(parameters: np.ndarray) -> np.ndarray:
        stretch, fading = parameters
        phase = 2 * np.pi * lag / stretch
        shapes = (np.exp(-fading * lag) * [np.ones_like(lag), np.cos(phase), np.sin(phase)]).T
        return shapes @ np.linalg.lstsq(shapes, correlation)[0] - correlation

    stretch, fading = least_squares(misfit, [1.0, decay * period]).x
    return float(stretch * period), float(fading / period)
