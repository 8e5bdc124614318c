"""How long samples remember their past, and whether they still remember their start.

All functions take (paths, times) deviations from the common mean.
"""

import numpy as np
from scipy import fft, special

_LASTING = 3.0  # blocks; with one time scale, their means remember each other for under 2
_FALSE_DRIFT = 1e-4  # the chance that stationary paths are taken to drift


def correlation_of(deviations: np.ndarray, max_lag: int) -> np.ndarray:
    """Return the autocorrelation, pooled over the paths."""
    size = fft.next_fast_len(deviations.shape[1] + max_lag, real=True)
    power = np.abs(fft.rfft(deviations / np.abs(deviations).max(), size)) ** 2
    sums = fft.irfft(power.sum(axis=0), size)[: max_lag + 1]
    return sums / sums[0]


def memory_of(deviations: np.ndarray) -> float:
    """Return the sum of the squared autocorrelation: about the samples it takes to decay by 1/e."""
    times = deviations.shape[1]
    sums = 2 * np.cumsum(correlation_of(deviations, times - 1) ** 2) - 1
    settled = np.arange(times) >= 8 * sums
    return float(sums[np.argmax(settled) if settled.any() else -1])


def lasting_means(deviations: np.ndarray, block: int) -> tuple[np.ndarray, float]:
    """Return the means over blocks of times, and their memory, or 0 if they soon forget.

    They shed fast noise, so a strong, slow mode shows in them.
    """
    paths, times = deviations.shape
    means = deviations[:, : times // block * block].reshape(paths, -1, block).mean(axis=2)
    memory = memory_of(means) if np.abs(means).max() > 1e-9 * np.abs(deviations).max() else 0.0
    return means, memory if memory > _LASTING else 0.0


def longest_memory(deviations: np.ndarray, memory: float) -> float:
    """Return the memory of a strong, slow mode under fast noise, or else the `memory` itself."""
    if 2 <= (block := round(memory)) <= deviations.shape[1] / 8:
        means, longer = lasting_means(deviations, block)
        if longer:
            return block * longest_memory(means, longer)
    return memory


def drifts(terms: np.ndarray) -> bool:
    """Say whether the paths have their slowest waves in common, as they do in a transient.

    `terms` is the cosine transform of each path.
    """
    slowest, paths = terms[:, 1:9], len(terms)
    if paths == 1:
        return False
    spread = np.maximum(slowest.std(axis=0, ddof=1), 1e-12)
    chances = 2 * special.stdtr(paths - 1, -np.abs(slowest.mean(axis=0)) * paths**0.5 / spread)
    surprise = -2 * np.cumsum(np.log(np.maximum(chances, 1e-300)))  # Fisher's method
    return bool(special.chdtrc(2 * np.arange(1, len(chances) + 1), surprise).min() < _FALSE_DRIFT)
