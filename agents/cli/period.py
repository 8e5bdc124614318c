"""The period with which a series' autocorrelation swings."""

import numpy as np
from scipy.optimize import least_squares

from agents.statistics import Estimate, autocorrelation

_BLOCKS = 10


def oscillation_period(series: np.ndarray, interval: float) -> Estimate:
    """Return the period of a damped cosine fitted to the autocorrelation, or NaN if it has no peak.

    `interval` is the time between samples. The error is the jackknife's, over ten blocks.
    """
    correlation = autocorrelation(series)
    rebound = correlation - np.minimum.accumulate(correlation)
    rising = np.flatnonzero(rebound > 0.1)
    if not len(rising):
        return Estimate(np.nan, np.nan, reliable=False)
    # The first clear rise comes after half a period, so the first peak is before twice that lag.
    guess = int(rising[0] + np.argmax(correlation[rising[0] : 2 * rising[0]]))
    lags = 3 * guess
    blocks = series[: len(series) // _BLOCKS * _BLOCKS].reshape(_BLOCKS, -1)
    if lags >= blocks.shape[1]:
        return Estimate(np.nan, np.nan, reliable=False)
    left_out = [
        _fit(autocorrelation(np.delete(blocks, k, axis=0), lags, ensemble=True), guess)
        for k in range(_BLOCKS)
    ]
    error = float(np.std(left_out) * np.sqrt(_BLOCKS - 1))
    return Estimate(_fit(correlation[: lags + 1], guess) * interval, error * interval)


def _fit(correlation: np.ndarray, guess: int) -> float:
    """Return the period, in samples, of the best e^(−ct) (a + b cos ωt + d sin ωt)."""
    lag = np.arange(len(correlation)) / guess

    def misfit(parameters: np.ndarray) -> np.ndarray:
        period, decay = parameters
        phase = 2 * np.pi * lag / period
        shapes = (np.exp(-decay * lag) * [np.ones_like(lag), np.cos(phase), np.sin(phase)]).T
        return shapes @ np.linalg.lstsq(shapes, correlation)[0] - correlation

    return float(least_squares(misfit, [1.0, 0.5]).x[0] * guess)
